"""A fitted stochastic-volatility model, with or without a SETAR mean, and its forecasts."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from engine.basics import Floats, Frozen, Ints
from engine.estimation.smoothing import discounted_sums
from engine.models.base import Method, Model
from engine.models.ceiling import capped_paths
from engine.models.results import Paths, Regimes
from engine.models.setar.forecast import Batch, Day, simulate
from engine.models.setar.mean import SetarMean
from engine.models.sv.forecast import run_batch
from engine.models.sv.kernels import PERSISTENCE, Filtered, grid_filter
from engine.models.two_regimes import observed_regimes, regime_chances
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
        pushes = discounted_sums(observations.pushes(self.low_share), self.persistence)
        known = self.level + self.gap * pushes
        slopes = None
        if scored:
            slopes = np.zeros((len(known), 3 + (self.low_share > 0) + (self.nu is not None)))
            slopes[:, 0] = 1
            if self.low_share > 0:
                slopes[1:, PERSISTENCE] = self.gap * discounted_sums(pushes[:-1], self.persistence)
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
                run_batch(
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
