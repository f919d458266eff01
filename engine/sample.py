"""A series' daily observations, as every model takes them."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from engine.basics import Dates, Flags, Floats, InputError, Ints

MEASURES = ("log_return", "realized_variance", "bipower_variation")


@dataclass(frozen=True, eq=False)
class Sample:
    """Days in rising order. Returns and variances are daily decimals; NaN marks a missing value.

    `events` and `trading_days` are known in advance. They may reach past the last day, and every
    part of a sample keeps them whole.
    """

    dates: Dates
    log_return: Floats
    realized_variance: Floats
    bipower_variation: Floats
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    events: Mapping[str, Dates] = field(default_factory=dict)  # each kind's rising dates
    trading_days: Dates | None = None  # the exchange's, rising; None without a calendar

    @classmethod
    def of(
        cls,
        dates: ArrayLike,
        *,
        log_return: ArrayLike | None = None,
        realized_variance: ArrayLike | None = None,
        bipower_variation: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        events: Mapping[str, ArrayLike] | None = None,
        trading_days: ArrayLike | None = None,
    ) -> Self:
        """Build a sample from the columns that exist, and check them."""
        days = _days_as_written(dates)
        if days.ndim != 1 or np.any(np.isnat(days)) or np.any(days[1:] <= days[:-1]):
            raise InputError("The dates must rise strictly. Sort them and remove repeats.")

        def column(name: str, values: ArrayLike | None) -> Floats:
            array = np.full(len(days), np.nan) if values is None else np.array(values, np.float64)
            if array.shape != days.shape or np.any(np.isinf(array)):
                raise InputError(f"{name} needs one finite value or NaN for each date.")
            return array

        sample = cls(
            days,
            column("log_return", log_return),
            column("realized_variance", realized_variance),
            column("bipower_variation", bipower_variation),
            {name: column(name, values) for name, values in (covariates or {}).items()},
            {kind: _rising(values) for kind, values in (events or {}).items()},
            None if trading_days is None else _rising(trading_days),
        )
        if np.any(sample.realized_variance <= 0):
            raise InputError("realized_variance must be above zero. Use NaN for a missing day.")
        return sample

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, rows: slice | Flags | Ints) -> "Sample":
        return Sample(
            self.dates[rows],
            self.log_return[rows],
            self.realized_variance[rows],
            self.bipower_variation[rows],
            {name: values[rows] for name, values in self.covariates.items()},
            self.events,
            self.trading_days,
        )

    def date(self, row: int) -> dt.date:
        day: dt.date = self.dates[row].item()
        return day

    def events_between(self, after: dt.date, through: dt.date) -> list[str]:
        """The kinds of the events later than `after`, through `through`.

        An event on a day without trading counts on the next trading day, so a trading day's events
        are those since the trading day before it.
        """
        if not self.events:
            return []
        span = np.array([after, through], "datetime64[D]")
        stops = {kind: dates.searchsorted(span, "right") for kind, dates in self.events.items()}
        return sorted(kind for kind, (first, last) in stops.items() if last > first)

    def column(self, name: str) -> Floats:
        """A measure or a covariate by name; all NaN if the sample has no such column."""
        values = getattr(self, name) if name in MEASURES else self.covariates.get(name)
        return np.full(len(self), np.nan) if values is None else values

    def having(self, names: Iterable[str]) -> "Sample":
        """The days on which every named column has a value."""
        missing = np.zeros(len(self), dtype=np.bool_)
        for name in names:
            missing |= np.isnan(self.column(name))
        return self[~missing] if missing.any() else self

    def between(self, start: dt.date | None, end: dt.date | None) -> "Sample":
        """The days from `start` through `end`; None leaves that side open."""
        first = 0 if start is None else self.dates.searchsorted(np.datetime64(start))
        stop = len(self) if end is None else self.dates.searchsorted(np.datetime64(end), "right")
        return self if first == 0 and stop == len(self) else self[first:stop]


def _days_as_written(dates: ArrayLike) -> Dates:
    """Each stamp's day on its own clock. NumPy would move a stamp with a zone to UTC first."""
    stamps = np.asarray(dates)
    if stamps.ndim == 1 and stamps.dtype.kind in "OU":
        return np.array([_without_zone(stamp) for stamp in stamps.tolist()], "datetime64[D]")
    return np.array(dates, "datetime64[D]")


def _without_zone(stamp: object) -> object:
    if isinstance(stamp, str):
        return re.split(r"(?<=\d)[T ]", stamp)[0]
    return stamp.replace(tzinfo=None) if isinstance(stamp, dt.datetime) else stamp


def _rising(dates: ArrayLike) -> Dates:
    days = np.unique(np.array(dates, dtype="datetime64[D]"))
    if np.any(np.isnat(days)):
        raise InputError("An event or a trading day has no date. Remove it.")
    return days
