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
    """Days in rising order. Returns and variances are daily decimals; NaN marks a missing value."""

    dates: Dates
    log_return: Floats
    realized_variance: Floats
    bipower_variation: Floats
    covariates: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        dates: ArrayLike,
        *,
        log_return: ArrayLike | None = None,
        realized_variance: ArrayLike | None = None,
        bipower_variation: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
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
        )

    def date(self, row: int) -> dt.date:
        day: dt.date = self.dates[row].item()
        return day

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
        first = None if start is None else np.searchsorted(self.dates, np.datetime64(start))
        stop = None if end is None else np.searchsorted(self.dates, np.datetime64(end), "right")
        return self[first:stop]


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
