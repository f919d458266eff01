"""Warnings that take the stored history to see."""

from collections.abc import Iterator

import numpy as np

from engine.basics import Dates, Flags, Floats, Ints
from engine.damage.findings import bad_day_notices
from engine.damage.treatment import treat
from engine.measures.overnight import START_UP_DAYS
from engine.notices import Notice, caution, note
from engine.sample import MEASURES
from service.core.fields import COVARIATE, FEWEST_JUDGED_ROWS, RATIO_LIMITS
from service.core.problems import Fault, InvalidInputError
from service.series import today
from service.series.calendars import missing_trading_days
from service.series.history import History, PriceReturns
from service.series.spacing import Spacing

NEARBY_DAYS = 22
_FEWEST_NEARBY_DAYS = 3
_CERTAIN_JUMP = 0.4  # a 3-for-2 split, in logs
_SMALLEST_JUMP = 0.15
_NOTABLE_CHANGE = 0.02
# A crash's squared return over its variance; and its variance over the usual one, which percent
# units would make 10,000.
_CRASH_RATIOS, _LARGEST_CRASH = (0.1, 100), 2_000
_LAST_DAY = np.datetime64("9990-12-31")  # forecasts must be able to date their steps


def listed(dates: Dates, most: int = 10) -> str:
    names = ", ".join(map(str, dates[:most]))
    return names if len(dates) <= most else f"{names} and {len(dates) - most} more days"


def future_notices(dates: Dates) -> Iterator[Notice]:
    """Days that have not begun in any time zone."""
    if np.any(dates > _LAST_DAY):
        raise InvalidInputError(
            f"{dates[-1]} is after {_LAST_DAY}, the last day that a series can hold. If it stands"
            " for no date, remove that row."
        )
    return today.future_notices(dates[dates > np.datetime64(today.latest_day())])


