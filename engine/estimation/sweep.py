"""Least squares on both sides of every candidate threshold, from running cross-products."""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.estimation.least_squares import orthonormal_basis

# A pivot under this share of the trace is rounding error: its column adds nothing on that side.
PIVOT_TOLERANCE = 1e-13
_LANES = 64  # rows that are solved side by side, in vector instructions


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
    below, above = split_ssr(conditioned(design, response), order, splits)
    return Sweep(ordered[splits], ordered[splits - 1], splits, len(order) - splits, below, above)


def admissible_splits(ordered_trigger: Floats, min_rows: int) -> Ints:
    """The row counts below each split of a sorted trigger that parts no tie."""
    fewest = max(min_rows, 1)
    inner = ordered_trigger[fewest - 1 : max(len(ordered_trigger) - fewest + 1, 0)]
    return (inner[1:] > inner[:-1]).nonzero()[0] + fewest


def conditioned(design: Floats, response: Floats) -> Floats:
    """An orthonormal basis of the design, then the response's residual as the last column.

    Any subset of these rows has the SSR of the original ones, and their cross-products keep
    their digits however the columns were centred or scaled.
    """
    basis, _ = orthonormal_basis(design)
    return np.column_stack([basis, response - basis @ (response @ basis)])


def split_ssr(columns: Floats, order: Ints, splits: Ints) -> tuple[Floats, Floats]:
    """The SSR of the last column on the others, over the rows before and from each rising split.

    The splits count the rows that `order` lists.
    """
    # Each side sums its own rows: subtracting from the total would cancel a quiet side's digits.
    columns, above = np.ascontiguousarray(columns), len(order) - splits
    downwards = order[::-1][: above[0] if len(above) else 0].copy()
    return _prefix_ssr(columns, order)[splits], _prefix_ssr(columns, downwards)[above]


@kernel
def _prefix_ssr(columns: Floats, rows: Ints) -> Floats:
    """Entry n is the SSR over the first n of `rows`."""
    count, width = len(rows), columns.shape[1]
    sums = np.zeros((width, width))
    block = np.zeros((width, _LANES))
    work = np.zeros((width, width, _LANES))
    scratch = np.zeros((2, _LANES))
    ssr = np.zeros(count + 1)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for lane in range(lanes):
            row = rows[start + lane]
            for i in range(width):
                block[i, lane] = columns[row, i]
        for i in range(width):
            for j in range(i + 1):
                total = sums[i, j]
                for lane in range(lanes):
                    total += block[i, lane] * block[j, lane]
                    work[i, j, lane] = total
                sums[i, j] = total
        _eliminate(work, lanes, scratch[0], scratch[1])
        for lane in range(lanes):
            ssr[start + lane + 1] = max(work[width - 1, width - 1, lane], 0.0)
    return ssr


@kernel(inline="always")
def _eliminate(work: Floats, lanes: int, floor: Floats, inverse: Floats) -> None:
    """Gaussian elimination of each lane's lower triangle of [X y]'[X y]; the corner is the SSR.

    A column that the earlier ones explain is skipped.
    """
    last = len(work) - 1
    for lane in range(lanes):
        floor[lane] = 0.0
    for i in range(last):
        for lane in range(lanes):
            floor[lane] += PIVOT_TOLERANCE * work[i, i, lane]
    for pivot in range(last):
        for lane in range(lanes):
            size = work[pivot, pivot, lane]
            inverse[lane] = 0.0 if size <= floor[lane] else 1.0 / size
        for i in range(pivot + 1, last + 1):
            for j in range(pivot + 1, i + 1):
                for lane in range(lanes):
                    work[i, j, lane] -= work[i, pivot, lane] * inverse[lane] * work[j, pivot, lane]
