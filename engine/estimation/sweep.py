"""Least squares on both sides of every candidate threshold, from running cross-products."""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.estimation.least_squares import orthonormal_basis

# A pivot under this share of the trace is rounding error: its column adds nothing on that side.
PIVOT_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Sweep:
    """One entry for each admissible split, by rising threshold. Empty if there is none."""

    thresholds: Floats  # the smallest trigger above the split: "below" is trigger < threshold
    largest_below: Floats  # the threshold of those who write trigger <= threshold
    rows_below: Ints
    rows_above: Ints
    ssr_below: Floats
    ssr_above: Floats

    @property
    def ssr(self) -> Floats:
        return self.ssr_below + self.ssr_above


def trimmed_rows(rows: int, trim: float) -> int:
    """ceil(trim · rows), unmoved by rounding: 0.07 · 100 is 7."""
    return math.ceil(trim * rows - 1e-9)


def sweep(design: Floats, response: Floats, trigger: Floats, min_rows: int) -> Sweep:
    """Regress `response` on `design` [row, column] separately below and above each threshold.

    Every distinct trigger value is a candidate if it leaves `min_rows` on each side; ties are
    never split. The design holds its own constant, and may lose rank on either side.
    """
    order = np.argsort(trigger, kind="stable")
    ordered = trigger[order]
    splits = admissible_splits(ordered, min_rows)
    below, above = split_ssr(conditioned(design, response)[order], splits)
    return Sweep(ordered[splits], ordered[splits - 1], splits, len(order) - splits, below, above)


def admissible_splits(ordered_trigger: Floats, min_rows: int) -> Ints:
    """The row counts below each split of a sorted trigger that parts no tie."""
    splits = np.flatnonzero(ordered_trigger[1:] > ordered_trigger[:-1]) + 1
    return splits[(splits >= min_rows) & (splits <= len(ordered_trigger) - min_rows)]


def conditioned(design: Floats, response: Floats) -> Floats:
    """An orthonormal basis of the design, then the response's residual as the last column.

    Any subset of these rows has the SSR of the original ones, and their cross-products keep
    their digits however the columns were centred or scaled.
    """
    basis, _ = orthonormal_basis(design)
    return np.column_stack([basis, response - basis @ (response @ basis)])


def split_ssr(columns: Floats, splits: Ints) -> tuple[Floats, Floats]:
    """The SSR of the last column on the others, over the rows before and from each rising split."""
    # Each side sums its own rows: subtracting from the total would cancel a quiet side's digits.
    below = _prefix_ssr(np.ascontiguousarray(columns), np.ascontiguousarray(splits))
    above = _prefix_ssr(columns[::-1].copy(), len(columns) - splits[::-1])
    return below, above[::-1]


@kernel
def _prefix_ssr(columns: Floats, counts: Ints) -> Floats:
    width = columns.shape[1]
    sums = np.zeros((width, width))
    work = np.zeros((width, width))
    ssr = np.empty(len(counts))
    row = 0
    for candidate in range(len(counts)):
        while row < counts[candidate]:
            for i in range(width):
                for j in range(i + 1):
                    sums[i, j] += columns[row, i] * columns[row, j]
            row += 1
        ssr[candidate] = _eliminate(sums, work)
    return ssr


@kernel(inline="always")
def _eliminate(sums: Floats, work: Floats) -> float:
    """The SSR from the lower triangle of [X y]'[X y], by Gaussian elimination into `work`.

    A column that the earlier ones explain is skipped.
    """
    last = len(sums) - 1
    floor = 0.0
    for i in range(last):
        floor += PIVOT_TOLERANCE * sums[i, i]
    for i in range(last + 1):
        for j in range(i + 1):
            work[i, j] = sums[i, j]
    for pivot in range(last):
        if work[pivot, pivot] <= floor:
            continue
        inverse = 1.0 / work[pivot, pivot]
        for i in range(pivot + 1, last + 1):
            factor = work[i, pivot] * inverse
            for j in range(pivot + 1, i + 1):
                work[i, j] -= factor * work[j, pivot]
    return max(float(work[last, last]), 0.0)
