"""How far apart a series' rows are. Models count rows, so a row must be what the settings say."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.basics import Dates, Flags, Ints
from engine.notices import Notice, caution, note, unreliable
from engine.sample import Sample
from service.series.calendars import missing_trading_days, trading_days_after

_JUDGED_ROWS = 60
_FEWEST_GAPS, _FEWEST_DAILY_GAPS = 5, 28
_LONGEST_WEEKEND = 4  # calendar days from one daily row to the next, as at Easter
_YEAR, _MONTH = 365.25, 365.25 / 12
_DAYS_A_YEAR = {5: 252, 7: 365}  # by the trading days of a week
_TOLERANCE = 1.15  # Shanghai has 242 days a year, and currencies have 261
_MOST_OF_ANOTHER_SPACING = 0.1
_NAMES = {52: "a week", 26: "two weeks", 12: "a month", 4: "a quarter", 1: "a year"}


def is_observed(sample: Sample) -> Flags:
    """A day with a covariate alone is no trading day of the series."""
    return ~(np.isnan(sample.log_return) & np.isnan(sample.realized_variance))


@dataclass(frozen=True, eq=False)
class Spacing:
    """The rhythm of the newest rows."""

    dates: Dates
    gap: float  # the usual calendar days from one row to the next
    rows_per_year: int | None  # None if there are too few rows to tell

    @classmethod
    def of(cls, dates: Dates) -> "Spacing":
        recent = dates[-_JUDGED_ROWS - 1 :]
        gaps = np.sort(np.diff(recent).astype(np.int64))
        if len(gaps) < _FEWEST_GAPS:
            return cls(dates, 1.0, None)
        gap = float(gaps[len(gaps) // 2])
        if gap <= _LONGEST_WEEKEND and len(gaps) < _FEWEST_DAILY_GAPS:
            return cls(dates, 1.0, None)
        if gap > 1:
            if gap >= 28:
                gap = _MONTH * round(gap / _MONTH)
            elif gap < 7:  # weekends make such gaps uneven
                gap = float(gaps[gaps <= 7].mean())
            return cls(dates, gap, max(round(_YEAR / gap), 1))
        # Weekdays are counted, not rows, so that holidays and missing days change nothing.
        by_weekday = np.bincount(recent.astype(np.int64) % 7)
        a_week = int(np.count_nonzero(2 * by_weekday > by_weekday.max()))
        if np.count_nonzero(by_weekday) <= 5:
            a_week = 5
        return cls(dates, 1.0, _DAYS_A_YEAR.get(a_week, 52 * a_week))

    @classmethod
    def of_sample(cls, sample: Sample) -> "Spacing":
        return cls.of(sample.dates[is_observed(sample)])

    @property
    def is_daily(self) -> bool:
        return self.gap == 1

    @property
    def apart(self) -> str:
        """Such as `a week`."""
        return _NAMES.get(self.rows_per_year or 0, f"about {self.gap:.0f} days")

    def dates_ahead(self, calendar: str | None, count: int) -> list[dt.date]:
        """The dates of the next rows."""
        last, steps = self.dates[-1], np.arange(1, count + 1)
        if self.is_daily:
            return list(trading_days_after(calendar, last.item(), count))
        if self.gap >= 28:
            return list(self._months_ahead(steps * round(self.gap / _MONTH)).tolist())
        if self.gap % 7 == 0:
            # A holiday may have moved the last row off its weekday.
            usual = np.argmax(np.bincount(self.dates[-_JUDGED_ROWS:].astype(np.int64) % 7))
            last += (usual - last.astype(np.int64) + 3) % 7 - 3
        elif np.is_busday(recent := self.dates[-_JUDGED_ROWS:]).all():
            weekdays = np.busday_count(recent[:-1], recent[1:])
            usual = weekdays[weekdays <= 2 * np.median(weekdays)].mean()
            return list(np.busday_offset(last, np.rint(steps * usual).astype(np.int64)).tolist())
        return list((last + np.rint(steps * self.gap).astype(np.int64)).tolist())

    def _months_ahead(self, months: Ints) -> Dates:
        recent = self.dates[-_JUDGED_ROWS:]
        own = recent.astype("datetime64[M]")
        day = int(np.median((recent - own).astype(np.int64)))
        firsts = (own[-1] + months).astype("datetime64[D]")
        lasts = (own[-1] + months + 1).astype("datetime64[D]") - 1
        at_end = day >= 27
        dates: Dates = lasts if at_end else firsts + day
        if np.is_busday(recent).all():
            return np.busday_offset(dates, 0, "backward" if at_end else "forward")
        return dates

    def skips_rows(self, calendar: str | None) -> Flags:
        """Whether a row is missing after each date but the last, and no holiday explains it."""
        starts, ends = self.dates[:-1], self.dates[1:]
        if not self.is_daily:
            return (ends - starts).astype(np.int64) > 1.5 * self.gap
        if calendar is None and self.rows_per_year == _DAYS_A_YEAR[7]:
            return (ends - starts).astype(np.int64) > 1
        return missing_trading_days(calendar, starts, ends, excuse_holidays=True) > 0

    def notices(self, days_per_year: int) -> Iterator[Notice]:
        """What the rows' spacing means for a forecast that is annualized by `days_per_year`."""
        found = self.rows_per_year
        if found is None:
            return
        agrees = 1 / _TOLERANCE <= days_per_year / found <= _TOLERANCE
        cure = (
            f"days_per_year is {days_per_year}, so annualized volatilities are"
            f" {(days_per_year / found) ** 0.5:.2f} times what they should be. Set it to {found}."
        )
        if self.is_daily and not agrees:
            yield caution("days_per_year", f"The data has about {found} days a year, but {cure}")
        elif not agrees:
            yield unreliable("not_daily", f"{self._meaning()} But {cure}")
        elif not self.is_daily:
            yield note("not_daily", self._meaning())
        yield from self._mixture()

    def upload_notices(self) -> Iterator[Notice]:
        if not self.is_daily:
            yield note("not_daily", self._meaning())

    def _meaning(self) -> str:
        return (
            f"The rows are {self.apart} apart, so each day of a horizon, and of a value at risk,"
            f" stands for {self.apart}, and a year has {self.rows_per_year}."
        )

    def _mixture(self) -> Iterator[Notice]:
        gaps = np.diff(self.dates).astype(np.int64)
        # Two gaps in a row, since one alone is a holiday, a hole or an extra row.
        other = gaps > _LONGEST_WEEKEND if self.is_daily else gaps < self.gap / 2
        other = other[1:] & other[:-1]
        if other.mean() > _MOST_OF_ANOTHER_SPACING or other[-2:].all():
            days = self.dates[1:-1][other]
            yield caution(
                "mixed_spacing",
                f"From {days[0]} to {days[-1]}, {len(days)} rows are much"
                f" {'further apart' if self.is_daily else 'closer'} than the usual ones, and the"
                " model takes all for periods of one length. Send the missing days, or fit from"
                " a start after which the spacing is even.",
            )
