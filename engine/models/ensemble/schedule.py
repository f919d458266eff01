"""Which days follow each origin, and where each day falls in the calendar.

The days ahead are the exchange's, where the sample has them. Otherwise they are the weekdays on
which the series has lately traded, and an unforeseen holiday shifts all later steps.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.sample import Sample

WEEKDAY, PLACE, DATE = range(3)  # Monday; the fourth Friday of November; 24 December
KEYS = 12 * 35  # of each of the three, at most

_MEMORY = 0.97
_BLOCK = 1024  # calendar days; the windows of a backtest share a few tables of keys


class Schedule(NamedTuple):
    """Days are counted from `epoch`, and index `keys`."""

    epoch: int  # in days since 1970
    keys: Ints  # [day, WEEKDAY | PLACE | DATE]
    days: Ints  # [row]
    # [row]: the day that was expected next. Calendar effects are filed under it, as the forecast
    # was, so the half day after a holiday is found from the day before the holiday.
    due: Ints
    origins: Ints
    ahead: Ints  # [origin, step]
    on_time: Floats  # [origin]: the share of the days so far that came when due

    def part(self, first: int, first_origin: int) -> "Schedule":
        """Of the rows from `first` on, with the origins from that many rows later."""
        kept = slice(self.origins.searchsorted(first + first_origin), None)
        return self._replace(
            days=self.days[first:],
            due=self.due[first:],
            origins=self.origins[kept] - first,
            ahead=self.ahead[kept],
            on_time=self.on_time[kept],
        )


def schedule_of(sample: Sample, origins: Ints, steps: int) -> Schedule:
    days = sample.dates.astype(np.int64)
    epoch = int(days[0]) // _BLOCK * _BLOCK
    known = sample.dates[:0] if sample.trading_days is None else sample.trading_days
    origins = origins.astype(np.int64)
    due, ahead, on_time = _walk(days - epoch, known.astype(np.int64) - epoch, origins, steps)
    last = max(days[-1], epoch + due.max(), epoch + ahead.max(initial=0))
    keys = _keys(epoch, (int(last) // _BLOCK + 1) * _BLOCK)
    return Schedule(epoch, keys, days - epoch, due, origins, ahead, on_time)


@lru_cache(maxsize=8)
def _keys(first: int, stop: int) -> Ints:
    days = np.arange(first, stop)
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    weekday, month, day = days % 7, months.astype(np.int64) % 12, (dates - months).astype(np.int64)
    return np.column_stack([weekday, 35 * month + 5 * weekday + day // 7, 31 * month + day])


@kernel
def _walk(days: Ints, known: Ints, origins: Ints, steps: int) -> tuple[Ints, Ints, Floats]:
    due = np.empty(len(days) + 1, np.int64)
    ahead, on_time = np.empty((len(origins), steps), np.int64), np.empty(len(origins))
    traded, due[0] = np.zeros(7), days[0]
    wanted = late = place = 0
    for row in range(len(days)):
        late += days[row] > due[row]
        traded[days[row] % 7] += 1 / _MEMORY
        busiest = 0.0
        for weekday in range(7):
            traded[weekday] *= _MEMORY
            busiest = max(busiest, traded[weekday])
        while place < len(known) and known[place] <= days[row]:
            place += 1
        is_origin = wanted < len(origins) and origins[wanted] == row
        day = days[row]
        for step in range(steps if is_origin else 1):
            if 0 < place < len(known) - step:
                day = known[place + step]
            else:
                day += 1
                while 3 * traded[day % 7] < busiest:
                    day += 1
            if step == 0:
                due[row + 1] = day
            if is_origin:
                ahead[wanted, step] = day
        if is_origin:
            on_time[wanted] = 1 - late / (row + 1)
            wanted += 1
    return due[:-1], ahead, on_time
