"""h(t+1) = decay·h(t) + (1 − decay)·r(t)², with a mean return of zero (RiskMetrics 1996)."""

import numpy as np

from engine.basics import Floats, Ints
from engine.estimation.smoothing import discounted_sums
from engine.models.base import Method, Model
from engine.models.results import Paths
from engine.sample import Sample

_LEAST_VARIANCE = 1e-20  # a long run of zero returns would otherwise underflow


class EwmaModel(Model):
    decay: float
    first_variance: float
    """h on the first day of the fit's sample."""

    def variances(self, days: Sample) -> Floats:
        """h for each day, and for the day after the last."""
        news = np.append(self.first_variance, (1 - self.decay) * days.log_return**2)
        return np.maximum(discounted_sums(news, self.decay), _LEAST_VARIANCE)

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        """Every later day expects tomorrow's variance, so there is nothing to simulate."""
        variance = np.repeat(self.variances(days)[origins + 1, None], steps, axis=1)
        return Paths(np.sqrt(variance), variance)
