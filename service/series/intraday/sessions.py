"""Sorts ticks into trading days, by the market's clock."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.notices import Notice, caution, note
from service.core.problems import InvalidInputError
from service.intake.batch import Ticks
from service.series.uploads.checks import listed

_SECOND = 10**9
_MINUTE = 60 * _SECOND
_DAY = 1440 * _MINUTE


class TradingDay(NamedTuple):
    date: np.datetime64
    seconds: Floats  # rising, from the session's start; a stamp may repeat
    prices: Floats
    rows: Ints  # in the upload

    @property
    def row(self) -> int:
        return int(self.rows[0])


@dataclass(frozen=True)
class Session:
    """Nanoseconds on the market's clock. It includes its end, unless the next one starts there."""

    start: int = 0
    length: int = _DAY

    @classmethod
    def parse(cls, text: str | None) -> "Session":
        if text is None:
            return cls()
        start, end = ((int(clock[:2]) * 60 + int(clock[3:])) * _MINUTE for clock in text.split("-"))
        return cls(start, (end - start) % _DAY or _DAY)

    @property
    def seconds(self) -> float:
        return self.length / _SECOND

    def place(self, wall: Ints) -> tuple[Ints, Ints]:
        """The day on which the latest session started, and the time since that start."""
        elapsed = wall - self.start
        days = elapsed // _DAY
        elapsed -= days * _DAY
        return days, elapsed

    def date(self, start_day: int) -> np.datetime64:
        return np.datetime64(start_day + (self.start + self.length > _DAY), "D")


class _Timed(NamedTuple):
    instants: Ints
    wall: Ints  # on the market's clock
    prices: Floats
    rows: Ints

    def take(self, which: Flags | Ints | slice) -> "_Timed":
        return _Timed(self.instants[which], self.wall[which], self.prices[which], self.rows[which])


@dataclass
class Clock:
    """Reads stamps, and notes what it had to do."""

    timezone: str | None
    stamp_timezone: str | None
    session: str | None
    notices: list[Notice] = field(default_factory=list)

    def trading_days(self, ticks: Ticks, max_days: int) -> Iterator[TradingDay]:
        session = Session.parse(self.session)
        timed = self._in_order(self._read(ticks))
        days, elapsed = session.place(timed.wall)
        if not (inside := self._within(session, elapsed)).all():
            timed, days, elapsed = timed.take(inside), days[inside], elapsed[inside]
        if np.any(days[1:] < days[:-1]):  # the clocks went back over the session's start
            order = np.argsort(days, kind="stable")
            timed, days, elapsed = timed.take(order), days[order], elapsed[order]
        starts = np.flatnonzero(days[1:] != days[:-1]) + 1
        if len(starts) >= max_days:
            raise InvalidInputError(f"The ticks cover more than {max_days} days. Send fewer.")
        for start, stop in pairwise([0, *starts.tolist(), len(days)]):
            day = timed.take(slice(start, stop))
            seconds = (day.instants - (day.instants[0] - elapsed[start])) / _SECOND
            yield TradingDay(session.date(int(days[start])), seconds, day.prices, day.rows)

    def _in_order(self, timed: _Timed) -> _Timed:
        earlier, later = timed.instants[:-1], timed.instants[1:]
        if np.all(earlier <= later):
            return timed
        if np.any(earlier < later):  # else they are merely newest first
            self.notices.append(
                note("stamps_sorted", "The stamps were out of order, and have been sorted.")
            )
        return timed.take(np.argsort(timed.instants, kind="stable"))

    def _within(self, session: Session, elapsed: Ints) -> Flags:
        inside: Flags = elapsed <= session.length
        if not inside.any():
            raise InvalidInputError(
                f"No tick falls in the session {self.session}. Check session and timezone; if"
                " stamps without an offset are not on the market's clock, pass stamp_timezone."
            )
        if not inside.all():
            self.notices.append(
                note(
                    "ticks_left_out",
                    f"{np.sum(~inside)} of {len(inside)} ticks lie outside the session "
                    f"{self.session}, and were left out.",
                )
            )
        return inside

    def _read(self, ticks: Ticks) -> _Timed:
        stamps = ticks.instants.view(np.int64)
        offsets = ticks.offsets
        # Offsets that differ by no more than daylight saving are those of the market's clock.
        if (
            self.timezone is None
            and offsets is not None
            and offsets.any()
            and np.ptp(offsets) <= 3600
        ):
            return _Timed(stamps, stamps + offsets * _SECOND, ticks.prices, ticks.rows)
        written_in = (self.stamp_timezone or self.timezone) if offsets is None else "UTC"
        if self.timezone is None and written_in is not None:
            self._without_market_zone()
        market = self.timezone or "UTC"
        if written_in is None or written_in == market == "UTC":
            return _Timed(stamps, stamps, ticks.prices, ticks.rows)

        import pandas as pd

        # Clocks change on whole minutes, so one stamp of each run within a minute speaks for all.
        minutes = stamps // _MINUTE
        heads = np.flatnonzero(np.append(True, minutes[1:] != minutes[:-1]))
        lengths = np.diff(heads, append=len(stamps))
        index = pd.DatetimeIndex(ticks.instants[heads])
        try:
            # In a file that is in order, the repeated hour shows as a step back.
            index = index.tz_localize(written_in, ambiguous="infer", nonexistent="NaT")
        except ValueError:
            index = index.tz_localize(written_in, ambiguous="NaT", nonexistent="NaT")

        def on_clock(zone: str) -> Ints:
            if zone == written_in:
                return stamps
            there = index.tz_convert(zone).tz_localize(None).to_numpy("datetime64[ns]")
            return stamps + np.repeat(there.view(np.int64) - stamps[heads], lengths)

        timed = _Timed(on_clock("UTC"), on_clock(market), ticks.prices, ticks.rows)
        if not index.hasnans:
            return timed
        lost = np.repeat(np.asarray(index.isna()), lengths)
        days = np.unique(ticks.instants[lost].astype("datetime64[D]"))
        message = (
            f"{lost.sum()} ticks on {listed(days)} were left out: daylight saving skips or repeats"
            f" their times in {written_in}. Send stamps with an offset, or pass stamp_timezone."
        )
        if lost.all():
            raise InvalidInputError(message)
        self.notices.append(caution("ticks_lost", message))
        return timed.take(~lost)

    def _without_market_zone(self) -> None:
        if self.session is not None:
            raise InvalidInputError(
                f"It is not clear on which clock the session {self.session} is. Pass the market's"
                " timezone, such as America/New_York, or UTC."
            )
        self.notices.append(
            note(
                "dated_in_utc",
                "Days were cut at midnight UTC. If the market trades through that, pass its "
                "timezone.",
            )
        )
