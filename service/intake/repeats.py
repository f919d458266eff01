"""Sorts rows by series and date, and merges those that repeat a date."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.basics import Flags, Floats, Ints
from service.intake.faults import Faults
from service.intake.table import Column

_DAYS_A_SERIES = 2**23  # More than the calendar has.


def group_keys(series: Ints, days: Ints) -> Ints:
    return series * _DAYS_A_SERIES + days


class Repeats:
    """The `usable` rows of a table, grouped by series and date."""

    def __init__(self, series: Ints, days: Ints, usable: Flags) -> None:
        self._series, self._days, self._usable = series, days, usable
        rows = np.flatnonzero(usable)
        keys = group_keys(series[rows], days[rows])
        ranking = np.argsort(keys, kind="stable")
        keys = keys[ranking]
        self.order = rows[ranking]
        self._starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
        self.firsts = self.order[self._starts]

    def without(self, rows: Flags) -> "Repeats":
        if not (rows & self._usable).any():
            return self
        return Repeats(self._series, self._days, self._usable & ~rows)

    def merged(self, combine: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """One value a group."""
        if len(self.firsts) == len(self.order):
            return values[self.order]
        return combine.reduceat(values[self.order], self._starts)

    def report_conflicts(
        self, values: Floats, cleared: Flags | None, column: Column, lines: Ints, faults: Faults
    ) -> Flags:
        """Mark all rows of a date that has two values: nothing tells which is right."""
        if len(self.firsts) == len(self.order):
            return np.zeros_like(self._usable)
        if cleared is not None:
            values = np.where(cleared, np.inf, values)
        differs = self.merged(np.fmax, values) > self.merged(np.fmin, values)
        sizes = np.diff(self._starts, append=len(self.order))
        group = np.zeros(len(values), dtype=np.int64)
        group[self.order] = np.repeat(np.arange(len(sizes)), sizes)

        def message(index: int) -> str:
            start = self._starts[group[index]]
            other = next(row for row in self.order[start : start + 2] if row != index)
            return (
                f"{np.datetime64(int(self._days[index]), 'D')} is also in row {lines[other]}: a "
                "duplicate date with different values; keep one row a date"
            )

        conflicts: Flags = self._usable & differs[group]
        faults.add(conflicts & ~faults.invalid, column, message)
        return conflicts
