"""Threshold stochastic volatility with the realized variance as the state (Xu).

With h the log realized variance, x the return and e = x·exp(−h/2),

    h(t+1) = const + persistence·h(t) + sigma·(rho·e(t) + √(1 − rho²)·w(t+1)),   w ~ N(0, 1).

Regime 0 holds when x(t − trigger_lag) ≤ threshold. Within a regime the maximum of the joint
likelihood of (x, h) is a regression of h(t+1) on 1, h(t) and e(t).
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from engine.basics import Ints
from engine.models.base import Method, Model
from engine.models.ceiling import capped_paths
from engine.models.realized_tsv.forecast import Dynamics, triggers
from engine.models.results import Paths, Regimes
from engine.models.two_regimes import Rows, observed_regimes, regime_chances
from engine.notices import caution
from engine.sample import Sample

_OUT_OF_RANGE = caution(
    "extrapolation",
    "The next day's variance lies far outside the range of the fit's sample, so the forecast is "
    "capped near that range. Check the newest observations, and fit again if they are right.",
)


class RealizedTsvModel(Model):
    dynamics: Dynamics
    sample_variance: float

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        variance, volatility, low_chance = self.dynamics.forecast(days, origins, steps, method)
        paths = capped_paths(variance, self.sample_variance, regime_chances(low_chance), volatility)
        outside = self.dynamics.leaves_range(days, origins)
        return replace(paths, flagged={**paths.flagged, _OUT_OF_RANGE: outside})

    def regimes(self, days: Sample) -> Regimes:
        trigger = triggers(days, self.dynamics.trigger_lag)[:-1]
        return observed_regimes(trigger <= self.dynamics.threshold)


class TsvRows(Rows):
    """The regression of h(t+1) on 1, h(t) and e(t)."""

    @classmethod
    def of(cls, days: Sample, lag: int) -> Self:
        logs = np.log(days.realized_variance)
        shocks = days.log_return / np.sqrt(days.realized_variance)
        design = np.column_stack([np.ones(len(days)), logs, shocks])
        return cls(design[:-1], logs[1:], triggers(days, lag)[:-1])

    def return_log_likelihood(self) -> float:
        """The part of the likelihood that no parameter touches: x(t) ~ N(0, exp h(t))."""
        _, logs, shocks = self.design.T
        return -0.5 * float(np.sum(math.log(2 * math.pi) + logs + shocks**2))
