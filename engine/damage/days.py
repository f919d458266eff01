"""A sample after the treatment of its damaged days."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from engine.basics import Flags, Floats, Ints
from engine.sample import Sample

_SampleT = TypeVar("_SampleT", bound=Sample)


@dataclass(frozen=True, eq=False, kw_only=True)
class Treated(Sample):
    """The rows of `stored`, with the values to use. NaN also marks a day that is no evidence."""

    stored: Sample
    marks: NDArray[np.uint8]  # the bits of `engine.damage.scan`
    # The most that the day counts for in an estimate.
    return_limit: Floats
    volatility_limit: Floats
    moving: Floats  # the share of days on which the price is expected to move; see `evidence`

    def __getitem__(self, rows: slice | Flags | Ints) -> "Treated":
        return Treated(
            **{
                **vars(super().__getitem__(rows)),
                "stored": self.stored[rows],
                "marks": self.marks[rows],
                "return_limit": self.return_limit[rows],
                "volatility_limit": self.volatility_limit[rows],
                "moving": self.moving[rows],
            }
        )

    def between(self, start: dt.date | None, end: dt.date | None) -> "Treated":
        return cast(Treated, super().between(start, end))

    def marked(self, marks: int) -> Flags:
        """The days that have any of these marks."""
        found: Flags = self.marks & marks != 0
        return found


def tempered(days: _SampleT) -> _SampleT:
    """The days to estimate on: each held to its limit, so that none owns the estimate."""
    if not isinstance(days, Treated):
        return days
    within = np.fmin(days.volatility_limit**2 / days.realized_variance, 1.0)
    # A variance at its limit could still choose a threshold, so one far beyond counts for less.
    shrinkage = within * np.maximum(within**2, 1 / 16)
    return replace(
        days,
        log_return=np.clip(days.log_return, -days.return_limit, days.return_limit),
        realized_variance=shrinkage * days.realized_variance,
        bipower_variation=shrinkage * days.bipower_variation,
    )
