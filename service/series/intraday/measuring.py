"""Turns intraday prices into daily rows."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from engine.basics import Floats
from engine.measures.intraday import (
    bipower_variation,
    merge_repeated_stamps,
    realized_variance,
    sampled_prices,
)
from engine.measures.realized_kernel import realized_kernel
from engine.notices import Notice, caution, note
from service.core.problems import MAX_LISTED_FAULTS, Fault, InvalidInputError
from service.intake.batch import Batch, Reading, Ticks
from service.series.history import Measure
from service.series.intraday.sessions import Clock, Session, TradingDay
from service.series.schemas import IntradayOptions
from service.series.uploads.checks import listed
from service.series.uploads.merging import Upload

_FEWEST_PRICES = 10
_BIPOWER_SECONDS = 300
_UNIT_SECONDS = {"h": 3600, "min": 60, "s": 1}

_THIN = caution(
    "too_few_ticks",
    "Nothing was stored for {days}: a variance takes a price that moves, at"
    f" {_FEWEST_PRICES} or more different times.",
)
_REPEATS = note("stamps_repeat", "Stamps repeat on {days}. Each got the median of its prices.")
_NEGATIVE = note(
    "estimator_replaced",
    "The flat-top kernel is not above zero on {days}. The non-negative kernel stands in.",
)
_SPIKE = caution(
    "price_jump",
    "The price jumps as in a bad tick on {days}, and the variance includes that jump. If it is"
    " wrong, send the day again without it.",
)
_SHORT = caution(
    "partial_day",
    "The ticks of {days} cover less than half of the usual hours, and so do the variances.",
)
_SPARSE = caution(
    "too_few_ticks",
    "The ticks of {days} are less than a tenth of the usual number, so the variance is rough.",
)


class _Row(NamedTuple):
    realized_variance: float
    bipower_variation: float
    open: float
    high: float
    low: float
    close: float


def measure_days(
    ticks: Ticks, options: IntradayOptions, previous: Measure | None, *, max_days: int
) -> Upload:
    """One row a day: the trading hours' variance, bipower variation and four prices.

    The night is added on reading, so it does not matter how the days were cut into uploads.
    """
    measure = _measure(options, previous)
    clock = Clock(measure.timezone, options.stamp_timezone, measure.session)
    notes: dict[Notice, list[np.datetime64]] = defaultdict(list)
    days, rows, thin = [], [], []
    for day in clock.trading_days(ticks, max_days):
        row, remarks = _measure_day(day, _bars_of(day, ticks), measure)
        for remark in remarks:
            notes[remark].append(day.date)
        if row is None:
            thin.append(Fault(row=day.row, message=_THIN.message.format(days=day.date)))
        else:
            days.append(day)
            rows.append(row)
    if not rows:
        raise InvalidInputError(
            _THIN.message.format(days=listed(np.array(notes[_THIN])))
            + " Send whole days of ticks; daily prices go to the observations route.",
            thin,
        )

    dates = np.array([day.date for day in days])
    spans = np.array([day.seconds[-1] - day.seconds[0] for day in days])
    counts = np.array([len(day.seconds) for day in days])
    usual_span = Session.parse(measure.session).seconds if measure.session else np.median(spans)
    notes[_SHORT] = list(dates[spans < usual_span / 2])
    notes[_SPARSE] = list(dates[counts < np.median(counts) / 10])
    notices = [
        remark.reworded(remark.message.format(days=listed(np.array(on))))
        for remark, on in notes.items()
        if on
    ]

    price = ticks.report.read_as.get("price")
    reading = Reading(column=price and price.column, unit=f"daily variance ({measure.source})")
    report = replace(
        ticks.report,
        read_as={**ticks.report.read_as, "realized_variance": reading},
        notices=[*ticks.report.notices, *clock.notices, *notices],
        skipped=ticks.report.skipped + len(thin),
        skipped_rows=[*ticks.report.skipped_rows, *thin][:MAX_LISTED_FAULTS],
    )
    values = dict(zip(_Row._fields, np.array(rows).T, strict=True))
    cleared = {"bipower_variation": np.isnan(values["bipower_variation"])}
    first_rows = np.array([day.row for day in days])
    return Upload(Batch(dates, first_rows, values, cleared=cleared, report=report), measure)


def _measure(options: IntradayOptions, previous: Measure | None) -> Measure:
    if previous is None or not previous.is_intraday:
        previous = Measure(estimator="kernel", interval="tick")
    estimator = options.estimator or previous.estimator
    usual_interval = "5min" if estimator == "rv" else "tick"
    kept_interval = previous.interval if estimator == previous.estimator else usual_interval
    return Measure(
        estimator=estimator,
        interval=_in_largest_unit(_seconds(options.interval or kept_interval)),
        timezone=options.timezone or previous.timezone,
        session=options.session or previous.session,
        overnight=options.overnight or previous.overnight,
    )


def _seconds(interval: str | None) -> int | None:
    if interval is None or interval == "tick":
        return None
    unit = interval.lstrip("0123456789")
    return int(interval.removesuffix(unit)) * _UNIT_SECONDS[unit]


def _in_largest_unit(seconds: int | None) -> str:
    """So that 300s and 5min are one measure."""
    if seconds is None:
        return "tick"
    return next(
        f"{seconds // size}{unit}" for unit, size in _UNIT_SECONDS.items() if seconds % size == 0
    )


def _bars_of(day: TradingDay, ticks: Ticks) -> dict[str, Floats]:
    places = np.searchsorted(ticks.rows, day.rows) if ticks.bars else None
    return {field: values[places] for field, values in ticks.bars.items()}


def _from_the_open(seconds: Floats, logs: Floats, opened: float) -> tuple[Floats, Floats]:
    """Put the first bar's open before the closes, each of which comes a bar after its stamp."""
    length = np.diff(seconds).min()
    return np.append(seconds[0], seconds + length), np.append(np.log(opened), logs)


