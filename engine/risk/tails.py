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
    stops = np.maximum(origins - record.horizon + 1, 0).astype(np.int64)
    first = errors[max(stops[0] - window, 0) : stops[0]]
    first = np.sort(first[~np.isnan(first)])
    return _slide(errors, first, stops, window, record.overlap, float(probability))


@kernel
def _slide(
    errors: Floats, first: Floats, stops: Ints, window: int, overlap: float, probability: float
) -> tuple[Floats, Floats]:
    """Keep the `window` errors before each stop in order, starting from the sorted `first`."""
    quantiles, means = np.full(len(stops), np.nan), np.full(len(stops), np.nan)
    ordered, count = np.empty(window + 1), len(first)
    for rank in range(count):
        ordered[rank] = first[rank]
    row = stops[0]
    for i in range(len(stops)):
        while row < stops[i]:
            if not np.isnan(errors[row]):
                rank = count
                while rank > 0 and ordered[rank - 1] > errors[row]:
                    ordered[rank] = ordered[rank - 1]
                    rank -= 1
                ordered[rank] = errors[row]
                count += 1
            if row >= window and not np.isnan(errors[row - window]):
                count -= 1
                rank, carried = count, ordered[count]
                while carried != errors[row - window]:
                    rank -= 1
                    carried, ordered[rank] = ordered[rank], carried
            row += 1
        if count >= FEWEST_INDEPENDENT_ERRORS * overlap:
            quantiles[i], means[i] = _tail(ordered, count, overlap, probability)
    return quantiles, means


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
