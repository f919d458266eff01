"""A SETAR mean with a threshold GARCH(1,1) variance (Li and Li 1996; Márquez and others 2006).

    h(t) = omega + alpha·y(t−1)² + beta·h(t−1),

where y is the mean's residual and every coefficient is that of the regime which r(t−1) picks.
Given the orders and the threshold, the mean and the variance are estimated together.
"""

import math
from typing import ClassVar, Literal, Self

import numpy as np

from engine.basics import Floats, Ints, Progress
from engine.estimation.likelihood import Region, covariance, maximize, maximize_from
from engine.models.base import Basis, Method, Model, Spec
from engine.models.ceiling import capped_paths
from engine.models.likelihood_tables import (
    PERSISTENCE_AT_LIMIT,
    Estimates,
    estimate_notices,
    label,
    likelihood_statistics,
    parameter_table,
)
from engine.models.results import Description, Paths, Regimes
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START, density_constant, tail_notices
from engine.models.setar.forecast import Batch, Day, simulate
from engine.models.setar.kernels import recurse, run_batch
from engine.models.setar.mean import SetarMean, SetarOptions
from engine.models.two_regimes import (
    edge_notices,
    observed_regimes,
    regime_chances,
)
from engine.notices import caution
from engine.sample import Sample

_NAMES = ("omega", "alpha", "beta")
_MAX_PERSISTENCE = 0.999
_TIGHTENINGS = 12
_ABSORBING = caution(
    "variance_can_die_out",
    "omega is zero in the regime of calm days, so the variance can die out and long horizons run "
    "low. Set threshold to 0, or fit a longer sample.",
)
_STARTS = ((0.02, 0.12, 0.9, 0.02, 0.03, 0.9), (0.3, 0.2, 0.5, 0.3, 0.2, 0.5))


