"""The likelihood of the log variance's parameters, and the two ways to estimate them."""

import math
from itertools import compress

import numpy as np

from engine.basics import Floats, Progress
from engine.estimation.likelihood import Maximum, maximize
from engine.estimation.region import Region
from engine.models.likelihood import Estimates, Problem
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START
from engine.models.sv.model import LogVariance, Observations
from engine.models.sv.particle import particle_filter, prior_cloud

BOUNDS = np.array([(-20, 10), (0, 0.9995), (0.005, 2.5), (-5, 5), TAIL_BOUNDS])
_LABELS = ("the average level", "persistence", "sigma", "the gap between the regimes' const", "nu")
_STARTS = ((0.98, 0.15), (0.9, 0.35), (0.4, 0.8), (0.9, 0.05))  # persistence, sigma
_TOLERANCE = 1e-7  # above the grid's quadrature error


class SvProblem(Problem):
    """The likelihood of residuals scaled to unit variance.

    θ is the level, the persistence, sigma, the gap if there are regimes, and 1/ν for t shocks.
    """

    def __init__(self, observations: Observations, student: bool) -> None:
        variance = float(np.mean(observations.squares))
        self.scale, self.shift = math.sqrt(variance), math.log(variance)
        self.scaled = Observations(
            observations.residuals / self.scale, observations.squares / variance, observations.low
        )
        self.student, self.low_share = student, float(np.mean(observations.low))
        self.free = np.array([True, True, True, self.low_share > 0, student])
        self.region = Region(*BOUNDS[self.free].T)
        self.labels = list(compress(_LABELS, self.free))

    def process(self, theta: Floats, shift: float = 0.0) -> LogVariance:
        return LogVariance(
            level=theta[0] + shift,
            persistence=theta[1],
            sigma=theta[2],
            gap=theta[3] if self.low_share else 0.0,
            low_share=self.low_share,
            nu=1 / theta[-1] if self.student else None,
        )

    def theta(self, process: LogVariance) -> Floats:
        level, tail = process.level - self.shift, 1 / process.nu if process.nu else TAIL_START
        values: Floats = np.array([level, process.persistence, process.sigma, process.gap, tail])
        return values.compress(self.free)

    def likelihood(self, theta: Floats, scored: bool = True) -> tuple[float, Floats]:
        found, _ = self.process(theta).filtered(self.scaled, scored=scored)
        return float(found.log_densities.sum()), found.scores

    def maximum(self, warm: Floats | None, progress: Progress) -> Maximum:
        """Climb from the warm start, or else from the likeliest start, until one converges."""

        def climb(start: Floats) -> Maximum:
            return maximize(
                self.likelihood, [start], self.region,
                progress=progress, max_iterations=100, tolerance=_TOLERANCE,
            )  # fmt: skip

        if warm is not None and (found := climb(warm)).converged:
            return found
        # A median is safe from zeros and crashes; that of ln χ²(1) is −0.79.
        level = math.log(max(float(np.median(self.scaled.squares)), 1e-8)) + 0.79
        starts = [np.array([level, *pair, 0, TAIL_START])[self.free] for pair in _STARTS]
        starts.sort(key=lambda start: -self.likelihood(start, scored=False)[0])
        best = climb(starts[0])
        if not best.converged:
            best = max(best, climb(starts[1]), key=lambda found: found.log_likelihood)
        return best

    def posterior_mean(self, particles: int, seed: int, progress: Progress) -> Floats:
        random = np.random.default_rng(seed)
        cloud = prior_cloud(particles, self.low_share > 0, random)
        pushes = self.scaled.pushes(self.low_share)
        found = particle_filter(self.scaled.squares, pushes, self.student, cloud, random, progress)
        return self.region.nearest(found.parameters[self.free].mean(axis=1))

    def estimates(self, theta: Floats) -> Estimates:
        process = self.process(theta, self.shift)
        regimes = (0, 1) if self.low_share else (None,)
        table = {("const", regime): process.consts[regime or 0] for regime in regimes}
        table |= {("persistence", None): process.persistence, ("sigma", None): process.sigma}
        return table | ({} if process.nu is None else {("nu", None): process.nu})
