"""Simulated log variances, for the model whose regimes leave no closed form."""

import math

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.models.setar.forecast import Batch, Day, draw_day, start_paths


@kernel(fastmath={"reassoc", "contract", "nnan", "ninf", "nsz"})
def run_batch(
    batch: Batch,
    day: Day,
    known: Floats,
    offsets: Floats,
    weights: Floats,
    const: float,
    gap: float,
    persistence: float,
    sigma: float,
    variance: Floats,
    low_next: Floats,
) -> None:
    """Each day the paths' log variances are moved to their exact mean and variance, given the day
    before. They start at the quantiles of the filter's prediction."""
    size = len(day.volatility)
    logs = np.empty(size)
    volatility, low, low_chance = day.volatility, day.low, day.low_chance
    for origin in range(len(known)):
        start_paths(batch, day, origin)
        centre = spread = reached = 0.0
        filled = 0
        for point in range(len(offsets)):
            centre += weights[origin, point] * offsets[point]
            spread += weights[origin, point] * offsets[point] ** 2
            reached += weights[origin, point] * size
            while filled < size and filled + 0.5 < reached:
                logs[filled] = offsets[point]
                filled += 1
        spread, centre = spread - centre**2, centre + known[origin]

        for step in range(variance.shape[1]):
            _centre(logs, spread)
            root, total = math.exp(centre / 2), 0.0
            for path in range(size):
                volatility[path] = root * _exp(logs[path] / 2)
                total += volatility[path] ** 2
            variance[origin, step] += total / size
            draw_day(batch, day, step)

            shocks = batch.variance_shocks[step]
            chance = covariance = 0.0
            for path in range(size):
                chance += low_chance[path] / size
                covariance += low_chance[path] * logs[path] / size
                logs[path] = persistence * logs[path] + gap * low[path] + sigma * shocks[path]
            low_next[origin, step] += chance
            centre = const + persistence * centre + gap * chance
            spread = persistence**2 * spread + 2 * persistence * gap * covariance
            spread += gap**2 * chance * (1 - chance) + sigma**2


@kernel(fastmath={"reassoc", "contract"})
def _centre(values: Floats, variance: float) -> None:
    """Shift and stretch the values to a mean of zero and the given variance."""
    size, mean, square = len(values), 0.0, 0.0
    for path in range(size):
        mean += values[path] / size
        square += values[path] ** 2 / size
    stretch = math.sqrt(max(variance, 0.0) / max(square - mean**2, 1e-12))
    for path in range(size):
        values[path] = (values[path] - mean) * stretch


@kernel(inline="always")
def _exp(value: float) -> float:
    """exp to six digits within ±8, and clipped at ±32. Unlike the library's, it vectorises."""
    x = min(max(value / 32, -1.0), 1.0)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(5):
        y *= y
    return y
