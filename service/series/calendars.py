"""Trading days: an exchange's where its calendar reaches, and weekdays elsewhere."""

import datetime as dt
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from engine.basics import Dates, Ints
from engine.notices import Notice, caution, note

_EARLIEST = "1970-01-01"  # exchange_calendars knows no regular holiday before this
_YEARS_AHEAD = 5
_LONGEST_HOLIDAY = 2  # weekdays, as at Easter
_JUDGED_DAYS, _MOST_STRAY_DAYS = 28, 3


class _Sessions(NamedTuple):
    days: Dates
    first: np.datetime64
    stop: np.datetime64  # the day after the last one that the calendar covers


@lru_cache(maxsize=256)  # A book's series nearly all end on one day.
def trading_days_after(calendar: str | None, day: dt.date, count: int) -> tuple[dt.date, ...]:
    """The next `count` trading days."""
    start = np.datetime64(day, "D")
    span = 2 * count + 7
    while True:
        numbers = trading_day_numbers(calendar, start + np.arange(span))
        days = start + 1 + np.flatnonzero(np.diff(numbers))
        if len(days) >= count:
            return tuple(days[:count].tolist())
        span *= 2


@lru_cache(maxsize=256)
def trading_days_between(calendar: str | None, start: dt.date, end: dt.date) -> int:
    """The number of trading days after `start`, through `end`; 0 if `end` is not later."""
    first, last = trading_day_numbers(calendar, np.array([start, end], "datetime64[D]"))
    return max(int(last - first), 0)


@cache
def exchange_days(calendar: str) -> Dates:
    """All of a calendar's trading days, and weekdays for some years after its known ones."""
    sessions = _sessions(calendar)
    later = np.busday_offset(sessions.stop, np.arange(260 * _YEARS_AHEAD), "forward")
    return np.append(sessions.days, later)


def trading_day_numbers(calendar: str | None, dates: Dates) -> Ints:
    """A count that rises by one on each trading day, from an arbitrary zero."""
    stops = dates + 1
    if calendar is None:
        return _weekdays_before(stops)
    sessions = _sessions(calendar)
    before = _weekdays_before(np.minimum(stops, sessions.first))
    after = _weekdays_before(np.maximum(stops, sessions.stop))
    return before + np.searchsorted(sessions.days, stops) + after


def missing_trading_days(
    calendar: str | None, starts: Dates, ends: Dates, *, excuse_holidays: bool
) -> Ints:
    """The trading days that lie between each start and its end.

    With `excuse_holidays`, a short gap counts as none where the holidays are not known.
    """
    missing = trading_day_numbers(calendar, ends - 1) - trading_day_numbers(calendar, starts)
    excused = (missing <= _LONGEST_HOLIDAY) & excuse_holidays
    if calendar is not None:
        sessions = _sessions(calendar)
        excused &= (starts < sessions.first) | (ends > sessions.stop)
    return np.where(excused, 0, missing)


def holiday_notices(calendar: str | None, last_day: dt.date) -> Iterator[Notice]:
    """A path that runs beyond the calendar's known holidays."""
    if calendar is not None and np.datetime64(last_day) >= (stop := _sessions(calendar).stop):
        yield note(
            "calendar_ends",
            f"The holidays of {calendar} are known only through {stop - 1}. Later days are dated on"
            " weekdays, and some may be holidays. A newer exchange_calendars may know them.",
        )


def _weekdays_before(dates: Dates) -> Ints:
    # From before any date: counting backwards, numpy includes the other end.
    return np.asarray(np.busday_count("0000-01-01", dates), np.int64)


def weekend_notices(calendar: str | None, dates: Dates) -> Iterator[Notice]:
    """A series that lately trades on weekends, while it is taken to trade on weekdays."""
    if calendar is None and np.sum(~np.is_busday(dates[-_JUDGED_DAYS:])) > _MOST_STRAY_DAYS:
        yield (
            caution(
                "calendar_missing",
                "The series has days on weekends but no calendar, so its forecasts are dated on "
                "weekdays. Set its calendar, and check its days_per_year: a market that never "
                "closes takes 24/7 and 365, or its annualized volatility is too low.",
            )
        )


def calendar_codes() -> list[str]:
    import exchange_calendars

    return sorted(exchange_calendars.get_calendar_names(include_aliases=False))


@cache
def _sessions(code: str) -> _Sessions:
    import exchange_calendars
    import pandas as pd

    # Only an instance tells the class, and the class tells how far its holidays are known.
    kind = type(exchange_calendars.get_calendar(code))
    start = pd.Timestamp(_EARLIEST)
    end = pd.Timestamp(dt.datetime.now(dt.UTC).year + _YEARS_AHEAD, 12, 31)
    start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    days = kind(start=start, end=end).sessions.to_numpy("datetime64[D]")
    return _Sessions(days, np.datetime64(start.date()), np.datetime64(end.date()) + 1)
