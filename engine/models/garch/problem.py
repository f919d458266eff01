"""The GARCH likelihood for the general optimiser and for the standard errors."""

from functools import cache

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress
from engine.estimation.likelihood import maximize
from engine.estimation.region import Region
from engine.models.garch.kernels import (
    ALPHA,
    BETA,
    GAMMA,
    MU,
    OMEGA,
    TAIL,
    daily_scores,
    first_variance,
)
from engine.models.garch.model import GarchModel
from engine.models.garch.rolling import MIN_OMEGA, STARTS
from engine.models.likelihood import Estimates, Problem
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START

_NAMES = {MU: "mu", OMEGA: "omega", ALPHA: "alpha", GAMMA: "gamma", BETA: "beta", TAIL: "nu"}


@cache
def space(asymmetric: bool, distribution: str) -> tuple[Ints, Region]:
    """The free parameters and their region: h stays positive, and persistence at most 1."""
    free = np.flatnonzero([True, True, True, True, asymmetric, distribution == "t"])
    lower = np.array([-np.inf, MIN_OMEGA, 0, 0, -np.inf, TAIL_BOUNDS[0]])
    upper = np.array([np.inf, np.inf, np.inf, np.inf, np.inf, TAIL_BOUNDS[1]])
    matrix = np.array([[0, 0, 1, 1, 0.5, 0], [0, 0, -1, 0, -1, 0]])[: 1 + asymmetric]
    return free, Region(lower[free], upper[free], matrix[:, free], [1, 0][: 1 + asymmetric])


class GarchProblem(Problem):
    """The likelihood of the free parameters, on returns of zero mean and unit variance."""

    def __init__(self, returns: Floats, asymmetric: bool, distribution: str) -> None:
        self.returns, self.mean, self.scale = returns, np.mean(returns), float(np.std(returns))
        if not self.scale > 1e-9 * abs(self.mean):
            raise InputError("log_return is constant, so there is nothing to fit. Check the data.")
        self.scaled = (returns - self.mean) / self.scale
        self.units = np.array([self.scale, self.scale**2, 1, 1, 1, 1])
        self.free, self.region = space(asymmetric, distribution)
        self.labels = [_NAMES[index] for index in self.free]
        self.constraints = ["the persistence", "alpha + gamma"][: 1 + asymmetric]

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        value, scores = daily_scores(self.scaled, self._filled(theta))
        return value, scores[:, self.free]

    def estimates(self, theta: Floats) -> Estimates:
        values = self._in_units(theta)
        return {
            (name, None): 1 / values[index] if index == TAIL else values[index]
            for index, name in _NAMES.items()
            if index in self.free
        }

    def theta(self, model: GarchModel) -> Floats:
        scaled = (model.theta - self.mean * np.eye(6)[MU]) / self.units
        return self.region.snapped(scaled[self.free])

    def maximum(self, progress: Progress) -> GarchModel:
        """For a sample on which the compiled Newton steps fail."""
        starts = [np.array([0, 1 - a - b, a, b, 0, TAIL_START])[self.free] for a, b in STARTS]
        best = maximize(self.likelihood, starts, self.region, progress=progress)
        values = self._in_units(best.theta)
        own = first_variance(self.returns, values), np.nan, float(np.mean(self.returns**2))
        return GarchModel.of(np.append(values, own), best.converged)

    def _in_units(self, theta: Floats) -> Floats:
        values: Floats = self._filled(theta) * self.units
        values[MU] += self.mean
        return values

    def _filled(self, theta: Floats) -> Floats:
        values = np.zeros(6)
        values[self.free] = theta
        return values
