"""Intervals for a realized variance, from the model's past ratios of realized to forecast."""

import math

import numpy as np

from engine.basics import Flags, Floats, InputError, Ints
from engine.compiler import kernel
from engine.risk.past_forecasts import PastForecasts, error_window, known_sums, trailing_mean
from engine.risk.tails import FEWEST_INDEPENDENT_ERRORS, lower_tail

# A squared return can be zero. Ratios under this count as this, and so does a bound: it becomes 0.
_SMALLEST_LOG_RATIO = math.log(1e-6)
_FEWEST_ERRORS = 20
_PRIOR_SQUARES = 50  # of the forecast's log height, at a slope of zero: about 100 independent days


def errors_needed(record: PastForecasts, level: float) -> int:
    """The fewest past errors that give an interval: a tail reaches at most tenfold beyond them."""
    independent = max(FEWEST_INDEPENDENT_ERRORS, round(0.2 / (1 - level)))
    return max(_FEWEST_ERRORS, math.ceil(independent * record.overlap))


def interval_ratios(record: PastForecasts, origins: Ints, level: float) -> tuple[Floats, Floats]:
    """Equal-tailed bounds of realized over forecast at each rising origin; NaN on too few errors.

    The error is ln(realized/forecast). Each is standardised by the mean error and the mean absolute
    deviation known at its origin, and the quantiles are scaled back by today's.
    """
    if not 0 < level < 1:
        raise InputError(f"An interval's level must lie between 0 and 1, such as 0.9, not {level}.")
    centre, spread, scores = record.once(_standardised_errors)
    below, _ = lower_tail(record, scores, origins, (1 - level) / 2)
    above, _ = lower_tail(record, -scores, origins, (1 - level) / 2)
    known = record.known(scores, origins)[1] >= errors_needed(record, level)
    return _ratios(centre, spread, origins, below, above, known)


@kernel
def _ratios(
    centre: Floats, spread: Floats, origins: Ints, below: Floats, above: Floats, known: Flags
) -> tuple[Floats, Floats]:
    lower, upper = np.full(len(origins), np.nan), np.full(len(origins), np.nan)
    for i, row in enumerate(origins):
        low, high = centre[row] + spread[row] * below[i], centre[row] - spread[row] * above[i]
        if known[i] and math.isfinite(math.exp(high)):
            lower[i] = math.exp(low) if low > _SMALLEST_LOG_RATIO else 0.0
            upper[i] = math.exp(high)
    return lower, upper


def _standardised_errors(record: PastForecasts) -> tuple[Floats, Floats, Floats]:
    """Each row's centre, its spread, and its error measured by the two."""
    logs = np.log(record.usable_forecasts())
    with np.errstate(divide="ignore"):
        errors = np.maximum(np.log(record.past_variances()) - logs, _SMALLEST_LOG_RATIO)
    horizon, memory, start_up = record.horizon, record.memory, errors_needed(record, 0.0)
    centre = trailing_mean(errors, horizon, memory, start_up)
    errors -= centre
    spread = np.maximum(trailing_mean(np.abs(errors), horizon, memory, start_up), 1e-12)
    prior = _PRIOR_SQUARES * record.overlap
    spread *= np.exp(
        _widening(logs, errors / spread, horizon, memory, error_window(horizon), prior)
    )
    return centre, spread, errors / spread


@kernel
def _widening(
    logs: Floats, scores: Floats, horizon: int, memory: int, window: int, prior: float
) -> Floats:
    """The log of a factor on each spread, since a forecast far above its recent mean errs by more.

    It is a ridge regression of the known relative deviations on that height, in logs.
    """
    heights, rows = trailing_mean(logs, 0, memory, 1), np.arange(len(logs))
    products, squares = np.empty(len(logs)), np.empty(len(logs))
    for row in rows:
        heights[row] = logs[row] - heights[row]
        products[row] = (abs(scores[row]) - 1) * heights[row]
        squares[row] = 0.0 if math.isnan(products[row]) else heights[row] ** 2
    above = known_sums(products, rows, horizon, window)[0]
    below = known_sums(squares, rows, horizon, window)[0]
    for row in rows:
        widening = above[row] / (below[row] + prior) * heights[row]
        heights[row] = np.minimum(np.maximum(widening, -math.log(2)), math.log(2))
    return heights
