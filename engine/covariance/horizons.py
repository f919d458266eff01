"""A member's variance beyond the next day: it returns to the mean of about the last year."""

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel

_LEVEL_DAYS = 360  # the mean age of the days in that mean
_LARGEST_SCORE = 12.0  # a jump out of a dead calm is not replayed at the volatility that it caused


def mean_variances(volatility: Floats) -> Floats:
    """By member, from the volatilities [member, day]."""
    weights = np.exp(np.arange(volatility.shape[1])[::-1] * np.log1p(-1 / _LEVEL_DAYS))
    return np.asarray(np.einsum("it,it,t->i", volatility, volatility, weights / weights.sum()))


def variance_paths(variances: Floats, means: Floats, horizon: int) -> Floats:
    """[member, day ahead], from the next day's variances."""
    return np.asarray(means[:, None] + np.outer(variances - means, persistence(horizon)))


def run_scores(scores: Floats, volatility: Floats, horizon: int) -> Floats:
    """[member, origin]: the return of the next `horizon` days over its forecast volatility."""
    if horizon == 1:
        return np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    return _run_scores(scores, volatility, horizon, persistence(horizon).mean())


def persistence(horizon: int) -> Floats:
    """The share of a variance's distance from its mean that is left on each day ahead."""
    steps = np.arange(horizon)
    return np.asarray(0.2 * 0.8**steps + 0.8 * 0.992**steps)


@kernel
def _run_scores(scores: Floats, volatility: Floats, horizon: int, kept: float) -> Floats:
    members, count = scores.shape
    runs = np.empty((members, max(count - horizon + 1, 0)))
    totals, variances = np.zeros(count + 1), np.empty(count)
    for member in range(members):
        total = squares = weight = 0.0
        for day in range(count):
            scale = volatility[member, day]
            totals[day + 1] = total = total + scores[member, day] * scale
            squares = (1 - 1 / _LEVEL_DAYS) * squares + scale**2
            weight = (1 - 1 / _LEVEL_DAYS) * weight + 1
            variances[day] = horizon * (kept * scale**2 + (1 - kept) * squares / weight)
        for day in range(runs.shape[1]):
            score = (totals[day + horizon] - totals[day]) / np.sqrt(variances[day])
            runs[member, day] = min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE)
    return runs
