"""Each member's closest companion, which stands in for it on the days that it lacks."""

from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel

_DAYS = 250
_FEWEST_DAYS = 5
_DOUBT_DAYS = 15  # the best of many fits on few days is partly luck
_BLOCK = 256  # members searched at once, so that no members × members array is ever held


@dataclass(frozen=True)
class Links:
    """[kind, member], where kind 0 looks among all others and kind 1 among the more senior."""

    other: Ints  # −1 if none shares enough days
    fit: Floats  # the squared correlation of their returns, lowered for few days
    scale: Floats  # the member's volatility over the other's


def find_links(clean: Floats, ranks: Ints) -> Links:
    """From returns [member, day] that are NaN unless they span one day. Rank 0 is most senior."""
    recent = clean[:, -_DAYS:]
    seen = (~np.isnan(recent)).astype(np.float32)
    values = np.where(seen > 0, recent, 0).astype(np.float32)
    squares, count = values**2, len(values)
    other, fit, scale = np.full((2, count), -1), np.zeros((2, count)), np.ones((2, count))
    for start in range(0, count, _BLOCK):
        rows, rest = slice(start, start + _BLOCK), slice(0, start + _BLOCK)
        sums = (
            values[rows] @ values[rest].T,
            squares[rows] @ seen[rest].T,
            seen[rows] @ squares[rest].T,
            seen[rows] @ seen[rest].T,
        )
        _keep_best(sums, start, ranks, other, fit, scale)
    return Links(other, fit, scale)


@kernel
def _keep_best(
    sums: tuple[np.ndarray, ...], start: int, ranks: Ints, other: Ints, fit: Floats, scale: Floats
) -> None:
    products, own, theirs, days = sums
    for row in range(len(products)):
        for column in range(start + row):
            shared = days[row, column]
            if shared < _FEWEST_DAYS:
                continue
            first, second = np.float64(own[row, column]), np.float64(theirs[row, column])
            unexplained = max(1 - np.float64(products[row, column]) ** 2 / (first * second), 0.0)
            found = 1 - unexplained * (shared + _DOUBT_DAYS) / (shared - 3)
            for member, companion in ((start + row, column), (column, start + row)):
                for kind in range(1 + (ranks[companion] < ranks[member])):
                    if found > fit[kind, member]:
                        other[kind, member], fit[kind, member] = companion, found
                        scale[kind, member] = np.sqrt(first / second)
                first, second = second, first
