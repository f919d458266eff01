"""One run of days for members that keep different ones."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Dates, Flags, Floats, InputError, Ints
from engine.compiler import kernel
from engine.sample import Sample

_FAR = 2**62
# Of a member's days: above the first it trades on some weekend day, above the second on both.
_WEEKEND_SHARE, _ALL_WEEK_SHARE = 0.1, 0.25


@dataclass(frozen=True, eq=False)
class Calendar:
    """The days on which any member has a return. Weekends count only if all members trade then.

    Otherwise a weekend's return is added to the next day's.
    """

    dates: Dates
    as_of: dt.date  # the newest return, which may be a weekend's after the last of `dates`
    folded: Flags  # by member: it trades all week, and the calendar does not
    week: str  # from Monday to Sunday, 1 for a day of trading

    @classmethod
    def of(cls, samples: list[Sample]) -> "Calendar":
        held = [sample for sample in samples if len(sample)]
        first = min((sample.dates[0] for sample in held), default=np.datetime64(0, "D"))
        span = np.arange(first, max((sample.dates[-1] for sample in held), default=first) + 1)
        weekend, traded = ~np.is_busday(span), np.zeros(len(span), np.bool_)
        start = int(first.astype(np.int64))
        shares = np.array(
            [
                _mark(day_numbers(s.dates), plain(s.log_return), start, weekend, traded)
                for s in samples
            ]
        )
        if not traded.any():
            raise InputError(
                "No member has a return by that date. Upload log_return or closing prices, or "
                "choose a later date."
            )
        weekends_count = not (shares <= _WEEKEND_SHARE).any() or not (traded & ~weekend).any()
        dates = span[traded if weekends_count else traded & ~weekend]
        week = "1111100"
        if weekends_count and (traded & weekend).any():
            weekdays = (day_numbers(dates[-28:]) + 3) % 7
            week = "".join(str(int(day in weekdays or len(dates) < 7)) for day in range(7))
        folded = (shares > _ALL_WEEK_SHARE) & (not weekends_count)
        return cls(dates, span[traded][-1].item(), folded, week)

    def ahead(self, as_of: dt.date, count: int) -> Dates:
        """The next days of the calendar, without regard to holidays."""
        today = np.array([as_of], "datetime64[D]")
        return np.busday_offset(today, np.arange(1, count + 1), "backward", self.week)


def day_numbers(dates: Dates) -> Ints:
    return plain(dates.view(np.int64))


def plain(values: np.ndarray) -> np.ndarray:
    """Contiguous and writable, so that each kernel is compiled once."""
    return values if values.flags.carray else values.copy()


@kernel
def _mark(days: Ints, returns: Floats, start: int, weekend: Flags, traded: Flags) -> float:
    """Marks the days that have a return, and gives the share of weekend days among the moves."""
    moves = weekend_moves = 0
    for row in range(len(days)):
        if not math.isnan(returns[row]):
            traded[days[row] - start] = True
            if returns[row] != 0:
                moves += 1
                weekend_moves += weekend[days[row] - start]
    return weekend_moves / moves if moves else math.nan


@kernel
def place(
    days: Ints,
    calendar: Ints,
    skipped: int,
    settling: int,
    own: tuple[Floats, Floats, Floats, Floats],
    columns: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Fills `columns` from `own`. A day of the calendar takes the member's days since the last.

    The member's first `settling` days share the volatility known at their end.
    """
    own_returns, own_plain, forecasts, own_surprises = own
    returns, plain, volatility, surprises = columns
    settled, count, known = math.nan, 0, math.nan
    for forecast in forecasts:
        if not math.isnan(forecast):
            settled, count = forecast, count + 1
            if count == settling:
                break
    row = count = 0
    for day in range(skipped - 1, len(calendar) + 1):
        total = plain_total = surprise = 0.0
        before, moves, traded = known, 0, False
        # The first round passes over the skipped days, and the last takes those after the calendar.
        limit = -_FAR if day < 0 else _FAR if day == len(calendar) else calendar[day]
        while row < len(days) and days[row] <= limit:
            if not math.isnan(own_returns[row]):
                count += 1
                known = settled if count < settling else forecasts[row]
                total += own_returns[row]
                plain_total += own_plain[row]
                traded = True
                moves += own_returns[row] != 0
            surprise = own_surprises[row]
            row += 1
        column = day - skipped
        if day == len(calendar):
            volatility[column] = known
        elif column >= 0:
            returns[column] = total if traded else math.nan
            if moves > 1:
                plain_total /= math.sqrt(moves)
            plain[column] = plain_total if traded else math.nan
            surprises[column] = surprise if traded else math.nan
            volatility[column] = settled if traded and math.isnan(before) else before
