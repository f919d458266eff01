"""The lower tail of the next error, from a moving window of past errors."""

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.risk.past_forecasts import PastForecasts, error_window

FEWEST_INDEPENDENT_ERRORS = 8  # the outer quarter then holds two, the least that gives a tail mean
_TAIL_ERRORS = 25  # independent ones; their mean excess is then known to a fifth
_FENCE = 5  # interquartile ranges beyond the tail's edge: nine deviations out, for normal errors


def lower_tail(
    record: PastForecasts, errors: Floats, origins: Ints, probability: float
) -> tuple[Floats, Floats]:
    """At each rising origin, the next error's quantile and its mean below that; NaN on too few.

    Of n errors with overlap D, the j-th smallest stands at probability (j + (D−1)/2) / (n + D),
    which is how often a new error falls below it. Between them the quantile is linear. The k
    smallest are smoothed into an exponential tail. With its mean excess b estimated, a further
    excess x has probability (1 + x/(κb))^(−κ), where κ = k/D. A lone crash says little about the
    rest of the tail, so its part beyond a fence adds to the mean only.
    """
    if not len(origins):
        return np.empty(0), np.empty(0)
    window = error_window(record.horizon)
    stop = max(int(origins[0]) - record.horizon + 1, 0)
    first = errors[max(stop - window, 0) : stop].copy()
    first.sort()
    return _slide(errors, first, origins, record.horizon, window, record.overlap, probability)


@kernel
def _slide(
    errors: Floats,
    first: Floats,
    origins: Ints,
    horizon: int,
    window: int,
    overlap: float,
    probability: float,
) -> tuple[Floats, Floats]:
    """Keep the `window` errors that each origin knows in order, from the sorted `first` on."""
    quantiles, means = np.full(len(origins), np.nan), np.full(len(origins), np.nan)
    ordered, count = np.empty(window + 1), 0
    while count < len(first) and not np.isnan(first[count]):
        ordered[count] = first[count]
        count += 1
    row = max(origins[0] - horizon + 1, 0)
    for i in range(len(origins)):
        while row <= origins[i] - horizon:
            if not np.isnan(errors[row]):
                above = ordered[_rank(ordered, count, errors[row]) : count + 1]
                for rank in range(len(above) - 1, 0, -1):
                    above[np.uint64(rank)] = above[np.uint64(rank - 1)]
                above[0], count = errors[row], count + 1
            if row >= window and not np.isnan(errors[row - window]):
                above = ordered[_rank(ordered, count, errors[row - window]) : count]
                for rank in range(len(above) - 1):
                    above[rank] = above[rank + 1]
                count -= 1
            row += 1
        if count >= FEWEST_INDEPENDENT_ERRORS * overlap:
            quantiles[i], means[i] = _tail(ordered, count, overlap, probability)
    return quantiles, means


@kernel
def _rank(ordered: Floats, count: int, value: float) -> int:
    """How many of the first `count` lie below the value."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


@kernel
def _tail(ordered: Floats, count: int, overlap: float, probability: float) -> tuple[float, float]:
    rank = int(min(_TAIL_ERRORS * overlap, count / 4))
    step = 1 / (count + overlap)
    mass = (rank + (overlap + 1) / 2) * step  # below ordered[rank]
    # The quartiles coincide where most returns are stale; the two tails' edges then set the fence.
    quartiles = ordered[count - 1 - count // 4] - ordered[count // 4]
    fence = max(_FENCE * quartiles, ordered[count - 1 - rank] - ordered[rank])
    excess, beyond, outliers = 0.0, 0.0, 0
    for lower in range(rank):
        gap = ordered[rank] - ordered[lower]
        excess += min(gap, fence)
        beyond += max(gap - fence, 0.0)
        outliers += gap > fence
    shape, scale = rank / overlap, excess / overlap
    growth = max(mass / probability, 1.0) ** (1 / shape)
    quantile = ordered[rank] - scale * (growth - 1)
    mean = quantile - scale * growth / (shape - 1)
    while mass < probability:
        width = min(step, probability - mass)
        quantile = ordered[rank] + (ordered[rank + 1] - ordered[rank]) * width / step
        mean += ((ordered[rank] + quantile) / 2 - mean) * width / (mass + width)
        mass += step
        rank += 1
    return quantile, mean - beyond / max(probability / step, outliers)
