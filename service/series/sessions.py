"""Sorts ticks into trading days, by the market's clock."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.basics import Dates, Floats, Ints
from service.intake.batch import Ticks
from service.problems import InvalidInputError
from service.series.checks import listed

_SECOND = 10**9
_DAY = 86_400 * _SECOND


class TradingDay(NamedTuple):
    date: np.datetime64
    seconds: Floats  # rising, from the session's start; a stamp may repeat
    prices: Floats
    row: int  # of its first tick, in the upload


@dataclass(frozen=True)
class Session:
    """Nanoseconds on the market's clock. It includes its end, unless the next one starts there."""

    start: int = 0
    length: int = _DAY

    @classmethod
    def parse(cls, text: str | None) -> "Session":
        if text is None:
            return cls()
        start, end = (
            (int(clock[:2]) * 60 + int(clock[3:])) * 60 * _SECOND for clock in text.split("-")
        )
        return cls(start, (end - start) % _DAY or _DAY)

    @property
    def seconds(self) -> float:
        return self.length / _SECOND

    def place(self, wall: Ints) -> tuple[Dates, Ints]:
        """The date of the session that started last, and the time since its start."""
        days, elapsed = np.divmod(wall - self.start, _DAY)
        return (days + (self.start + self.length > _DAY)).astype("datetime64[D]"), elapsed


@dataclass
class Clock:
    """Reads stamps, and notes what it had to do."""

    timezone: str | None
    stamp_timezone: str | None
    session: str | None
    warnings: list[str] = field(default_factory=list)

    def trading_days(self, ticks: Ticks, max_days: int) -> Iterator[TradingDay]:
        session = Session.parse(self.session)
        instants, wall, kept = self._read(ticks)
        steps = np.diff(instants)
        if np.any(steps < 0):
            if np.any(steps > 0):
                self.warnings.append("The stamps were out of order, and have been sorted.")
            order = np.argsort(instants, kind="stable")
            instants, wall, kept = instants[order], wall[order], kept[order]

        dates, elapsed = session.place(wall)
        inside = elapsed <= session.length
        if not inside.any():
            raise InvalidInputError(
                f"No tick falls in the session {self.session}. Check session and timezone; if"
                " stamps without an offset are not on the market's clock, pass stamp_timezone."
            )
        if not inside.all():
            self.warnings.append(
                f"{np.sum(~inside)} of {len(inside)} ticks lie outside the session"
                f" {self.session}, and were left out."
            )
        # Where clocks go back over the session's start, a date comes twice.
        rows = np.flatnonzero(inside)
        rows = rows[np.argsort(dates[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(dates[rows].view(np.int64))) + 1
        if len(starts) >= max_days:
            raise InvalidInputError(f"The ticks cover more than {max_days} days. Send fewer.")
        for day in np.split(rows, starts):
            first = day[0]
            seconds = (instants[day] - instants[first] + elapsed[first]) / _SECOND
            prices = ticks.prices[kept[day]]
            yield TradingDay(dates[first], seconds, prices, int(ticks.rows[kept[first]]))

    def _read(self, ticks: Ticks) -> tuple[Ints, Ints, Ints]:
        """The readable ticks' instants, their times on the market's clock, and their positions."""
        stamps, kept = ticks.instants, np.arange(len(ticks.instants))
        if self.timezone is None:
            if ticks.zoned or self.stamp_timezone:
                self._without_market_zone()
            if ticks.zoned or not self.stamp_timezone:
                return stamps.view(np.int64), stamps.view(np.int64), kept

        import pandas as pd

        index = pd.DatetimeIndex(stamps)
        zone = "UTC" if ticks.zoned else self.stamp_timezone or self.timezone
        try:
            # In a file that is in order, the repeated hour shows as a step back.
            index = index.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
        except ValueError:
            index = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if index.hasnans:
            lost = np.asarray(index.isna())
            self.warnings.append(
                f"{lost.sum()} ticks on {listed(np.unique(stamps[lost].astype('datetime64[D]')))}"
                f" were left out: daylight saving skips or repeats their times in {zone}. Send"
                " stamps with an offset, or pass the right stamp_timezone."
            )
            index, kept = index[~lost], kept[~lost]
        instants, wall = (
            index.tz_convert(target).tz_localize(None).to_numpy("datetime64[ns]").view(np.int64)
            for target in ("UTC", self.timezone or "UTC")
        )
        return instants, wall, kept

    def _without_market_zone(self) -> None:
        if self.session is not None:
            raise InvalidInputError(
                f"It is not clear on which clock the session {self.session} is. Pass the market's"
                " timezone, such as America/New_York, or UTC."
            )
        self.warnings.append(
            "Days were cut at midnight UTC. If the market trades through that, pass its timezone."
        )
