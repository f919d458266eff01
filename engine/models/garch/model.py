"""GARCH(1,1) (Bollerslev 1986) and GJR-GARCH(1,1) (Glosten, Jagannathan and Runkle 1993).

r = μ + ε, ε = √h·z, and h′ = ω + (α + γ·1[ε<0])·ε² + β·h, with z normal or Student's t of unit
variance. GARCH is the case γ = 0.
"""

from typing import Self

import numpy as np

from engine.basics import Floats, Ints
from engine.models.base import Method, Model
from engine.models.ceiling import capped_paths
from engine.models.garch.kernels import ALPHA, BETA, GAMMA, MU, OMEGA, TAIL, variances
from engine.models.results import Paths
from engine.sample import Sample

# A window's estimate is a row: θ, the search's two variances, then the window's own figures.
_FIRST_VARIANCE, _NEXT_VARIANCE, SAMPLE_VARIANCE, COLUMNS = range(6, 10)


class GarchModel(Model):
    mu: float
    omega: float
    alpha: float
    beta: float
    gamma: float
    nu: float | None
    """Null for the normal distribution."""
    first_variance: float
    """h on the first day of the fit's sample."""
    sample_variance: float

    @classmethod
    def of(cls, row: Floats, converged: bool = True) -> Self:
        return cls(
            mu=row[MU],
            omega=row[OMEGA],
            alpha=row[ALPHA],
            beta=row[BETA],
            gamma=row[GAMMA],
            nu=1 / row[TAIL] if row[TAIL] else None,
            first_variance=row[_FIRST_VARIANCE],
            sample_variance=row[SAMPLE_VARIANCE],
            converged=converged,
        )

    @property
    def theta(self) -> Floats:
        tail = 0.0 if self.nu is None else 1 / self.nu
        return np.array([self.mu, self.omega, self.alpha, self.beta, self.gamma, tail])

    @property
    def persistence(self) -> float:
        return self.alpha + self.gamma / 2 + self.beta

    def variances(self, days: Sample) -> Floats:
        """h for each day, and for the day after the last."""
        return variances(np.array(days.log_return), self.theta, self.first_variance)

    def rows(self, next_variance: Floats) -> Floats:
        """This estimate as a row for each of some origins."""
        own = self.first_variance, next_variance, self.sample_variance
        return np.column_stack(np.broadcast_arrays(*self.theta, *own))

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        tomorrow = self.variances(days)[origins + 1]
        if not method.simulate:
            return expected_paths(self.rows(tomorrow), steps)
        # Each draw's h is linear in tomorrow's, so one set of draws serves every origin.
        rng = np.random.default_rng(method.seed)
        level, slope = np.zeros(method.draws), np.ones(method.draws)
        variance = np.empty((len(origins), steps))
        for step in range(steps):
            variance[:, step] = level.mean() + slope.mean() * tomorrow
            if self.nu is None:
                shocks = rng.standard_normal(method.draws)
            else:
                shocks = rng.standard_t(self.nu, method.draws) * np.sqrt(1 - 2 / self.nu)
            growth = (self.alpha + self.gamma * (shocks < 0)) * shocks**2 + self.beta
            level, slope = self.omega + growth * level, growth * slope
        return capped_paths(variance, self.sample_variance)


def expected_paths(rows: Floats, steps: int) -> Paths:
    """E h′ = ω + (α + γ/2 + β)·E h, since z is symmetric."""
    omega, persistence = rows[:, OMEGA], rows[:, ALPHA] + rows[:, GAMMA] / 2 + rows[:, BETA]
    variance = np.empty((len(rows), steps))
    variance[:, 0] = rows[:, _NEXT_VARIANCE]
    for step in range(1, steps):
        variance[:, step] = omega + persistence * variance[:, step - 1]
    return capped_paths(variance, rows[:, SAMPLE_VARIANCE])
