"""A fitted stochastic-volatility model, with or without a SETAR mean, and its forecasts."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from engine.basics import Floats, Frozen, Ints
from engine.compiler import kernel
from engine.models.base import Method, Model
from engine.models.ceiling import capped_paths
from engine.models.results import Paths, Regimes
from engine.models.setar.forecast import Batch, Day, draw_day, simulate, start_paths
from engine.models.setar.mean import SetarMean
from engine.models.sv.kernels import PERSISTENCE, Filtered, grid_filter
from engine.models.two_regimes import (
    observed_regimes,
    regime_chances,
)
from engine.sample import Sample


@dataclass(frozen=True)
class Observations:
    residuals: Floats
    squares: Floats
    low: Floats  # 1 in regime 0, else 0

    @classmethod
    def of(cls, returns: Floats, mean: SetarMean | None) -> Self:
        if mean is None:
            residuals, low = returns, np.zeros(len(returns))
        else:
            residuals, low = mean.residuals(mean.rows(returns)), mean.low(returns).astype(float)
        return cls(residuals, residuals**2, low)

    def pushes(self, low_share: float) -> Floats:
        """What the gap between the regimes' constants multiplies on each day."""
        return self.low - low_share


class LogVariance(Frozen):
    """h(t) − level = persistence·(h(t−1) − level) + gap·(low(t) − low_share) + sigma·η(t)."""

    level: float
    persistence: float
    sigma: float
    gap: float
    low_share: float
    nu: float | None

    @property
    def consts(self) -> tuple[float, float]:
        high = (1 - self.persistence) * self.level - self.gap * self.low_share
        return high + self.gap, high

    def filtered(
        self, observations: Observations, *, scored: bool = False, keep: Ints | None = None
    ) -> tuple[Filtered, Floats]:
        """The filter's output, and the known part of each day's log variance.

        Scores are for the level, the persistence, sigma, the gap if there are regimes, and 1/ν.
        """
        pushes = _discounted_sums(observations.pushes(self.low_share), self.persistence)
        known = self.level + self.gap * pushes
        slopes = None
        if scored:
            slopes = np.zeros((len(known), 3 + (self.low_share > 0) + (self.nu is not None)))
            slopes[:, 0] = 1
            if self.low_share > 0:
                slopes[1:, PERSISTENCE] = self.gap * _discounted_sums(pushes[:-1], self.persistence)
                slopes[:, 3] = pushes
        found = grid_filter(
            observations.squares, known, self.persistence, self.sigma, self.nu,
            slopes=slopes, keep=keep,
        )  # fmt: skip
        return found, known


class SvModel(Model):
    mean: SetarMean | None
    log_variance: LogVariance
    sample_variance: float
    maximum: LogVariance | None = None
    """The maximum of the likelihood, where the estimate is the particle filter's."""

    @property
    def first_origin(self) -> int:
        return 0 if self.mean is None else self.mean.lags - 1

    def regimes(self, days: Sample) -> Regimes | None:
        return None if self.mean is None else observed_regimes(self.mean.low(days.log_return))

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        returns = days.log_return[: origins.max(initial=self.first_origin) + 1]
        # The added day only gives the last origin a tomorrow: a prediction precedes its return.
        observations = Observations.of(np.append(returns, 0.0), self.mean)
        tomorrows = origins + (1 if self.mean is None else -self.first_origin)
        process = self.log_variance
        found, known = process.filtered(observations, keep=tomorrows)
        chances = None
        if self.mean is None:
            variance = self._without_regimes(found, steps, method)
        else:

            def run(batch: Batch, day: Day, variance: Floats, low_next: Floats) -> None:
                _run_batch(
                    batch, day, known[tomorrows], found.offsets, found.weights, process.consts[1],
                    process.gap, process.persistence, process.sigma, variance, low_next,
                )  # fmt: skip

            variance, low_chance = simulate(
                self.mean, process.nu, returns, origins, steps, method, run
            )
            chances = regime_chances(low_chance)
        variance[:, 0] = found.variances[tomorrows]
        return capped_paths(variance, self.sample_variance, chances)

    def _without_regimes(self, found: Filtered, steps: int, method: Method) -> Floats:
        """E exp h factors into what is left of tomorrow's state, and the shocks after it."""
        process = self.log_variance
        decay = process.persistence ** np.arange(steps)
        shocks = np.zeros(steps)
        if method.simulate:
            random, drawn = np.random.default_rng(method.seed), np.zeros(method.draws)
            for step in range(1, steps):
                drawn *= process.persistence
                drawn += process.sigma * random.standard_normal(method.draws)
                shocks[step] = math.log(np.mean(np.exp(drawn)))
        else:
            shocks[1:] = process.sigma**2 / 2 * np.cumsum(decay[:-1] ** 2)
        exponents = process.level + np.outer(found.offsets, decay) + np.minimum(shocks, 100)
        return found.weights @ np.exp(exponents)


@kernel
def _discounted_sums(values: Floats, discount: float) -> Floats:
    sums, total = np.empty(len(values)), 0.0
    for day in range(len(values)):
        total = discount * total + values[day]
        sums[day] = total
    return sums


@kernel(fastmath={"reassoc", "contract", "nnan", "ninf", "nsz"})
def _run_batch(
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