def scale_notices(stored: History, merged: History, sent: History) -> Iterator[Notice]:
    """Sent columns that are wildly out of scale with the nearest stored days; same dates."""
    for name in sent.columns:
        rows, others = np.flatnonzero(sent.has(name)), stored.has(name) & ~sent.has(name)
        if len(rows) == 0 or others.sum() < _FEWEST_NEARBY_DAYS:
            continue
        known = np.flatnonzero(others)
        nearest = np.argsort(np.abs(known - rows[len(rows) // 2]), kind="stable")
        nearby = stored.column(name)[known[nearest[: max(NEARBY_DAYS, len(rows))]]]
        cure = _out_of_scale(name, sent.column(name)[rows], nearby)
        if cure and not _is_crash(merged, name, rows, nearby):
            yield (
                caution(
                    "doubtful_unit",
                    f"{name} on {listed(sent.dates[rows], 3)} is out of scale with the stored "
                    f"history: typically {_size(sent.column(name)[rows]):.3g}, against "
                    f"{_size(nearby):.3g} on the nearest days. If the unit is wrong, send these "
                    f"days again {cure}.",
                )
            )


def _out_of_scale(name: str, values: Floats, nearby: Floats) -> str | None:
    if not (usual := _size(nearby)) > 0:
        return None
    ratio = _size(values) / usual
    if name == "log_return":
        # A single return can be as near to zero as it likes.
        wild = ratio > 20 or (len(values) >= 5 and 0 < ratio < 1 / 30)
        return "with the right return_unit" if wild else None
    if name in ("realized_variance", "bipower_variation"):
        return None if 1 / 50 < ratio < 50 else "with the right measure_unit"
    if name.startswith(COVARIATE) and nearby.max() < 10 * nearby.min():
        return None if 1 / 20 < ratio < 20 else "in the stored unit"
    return None


def _is_crash(merged: History, name: str, rows: Ints, nearby: Floats) -> bool:
    """Whether the days are far more volatile than usual, by their returns and variances alike."""
    days = merged.sample()[rows].having(("log_return", "realized_variance"))
    if name not in MEASURES or not len(days):
        return False
    power = 2 if name == "log_return" else 1
    squares, own = _size(days.log_return) ** 2, _size(days.column(name)) ** power
    agree = all(
        _CRASH_RATIOS[0] * variance < squares < _CRASH_RATIOS[1] * variance
        for variance in (_size(days.realized_variance), own)
    )
    return agree and 1 < own / _size(nearby) ** power < _LARGEST_CRASH


def _size(values: Floats) -> float:
    """The median size. On a few values, `np.median` takes ten times as long."""
    sizes = np.sort(np.abs(values))
    return float(sizes[(len(sizes) - 1) // 2] / 2 + sizes[len(sizes) // 2] / 2)


def pairing_notices(merged: History, sent: History) -> Iterator[Notice]:
    """Returns and variances that came in separate uploads, and do not fit together.

    Uploaded ones are refused, as they would be in one upload. Derived ones may hold a split.
    """
    has_return, has_variance = sent.has("log_return"), sent.has("realized_variance")
    if has_return.any() == has_variance.any():
        return
    pair, rows = ("log_return", "realized_variance"), has_return | has_variance
    days = merged.sample()[rows].having(pair)
    if len(days) < FEWEST_JUDGED_ROWS or not days.log_return.any():
        return
    ratio = np.mean(days.log_return**2) / np.mean(days.realized_variance)
    if RATIO_LIMITS[0] <= ratio <= RATIO_LIMITS[1]:
        return
    cause = "returns in percent need return_unit=percent"
    if ratio < 1:
        cause = "a volatility or a percent variance needs a measure_unit, such as volatility"
    symptom = (
        f"With the stored values of these days, the mean squared return is {ratio:.3g} times the"
        f" mean variance, where real markets have 1 to 3. Send the wrong one again: {cause}."
    )
    if np.sum(rows & merged.has(pair[0]) & merged.has(pair[1])) < len(days):
        yield caution("doubtful_unit", symptom)
        return
    message = f"{symptom} If both are right as they stand, pass check_scale=false."
    raise InvalidInputError(message, [Fault(column=pair[int(has_variance.any())], message=message)])


def correction_notices(stored: History, merged: History, sent: History) -> Iterator[Notice]:
    """Stored returns that changed prices move and do not mend, as a missed rebasing would."""
    before, after = stored.price_returns(), merged.price_returns()
    repriced = sent.has("close") | sent.has("adjusted_close")
    moved = np.abs(after.values - before.values) > _NOTABLE_CHANGE
    moved &= 2 * np.abs(after.values) > np.abs(before.values)
    moved &= (repriced | repriced[after.since]) & ~merged.has("log_return")
    if moved.any():
        row = np.argmax(moved)
        yield (
            caution(
                "prices_corrected",
                "The changed prices were taken as corrections, and change the return on "
                f"{listed(merged.dates[moved], 3)} (first from {before.values[row]:.3f} to "
                f"{after.values[row]:.3f}). If the vendor rebased them, send a week of prices "
                "through the newest day. If they are another instrument's, send the right ones "
                "again.",
            )
        )


def return_notices(history: History, touched: Flags, calendar: str | None) -> Iterator[Notice]:
    """Doubts about the derived returns that start or end on a `touched` day."""
    returns = history.price_returns()
    wanted = (returns.since >= 0) & ~history.has("log_return")
    derived = wanted & ~np.isnan(returns.values)
    concerned = touched | touched[returns.since]
    if (unpaired := wanted & ~derived & concerned).any():
        yield (
            caution(
                "return_missing",
                f"There is no return on {listed(history.dates[unpaired])}: it takes a close, or an"
                " adjusted close, on both that day and the one before. Send the missing price.",
            )
        )
    new = derived & concerned
    if not new.any():
        return
    if history.has("log_return").any():
        yield (
            note(
                "returns_mixed",
                f"The returns of {listed(history.dates[new], 3)} are derived from closes, while "
                "other days have uploaded ones. Check that those run from close to close too.",
            )
        )
    plain = derived & ~returns.is_adjusted
    if plain.any() and history.has("adjusted_close")[touched | derived].any():
        yield from _unadjusted(history.dates[plain & concerned])
    if (jumps := new & _jumps(history, returns, derived)).any():
        yield (
            caution(
                "price_jump",
                "The price jumps as in a split or a bad tick on "
                f"{listed(history.dates[jumps], 100)} (log returns of up to "
                f"{np.abs(returns.values[jumps]).max():.2f} in size). Models take a jump that "
                "lasts for a real move: send adjusted closes, or correct or withdraw the days.",
            )
        )
    if Spacing.of(history.dates[derived]).is_daily:
        yield from _gaps(history, returns, new, calendar)


def _unadjusted(dates: Dates) -> Iterator[Notice]:
    if len(dates):
        yield (
            caution(
                "unadjusted_closes",
                f"The returns of {listed(dates, 3)} come from two unadjusted closes, because that "
                "day or the one before has no adjusted_close. Send it, or a split will count as a "
                "move.",
            )
        )


def _jumps(history: History, returns: PriceReturns, derived: Flags) -> Flags:
    sizes = np.abs(returns.values)
    high, low, close = (np.log(history.column(name)) for name in ("high", "low", "close"))
    # In a real crash the price passes through the day's range; in a split it never does.
    traded = (2 * (high - low) > sizes) & (low <= close) & (close <= high)
    unusual = sizes > max(_SMALLEST_JUMP, 12 * _size(sizes[derived]))
    # Amid a crash, the days around are wild too.
    for row in np.flatnonzero(unusual & derived):
        around = slice(max(0, row - NEARBY_DAYS // 2), row + NEARBY_DAYS // 2 + 1)
        unusual[row] = sizes[row] > 12 * _size(sizes[around][derived[around]])
    jumps: Flags = (sizes > _CERTAIN_JUMP) | (unusual & ~traded)
    return jumps


def _gaps(
    history: History, returns: PriceReturns, new: Flags, calendar: str | None
) -> Iterator[Notice]:
    ends, starts = history.dates[new], history.dates[returns.since[new]]
    # Without a calendar, every long history would be warned of its holidays.
    is_long = len(ends) >= FEWEST_JUDGED_ROWS
    missing = missing_trading_days(calendar, starts, ends, excuse_holidays=is_long)
    if (spans := missing > 0).any():
        holidays = "" if calendar else ", or set the series' calendar if they were holidays"
        yield (
            caution(
                "data_gap",
                f"The return spans missing trading days on {listed(ends[spans])} (up to"
                f" {missing.max()} in a row), and models take it for one day's. Send the missing"
                f" days{holidays}.",
            )
        )


def damage_notices(history: History, sent: History) -> Iterator[Notice]:
    """Sent days that models will take for errors, and a spike that a sent day undoes."""
    touched = sent.filled()
    touched[:-1] |= touched[1:]
    return bad_day_notices(treat(history.sample()), touched, urgent=True)


def variance_notices(history: History, sent: History) -> Iterator[Notice]:
    """Sent days whose variance is missing, or not made in the usual way; same dates."""
    measure, has_range = history.measure, sent.has("high") | sent.has("low")
    if measure is None:
        return
    if measure.is_range:
        if sent.has("bipower_variation").any():
            yield (
                note(
                    "bipower_unmatched",
                    f"The series' variances are range-based ({measure.source}), so their distance "
                    "from bipower_variation does not measure jumps. Send realized_variance with "
                    "it.",
                )
            )
        yield from _range_notices(history, measure.estimator, has_range | sent.has("close"))
        return
    has_variance = history.has("realized_variance")
    if has_variance.any() and (unmeasured := has_range & ~has_variance).any():
        yield (
            caution(
                "variance_missing",
                f"There is no variance on {listed(history.dates[unmeasured], 3)}: the series' "
                f"measure is {measure.source}, and a range-based one is never mixed in. Send that "
                "measure.",
            )
        )
    if measure.overnight != "none":
        nightless = sent.filled() & has_variance & np.isnan(history.sample().realized_variance)
        if nightless.any():
            yield (
                caution(
                    "variance_missing",
                    f"There is no whole-day variance on {listed(history.dates[nightless])}: the"
                    " overnight return takes the close of the day before.",
                )
            )
    if measure.overnight == "hansen_lunde":
        unweighted = sent.filled() & history.whole_day().plain_sum & ~nightless & has_variance
        if unweighted.any():
            yield (
                note(
                    "estimator_replaced",
                    f"Night and day are simply added on {listed(history.dates[unweighted], 3)}: "
                    f"weights take {START_UP_DAYS} earlier days, and an estimate that keeps the "
                    "trading hours.",
                )
            )


def _range_notices(history: History, estimator: str, priced: Flags) -> Iterator[Notice]:
    ranges = history.ranges(estimator)
    no_range = np.isnan(ranges.variance) & ~ranges.zero_range
    parkinson = note(
        "estimator_replaced", "Parkinson's range estimator, which needs no open, stands in there."
    )
    nothing = caution("variance_missing", "There is no variance there.")
    for days, trouble, outcome in (
        (ranges.stale_open, "The open is missing or repeats a close", parkinson),
        (ranges.outside_range, "The open or close is missing or outside the range", parkinson),
        (ranges.zero_range, "The high is not above the low", nothing),
        (no_range, "The high or the low is missing", nothing),
    ):
        if (days & priced).any():
            dates = listed(history.dates[days & priced], 3)
            yield outcome.reworded(f"{trouble} on {dates}. {outcome.message}")
