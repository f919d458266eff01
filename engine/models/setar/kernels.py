"""The threshold GARCH recursion, on the data and on simulated paths."""

import math

import numpy as np

from engine.basics import Flags, Floats
from engine.compiler import kernel
from engine.models.setar.forecast import Batch, Day, draw_day, start_paths

_SPLIT_EVERY = 16


@kernel
def recurse(
    residuals: Floats,
    low: Flags,
    dynamics: Floats,
    initial: float,
    regressors: Floats,
    slopes: Floats,
) -> Floats:
    """Each day's variance. `slopes`, unless it has no columns, gets the derivatives."""
    variances = np.empty(len(residuals))
    variances[0] = initial
    width = regressors.shape[1]
    for day in range(1, len(residuals)):
        regime = 0 if low[day] else 1
        omega, alpha, beta = dynamics[regime, 0], dynamics[regime, 1], dynamics[regime, 2]
        residual = residuals[day - 1]
        variances[day] = omega + alpha * residual**2 + beta * variances[day - 1]
        if slopes.shape[1]:
            for k in range(width + 6):
                slopes[day, k] = beta * slopes[day - 1, k]
            for k in range(width):
                slopes[day, k] -= 2 * alpha * residual * regressors[day - 1, k]
            slopes[day, width + 3 * regime] += 1
            slopes[day, width + 3 * regime + 1] += residual**2
            slopes[day, width + 3 * regime + 2] += variances[day - 1]
    return variances


@kernel(fastmath={"reassoc", "contract", "nnan", "ninf", "nsz"})
def run_batch(
    batch: Batch,
    day: Day,
    first: Floats,
    dynamics: Floats,
    variance: Floats,
    low_next: Floats,
) -> None:
    """E h(t+1) = E omega + growth·E h(t). The paths give only the growth, an average weighted by
    h(t): their own mean would be ruled by a few draws, since h often has no finite variance."""
    omega_low, alpha_low, beta_low = dynamics[0, 0], dynamics[0, 1], dynamics[0, 2]
    omega_high, alpha_high, beta_high = dynamics[1, 0], dynamics[1, 1], dynamics[1, 2]
    volatility, low, low_chance, low_share = day.volatility, day.low, day.low_chance, day.low_share
    size = len(volatility)
    weights = np.empty(size)  # they sum to one
    for origin in range(len(first)):
        start_paths(batch, day, origin)
        expected = first[origin]
        for path in range(size):
            volatility[path], weights[path] = math.sqrt(expected), 1 / size
        for step in range(variance.shape[1]):
            variance[origin, step] += expected
            if step % _SPLIT_EVERY == _SPLIT_EVERY - 1:
                _split_paths(day, weights)
            draw_day(batch, day, step)
            shocks = batch.return_shocks[step]
            total = chance = weighted_chance = weighted_share = 0.0
            for path in range(size):
                now, square = volatility[path] ** 2, shocks[path] ** 2
                total += weights[path] * now
                chance += weights[path] * low_chance[path]
                weighted_chance += weights[path] * now * low_chance[path]
                weighted_share += weights[path] * now * low_share[path]
                after_low = omega_low + (alpha_low * square + beta_low) * now
                after_high = omega_high + (alpha_high * square + beta_high) * now
                after = after_low if low[path] else after_high
                volatility[path] = math.sqrt(min(after, 1e100))
            growth = alpha_high + beta_high
            growth += (alpha_low - alpha_high) * weighted_share / total
            growth += (beta_low - beta_high) * weighted_chance / total
            omega = omega_high + (omega_low - omega_high) * chance
            expected = omega + growth * expected
            low_next[origin, step] += chance


@kernel
def _split_paths(day: Day, weights: Floats) -> None:
    """Resample so that half the paths follow the variance, whose mass drifts to a few of them."""
    size, total = len(weights), 0.0
    for path in range(size):
        total += weights[path] * day.volatility[path] ** 2
    parents = np.empty(size, np.uint32)
    parent, reached = -1, 0.0
    for path in range(size):
        while reached <= (path + 0.5) / size and parent < size - 1:
            parent += 1
            reached += weights[parent] * (1 + day.volatility[parent] ** 2 / total) / 2
        parents[path] = parent
    volatility, low, history = day.volatility.copy(), day.low.copy(), day.history.copy()
    mass = 0.0
    for path in range(size):
        day.volatility[path], day.low[path] = volatility[parents[path]], low[parents[path]]
        weights[path] = 1 / (1 + day.volatility[path] ** 2 / total)
        mass += weights[path]
    for path in range(size):
        weights[path] /= mass
    for lag in range(len(history)):
        for path in range(size):
            day.history[lag, path] = history[lag, parents[path]]
