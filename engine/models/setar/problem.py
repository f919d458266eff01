"""The joint likelihood of the mean and the variance, given the orders and the threshold."""

import numpy as np

from engine.basics import Floats
from engine.estimation.region import Region
from engine.models.likelihood import Estimates, Problem
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START, density_constant
from engine.models.setar.kernels import recurse
from engine.models.setar.mean import SetarMean
from engine.models.setar.model import SetarTgarchModel

MAX_PERSISTENCE = 0.999
_STARTS = ((0.02, 0.12, 0.9, 0.02, 0.03, 0.9), (0.3, 0.2, 0.5, 0.3, 0.2, 0.5))


class SetarProblem(Problem):
    """The likelihood of returns scaled to unit variance. θ is the mean, the dynamics, then 1/ν."""

    constraints = ("the persistence",)

    def __init__(self, mean: SetarMean, returns: Floats, student: bool) -> None:
        rows = mean.rows(returns)
        self.mean, self.student = mean, student
        self.scale = float(np.std(rows.response))
        self.low = mean.low(returns)
        self.width = sum(mean.orders) + 2

        self.units = np.ones(self.width + 6 + student)
        self.units[[0, mean.orders[0] + 1]] = self.scale
        self.units[[self.width, self.width + 3]] = self.scale**2
        self.regressors = mean.regressors(rows) * self.units[: self.width] / self.scale
        self.response = rows.response / self.scale

        self.average = np.zeros(len(self.units))  # of the regimes' alpha + beta
        self.average[self.width :][:6] = [0, 0.5, 0.5] * 2
        self.limit_persistence(MAX_PERSISTENCE)

    def limit_persistence(self, limit: float) -> None:
        bounds = [
            *[(-np.inf, np.inf)] * self.width,
            *[(1e-6, 10), (0, 2), (0, 2)] * 2,
            *[TAIL_BOUNDS] * self.student,
        ]
        lower, upper = np.array(bounds).T
        self.limit, self.region = limit, Region(lower, upper, [self.average], [limit])

    def calm_absorbs(self, theta: Floats) -> bool:
        """A low variance never reaches a threshold away from zero, so one omega holds it up."""
        calm_omega = self.width + 3 * (self.mean.threshold < 0)
        return self.mean.threshold != 0 and bool(self.region.on_bound(theta)[calm_omega])

    def starts(self) -> list[Floats]:
        mean = np.concatenate(self.mean.coefficients) / self.units[: self.width]
        return [np.concatenate([mean, start, [TAIL_START] * self.student]) for start in _STARTS]

    def theta(self, model: SetarTgarchModel) -> Floats:
        mean = model.mean if model.mean.orders == self.mean.orders else self.mean
        tail = [1 / model.nu if model.nu else TAIL_START] * self.student
        theta: Floats = np.concatenate([*mean.coefficients, *model.dynamics, tail]) / self.units
        return theta

    def model(self, theta: Floats, converged: bool = True) -> SetarTgarchModel:
        values = theta * self.units
        return SetarTgarchModel(
            converged=converged,
            mean=self.mean.with_coefficients(values[: self.width]),
            dynamics=values[self.width :][:6].reshape(2, 3).tolist(),
            nu=1 / theta[-1] if self.student else None,
            sample_variance=self.scale**2,
            persistence_limit=self.limit,
        )

    def estimates(self, theta: Floats) -> Estimates:
        return self.model(theta).estimates()

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        residuals = self.response - self.regressors @ theta[: self.width]
        dynamics = theta[self.width :][:6].reshape(2, 3)
        scores = np.zeros((len(residuals), len(theta)))
        variances = recurse(residuals, self.low, dynamics, 1.0, self.regressors, scores)
        squares = residuals**2 / variances
        nu = 1 / theta[-1] if self.student else None
        constant, constant_slope = density_constant(nu)
        if nu is None:
            penalties, weights = squares, np.ones(len(squares))
        else:
            stretch = np.log1p(squares / (nu - 2))
            penalties, weights = (nu + 1) * stretch, (nu + 1) / (nu - 2 + squares)
        scores *= (0.5 * (weights * squares - 1) / variances)[:, None]
        scores[:, : self.width] += (weights * residuals / variances)[:, None] * self.regressors
        if nu is not None:
            by_nu = constant_slope + 0.5 * (weights * squares / (nu - 2) - stretch)
            scores[:, -1] = -nu * nu * by_nu
        return float(np.sum(constant - 0.5 * (np.log(variances) + penalties))), scores
