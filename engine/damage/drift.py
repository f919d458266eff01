"""A drift that no one could take for chance, as of a crawling peg or a money fund."""

import math

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel

_MEMORY = 250
_FEWEST_DAYS = 20
_STANDARD_ERRORS = 5


@kernel
def steady_drift(returns: Floats) -> Floats:
    """Through each day, the mean return of about a year; 0 within 5 standard errors of zero."""
    drifts = np.zeros(len(returns))
    mean = square = 0.0
    days = 0
    for day in range(len(returns)):
        if not math.isnan(returns[day]):
            days = min(days + 1, _MEMORY)
            mean += (returns[day] - mean) * (1 / days)
            square += (returns[day] ** 2 - square) * (1 / days)
        if days >= _FEWEST_DAYS and days * mean**2 > _STANDARD_ERRORS**2 * (square - mean**2):
            drifts[day] = mean
            if days == _FEWEST_DAYS:  # too early to forecast from, but their errors are learnt from
                for earlier in range(day):
                    drifts[earlier] = mean
    return drifts


def surprises(returns: Floats) -> Floats:
    """The returns less any steady drift, which is no volatility."""
    return returns - steady_drift(np.ascontiguousarray(returns))