class SetarTgarchModel(Model):
    mean: SetarMean
    dynamics: tuple[tuple[float, ...], ...]
    """Each regime's omega, alpha and beta."""
    nu: float | None
    sample_variance: float
    """Also the variance of the first day."""
    persistence_limit: float
    """The bound that the fit put on the mean of the regimes' alpha + beta."""

    @property
    def first_origin(self) -> int:
        return self.mean.lags - 1

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        returns = days.log_return[: origins.max(initial=self.first_origin) + 1]
        first = self.filtered(np.append(returns, 0.0))[1][origins - self.first_origin]
        variance, low_chance = self._simulate(returns, origins, first, steps, method)
        return capped_paths(variance, self.sample_variance, regime_chances(low_chance))

    def estimates(self) -> Estimates:
        variance: Estimates = {
            (name, regime): value
            for regime, values in enumerate(self.dynamics)
            for name, value in zip(_NAMES, values, strict=True)
        }
        tail: Estimates = {} if self.nu is None else {("nu", None): self.nu}
        return {**self.mean.estimates(), **variance, **tail}

    def persistence(self) -> float:
        """The daily factor by which a high variance is expected to change.

        Without a mean it is the regimes' average alpha + beta, since a high variance makes
        both as likely whatever the threshold. The autoregression tilts that, so it is simulated,
        with every term that a high variance dwarfs set to zero.
        """
        coefficients = tuple((0.0, *values[1:]) for values in self.mean.coefficients)
        scale_free = self.model_copy(
            update={
                "mean": SetarMean(threshold=0, coefficients=coefficients, lags=self.mean.lags),
                "dynamics": tuple((1e-200, alpha, beta) for _, alpha, beta in self.dynamics),
            }
        )
        origin, settled, steps = np.array([self.first_origin]), 16, 128
        calm = np.zeros(self.mean.lags)
        path = scale_free._simulate(calm, origin, np.ones(1), steps, Method())[0][0]
        last = int(np.sum(path > 1e-60)) - 1  # returns are kept in single precision
        first = min(settled, last // 2)
        return float(path[last] / path[first]) ** (1 / (last - first)) if last else 0.0

    def _simulate(
        self, returns: Floats, origins: Ints, first: Floats, steps: int, method: Method
    ) -> tuple[Floats, Floats]:
        dynamics = np.array(self.dynamics)

        def run(batch: Batch, day: Day, variance: Floats, low_next: Floats) -> None:
            run_batch(batch, day, first, dynamics, variance, low_next)

        return simulate(self.mean, self.nu, returns, origins, steps, method, run)

    def regimes(self, days: Sample) -> Regimes:
        return observed_regimes(self.mean.low(days.log_return))

    def filtered(self, returns: Floats) -> tuple[Floats, Floats]:
        """The residual and its variance on each day after the start-up."""
        residuals = self.mean.residuals(self.mean.rows(returns))
        low, dynamics = self.mean.low(returns), np.array(self.dynamics)
        unwanted = np.empty((len(low), 0))
        return residuals, recurse(
            residuals, low, dynamics, self.sample_variance, unwanted, unwanted
        )


class SetarTgarchSpec(SetarOptions, Spec[SetarTgarchModel]):
    """Threshold GARCH with a threshold autoregressive mean. It needs returns alone."""

    type: Literal["setar_tgarch"] = "setar_tgarch"
    basis: ClassVar[Basis] = "return"

    def refit_cost(self) -> float:
        return 0.01

    def pinned(self, model: SetarTgarchModel) -> Self:
        return self._pinned_to(model.mean)

    def estimate(
        self, days: Sample, previous: SetarTgarchModel | None, progress: Progress
    ) -> SetarTgarchModel:
        mean = self._fit_mean(days.log_return, progress)
        problem = _Problem(mean, days.log_return, self.distribution == "t")
        warm = problem.theta(previous) if previous else None
        best = maximize_from(problem.likelihood, warm, problem.starts, problem.region, progress)
        # The constraint is linear and leaves out the mean's tilt, so it is tightened until the
        # whole model is stationary.
        for _ in range(_TIGHTENINGS):
            model = problem.model(best.theta, best.converged)
            excess = model.persistence() - _MAX_PERSISTENCE
            if excess < (1 - _MAX_PERSISTENCE) / 2:
                return model
            problem.limit = max(float(problem.average @ best.theta) - excess, 0.1)
            best = maximize(problem.likelihood, [best.theta], problem.region, progress=progress)
        return problem.model(best.theta, converged=False)

    def describe(self, model: SetarTgarchModel, days: Sample) -> Description:
        problem = _Problem(model.mean, days.log_return, model.nu is not None)
        problem.limit = model.persistence_limit
        region = problem.region
        theta = region.snapped(problem.theta(model))
        matrix = covariance(problem.likelihood, theta, region).sandwich
        threshold, profiles, diagnostics = self._mean_tables(model.mean, days.log_return)
        counted = len(problem.response)
        log_likelihood = problem.likelihood(theta)[0] - counted * math.log(problem.scale)
        residuals, variances = model.filtered(days.log_return)
        labels = [label(*key) for key in model.estimates()]
        at_limit = problem.average @ theta > problem.limit - 1e-8
        return Description(
            parameter_table(lambda point: problem.model(point).estimates(), theta, matrix),
            likelihood_statistics(log_likelihood, len(theta) + len(profiles), counted),
            residuals / np.sqrt(variances),
            threshold,
            profiles,
            {**diagnostics, "persistence": model.persistence()},
            (
                *estimate_notices(theta, region, labels, ["the persistence"], matrix),
                *([PERSISTENCE_AT_LIMIT] if at_limit else []),
                *([_ABSORBING] if problem.calm_absorbs(theta) else []),
                *tail_notices(model.nu),
                *edge_notices(model.mean.threshold, profiles),
            ),
        )


class _Problem:
    """The likelihood of returns scaled to unit variance. θ is the mean, the dynamics, then 1/ν."""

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
        self.limit = _MAX_PERSISTENCE

    @property
    def region(self) -> Region:
        bounds = [
            *[(-np.inf, np.inf)] * self.width,
            *[(1e-6, 10), (0, 2), (0, 2)] * 2,
            *[TAIL_BOUNDS] * self.student,
        ]
        lower, upper = np.array(bounds).T
        return Region(lower, upper, [self.average], [self.limit])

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