def _measure_day(
    day: TradingDay, bars: Mapping[str, Floats], measure: Measure
) -> tuple[_Row | None, list[Notice]]:
    seconds, logs = merge_repeated_stamps(day.seconds, np.log(day.prices))
    if len(seconds) < _FEWEST_PRICES:
        return None, [_THIN]
    remarks = [_REPEATS] if len(seconds) < len(day.seconds) else []
    opened, closed = (median(day.prices[day.seconds == end].tolist()) for end in seconds[[0, -1]])
    if "open" in bars and not np.isnan(bars["open"][0]):
        opened = float(bars["open"][0])
        seconds, logs = _from_the_open(seconds, logs, opened)
    interval = _seconds(measure.interval)
    if measure.estimator == "rv":
        variance = realized_variance(seconds, logs, interval)
    else:
        sampled = [sampled_prices(seconds, values, interval) for values in (seconds, logs)]
        flat_top = measure.estimator == "flat_top_kernel"
        variance = realized_kernel(*sampled, flat_top=flat_top).variance
        if flat_top and variance <= 0:
            variance = realized_kernel(*sampled).variance
            remarks.append(_NEGATIVE)
    if not variance > 0:
        return None, [_THIN]
    if _has_spike(np.diff(logs)):
        remarks.append(_SPIKE)
    bipower = bipower_variation(seconds, logs, interval or _BIPOWER_SECONDS) or np.nan
    traded = np.concatenate([day.prices, *bars.values()]) if bars else day.prices
    return _Row(variance, bipower, opened, np.nanmax(traded), np.nanmin(traded), closed), remarks


def _has_spike(returns: Floats) -> bool:
    """A far move that the next tick takes back, or one of a fifth that it does not."""
    sizes = np.abs(returns)
    if sizes.max() <= 0.02:
        return False
    far = sizes > max(0.02, 20 * float(np.median(sizes[sizes > 0])))
    return bool(sizes.max() > 0.2 or np.any(far[1:] & far[:-1] & (returns[1:] * returns[:-1] < 0)))
