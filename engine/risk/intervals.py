"""Intervals for a realized variance, from the model's past ratios of realized to forecast."""

import math

import numpy as np

from engine.basics import Floats, InputError, Ints
from engine.risk.past_forecasts import PastForecasts, trailing_mean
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
    lower = centre[origins] + spread[origins] * below
    with np.errstate(over="ignore"):
        upper = np.exp(centre[origins] - spread[origins] * above)
    known = record.known_count(scores, origins) >= errors_needed(record, level)
    known &= np.isfinite(upper)
    lower = np.where(lower > _SMALLEST_LOG_RATIO, np.exp(lower), 0.0)
    return np.where(known, lower, np.nan), np.where(known, upper, np.nan)


def _standardised_errors(record: PastForecasts) -> tuple[Floats, Floats, Floats]:
    """Each row's centre, its spread, and its error measured by the two."""
    forecasts = record.usable_forecasts()
    with np.errstate(divide="ignore"):
        errors = np.maximum(np.log(record.past_variances() / forecasts), _SMALLEST_LOG_RATIO)
    start_up = errors_needed(record, 0.0)
    centre = trailing_mean(errors, record.horizon, record.memory, start_up)
    deviations = np.abs(errors - centre)
    spread = np.maximum(trailing_mean(deviations, record.horizon, record.memory, start_up), 1e-12)
    spread *= _widening(record, forecasts, deviations / spread)
    return centre, spread, (errors - centre) / spread


def _widening(record: PastForecasts, forecasts: Floats, deviations: Floats) -> Floats:
    """A factor on each row's spread, since a forecast far above its recent mean errs by more.

    It is a ridge regression of the known relative deviations on that height, in logs.
    """
    height = np.log(forecasts)
    height -= trailing_mean(height, 0, record.memory, 1)
    rows, products = np.arange(len(height)), (deviations - 1) * height
    squares = record.known_total(np.where(np.isnan(products), 0.0, height**2), rows)
    slope = record.known_total(products, rows) / (squares + _PRIOR_SQUARES * record.overlap)
    return np.exp(np.clip(slope * height, -math.log(2), math.log(2)))
