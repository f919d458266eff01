"""Calendar effects on volatility, learned from the series' own past.

Each day is filed under its weekday, its place in the month (the fourth Friday of November) and its
date (24 December). That finds half days, foreign holidays and regular announcements with no
exchange calendar. The days after an origin are the weekdays on which the series has been trading.
A holiday shifts all later steps, so effects fade to their mean with the chance of one before.
"""

from functools import lru_cache

import numpy as np

from engine.basics import Dates, Floats, Ints
from engine.compiler import kernel

# For each kind of key, the days of "no effect" that its mean starts from.
_PRIOR_DAYS = (20.0, 15.0, 30.0)
_KEYS = 12 * 35
_SCHEDULE_MEMORY = 0.97
_YEAR = 250
_BLOCK = 1024  # calendar days; the windows of a backtest share a few tables of keys


class Calendar:
    """The keys of a sample's days, and of enough days after them for `steps` forecasts."""

    def __init__(self, dates: Dates, steps: int) -> None:
        days = dates.astype(np.int64)
        first, last = days[0] // _BLOCK, (days[-1] + 7 * (steps + 1)) // _BLOCK
        self._keys = _keys(int(first) * _BLOCK, int(last + 1) * _BLOCK)
        self._days = days - first * _BLOCK
        self._steps = steps

    def weekday_effects(self, surprises: Floats) -> Floats:
        """The weekday's part of each day's effect."""
        return _learn(self._days, self._keys, surprises, np.empty(0, np.int64), 0)[0]

    def effects(self, surprises: Floats, origins: Ints) -> tuple[Floats, Floats]:
        """Shrunken means of earlier surprises: for each day, and ahead as [origin, step]."""
        return _learn(self._days, self._keys, surprises, origins, self._steps)[1:]


@lru_cache(maxsize=8)
def _keys(first: int, stop: int) -> Ints:
    """[day, kind] for a range of days since 1970."""
    days = np.arange(first, stop)
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    weekday, month, day = days % 7, months.astype(np.int64) % 12, (dates - months).astype(np.int64)
    return np.column_stack([weekday, 35 * month + 5 * weekday + day // 7, 31 * month + day])


@kernel
def _learn(
    days: Ints, keys: Ints, surprises: Floats, origins: Ints, steps: int
) -> tuple[Floats, Floats, Floats]:
    effects, counts = np.zeros((3, _KEYS)), np.zeros((3, _KEYS))
    traded = np.zeros(7)
    weekly, whole = np.zeros(len(days)), np.zeros(len(days))
    ahead = np.zeros((len(origins), steps))
    mean, usual, due, wanted, late = 0.0, 0.0, days[0], 0, 0
    for row in range(len(days)):
        # A day is filed under the date on which it was due, as the forecast for it was: the effect
        # of the day after a holiday is then found from the day before the holiday.
        late += days[row] > due
        mean += (surprises[row] - mean) / (row + 1)
        rest = surprises[row] - mean
        weekly[row] = effects[0, keys[due, 0]]
        for kind in range(3):
            key = keys[due, kind]
            effect = effects[kind, key]
            whole[row] += effect
            counts[kind, key] += 1
            rest -= effect
            effects[kind, key] += rest / (counts[kind, key] + _PRIOR_DAYS[kind])
        usual += (whole[row] - usual) / _YEAR

        for weekday in range(7):
            traded[weekday] *= _SCHEDULE_MEMORY
        traded[keys[days[row], 0]] += 1
        due = _next_trading_day(days[row], keys, traded)
        while wanted < len(origins) and origins[wanted] == row:
            day, on_time = due, 1.0
            for step in range(steps):
                ahead[wanted, step] = (1 - on_time) * usual
                for kind in range(3):
                    ahead[wanted, step] += on_time * effects[kind, keys[day, kind]]
                on_time *= 1 - late / (row + 1)
                day = _next_trading_day(day, keys, traded)
            wanted += 1
    return weekly, whole, ahead


@kernel
def _next_trading_day(day: int, keys: Ints, traded: Floats) -> int:
    """The next weekday that has lately traded at least a third as often as the busiest one."""
    busiest = 0.0
    for weekday in range(7):
        busiest = max(busiest, traded[weekday])
    day += 1
    while 3 * traded[keys[day, 0]] < busiest:
        day += 1
    return day
