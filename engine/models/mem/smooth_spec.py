"""The smooth-transition asymmetric MEM (Gallo and Otranto 2015, 3.8)."""

import math
from typing import ClassVar, Literal

import numpy as np

from engine.basics import Floats, Ints, Progress, finite, no_progress
from engine.estimation.likelihood import Region, covariance, maximize_from
from engine.models.base import Basis, Method, Model, Spec
from engine.models.likelihood_tables import (
    Estimates,
    estimate_notices,
    label,
    likelihood_statistics,
    parameter_table,
)
from engine.models.mem.shared import (
    LEAST_OMEGA,
    LOG_SHAPE_BOUNDS,
    MAX_PERSISTENCE,
    START_DAYS,
    ColumnName,
    Covariate,
    falls,
    forecast_notices,
    moment_paths,
    random_draws,
    volatility,
)
from engine.models.mem.smooth_kernels import (
    Smooth,
    expect_driven,
    interpolation,
    one_day_operator,
    recurse,
    simulate,
)
from engine.models.mem.spec import AmemSpec
from engine.models.results import Description, Paths, Regimes
from engine.sample import Sample

# The name and regime of each field of `Smooth`.
_NAMES = (
    ("omega", None),
    ("alpha", 0),
    ("beta", 0),
    ("alpha", 1),
    ("beta", 1),
    ("gamma", None),
    ("shape", None),
    ("transition_slope", None),
    ("transition_location", None),
)
_SLOPE_BOUNDS = (0.25, 25.0)  # for one standard deviation of the driver
_LOCATION_QUANTILES = (0.05, 0.95)
_GRID_POINTS = 300
_ERROR_NODES = 128


class StAmemModel(Model):
    """Regime 0 holds where the driver is low, regime 1 where it is high; days blend the two."""

    parameters: Smooth
    covariate: Covariate | None
    sample_variance: float

    @property
    def first_origin(self) -> int:
        return START_DAYS - 1

    def filter(self, days: Sample) -> tuple[Floats, Floats]:
        """μ and regime 1's weight, for each day and the day after the last."""
        x = volatility(days)
        driver = x if self.covariate is None else days.column(self.covariate.name).copy()
        return recurse(self.parameters, x, falls(days), driver, float(np.mean(x[:START_DAYS])))[:2]

    def regimes(self, days: Sample) -> Regimes:
        high = self.filter(days)[1][1:-1]
        return Regimes((high > 0.5).astype(np.int64), np.column_stack([1 - high, high]))

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        p = self.parameters
        first, high = (values[origins + 1] for values in self.filter(days))
        drivers = np.empty((0, 0))
        if self.covariate is not None:
            scores = self.covariate.projected(days, origins, steps)
            drivers = self.covariate.mean + self.covariate.spread * scores
        moments = np.zeros((len(origins), steps, 3))
        if method.simulate:
            for uniforms, errors in random_draws(method, steps, np.array([p.shape])):
                simulate(p, first, drivers, uniforms, errors, moments)
            moments /= method.draws
        elif self.covariate is not None:
            expect_driven(p, first, drivers, moments)
        elif steps > 1:
            moments[:, 1:] = self._integrated(first, steps - 1)
        moments[:, 0] = np.column_stack([first, first**2, high])
        mean, square, high = np.moveaxis(moments, 2, 0)
        high = np.clip(high, 0, 1)
        return moment_paths(
            np.stack([mean, square * (1 + 1 / p.shape), 1 - high, high], axis=2),
            self.sample_variance,
        )

    def _integrated(self, first: Floats, steps: int) -> Floats:
        """E μ, E μ² and E F on the days after the first, where volatility drives itself.

        μ is then a Markov chain in one dimension, so quadrature on a grid replaces simulation.
        """
        p = self.parameters
        typical = math.sqrt(self.sample_variance)
        grid = np.geomspace(max(p.omega, 1e-4 * typical), 1e4 * typical, _GRID_POINTS)
        # The trapezoid rule in ln ε, whose left tail is the longer one.
        width = 7 / math.sqrt(p.shape)
        logs = np.linspace(-width - 12 / p.shape, math.log1p(width + 20 / p.shape), _ERROR_NODES)
        chances = np.exp(p.shape * (1 + logs - np.exp(logs)))
        operator, high = one_day_operator(p, grid, np.exp(logs), chances / chances.sum())
        values = np.empty((steps, len(grid), 3))
        values[0] = np.column_stack([operator @ grid, operator @ grid**2, high])
        for step in range(1, steps):
            values[step] = operator @ values[step - 1]
        return np.tensordot(interpolation(grid, first), values, axes=(1, 1))


class StAmemSpec(Spec[StAmemModel]):
    """Smooth-transition asymmetric MEM: α and β move along a logistic curve in a covariate."""

    type: Literal["st_amem"] = "st_amem"
    basis: ClassVar[Basis] = "realized"

    covariate: ColumnName | None = None
    """The covariate whose value on the day before drives the change; null takes the volatility."""

    def fields(self) -> tuple[str, ...]:
        covariate = [self.covariate] if self.covariate else []
        return tuple(dict.fromkeys(["realized_variance", "log_return", *covariate]))

    def minimum_days(self) -> int:
        return 250

    def estimate(
        self, days: Sample, previous: StAmemModel | None, progress: Progress
    ) -> StAmemModel:
        problem = _Problem(days, self.covariate)
        warm = problem.theta(previous) if previous else None
        best = maximize_from(problem.likelihood, warm, problem.starts, problem.region, progress)
        return problem.model(best.theta, best.converged)

    def describe(self, model: StAmemModel, days: Sample) -> Description:
        problem = _Problem(days, self.covariate)
        theta = problem.theta(model)
        sandwich = covariance(problem.likelihood, theta, problem.region).sandwich
        log_likelihood = problem.likelihood(theta)[0] - len(days) * math.log(problem.scale)
        labels = [label(*key) for key in _NAMES]
        p = model.parameters
        persistence = [p.alpha_low + p.beta_low, p.alpha_high + p.beta_high]
        held = model.regimes(days).probabilities.sum(axis=0)

        def estimates(point: Floats) -> Estimates:
            return dict(zip(_NAMES, problem.model(point).parameters, strict=True))

        return Description(
            parameter_table(estimates, theta, sandwich),
            likelihood_statistics(log_likelihood, len(theta), len(days)),
            volatility(days) / model.filter(days)[0][:-1],
            diagnostics={
                "regimes": [
                    {
                        "regime": j,
                        "n_obs": finite(held[j]),
                        "persistence": finite(value + p.gamma / 2),
                    }
                    for j, value in enumerate(persistence)
                ],
                "covariate_autoregression": None
                if model.covariate is None
                else list(model.covariate.autoregression),
            },
            notices=(
                *estimate_notices(theta, problem.region, labels, problem.constraints, sandwich),
                *forecast_notices(model, days, asymmetric=True),
            ),
        )

    def refit_cost(self) -> float:
        return 8e-3


class _Problem:
    """θ is `Smooth` for x of mean one and a standardised driver, with shape and slope in logs."""

    def __init__(self, days: Sample, covariate: str | None) -> None:
        x = volatility(days)
        self.days, self.scale = days, float(np.mean(x))
        self.x, self.falls = x / self.scale, falls(days)
        self.log_x, self.first_mean = np.log(self.x), float(np.mean(self.x[:START_DAYS]))
        self.covariate = None if covariate is None else Covariate.fitted(covariate, days)
        driver = x if covariate is None else days.column(covariate)
        self.centre, self.spread = float(np.mean(driver)), float(np.std(driver)) or 1.0
        self.driver = (driver - self.centre) / self.spread

        low, high = np.quantile(self.driver, _LOCATION_QUANTILES)
        slopes = np.log(_SLOPE_BOUNDS)
        lower = [LEAST_OMEGA, 0, 0, 0, 0, -np.inf, LOG_SHAPE_BOUNDS[0], slopes[0], low]
        upper = [np.inf] * 6 + [LOG_SHAPE_BOUNDS[1], slopes[1], high]
        axes, rows, self.constraints = np.eye(len(lower)), [], []
        for regime, (alpha, beta) in enumerate([axes[1:3], axes[3:5]]):
            rows += [alpha + beta + axes[5] / 2, -alpha - axes[5]]
            self.constraints += [f"the persistence in regime {regime}"]
            self.constraints += [f"alpha + gamma in regime {regime}"]
        self.region = Region(lower, upper, rows, [MAX_PERSISTENCE, 0] * 2)

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        from scipy.special import digamma

        p = _smooth(theta)
        mu, _, slopes = recurse(p, self.x, self.falls, self.driver, self.first_mean)
        errors = self.x / mu[:-1]
        fit = np.log(errors) - errors + theta[6]
        scores = slopes[:-1] * (p.shape * (errors - 1) / mu[:-1])[:, None]
        scores[:, 6] = p.shape * (fit + 1 - digamma(p.shape))
        scores[:, 7] *= p.slope
        return float(np.sum(p.shape * fit - math.lgamma(p.shape) - self.log_x)), scores

    def starts(self) -> list[Floats]:
        """The AMEM, which this model nests, with gentle and sharp curves in several places."""
        amem = AmemSpec().estimate(self.days, None, no_progress)
        alpha, gamma, beta = amem.coefficients[0]
        linear = [amem.omega[0] / self.scale, alpha, beta, alpha, beta, gamma]
        return [
            np.array([*linear, math.log(amem.shape[0]), math.log(slope), location])
            for slope in (1.0, 5.0)
            for location in np.quantile(self.driver, (0.2, 0.5, 0.85))
        ]

    def model(self, theta: Floats, converged: bool = True) -> StAmemModel:
        p = _smooth(theta)
        parameters = p._replace(
            omega=p.omega * self.scale,
            slope=p.slope / self.spread,
            location=self.centre + p.location * self.spread,
        )
        return StAmemModel(
            converged=converged,
            parameters=parameters,
            covariate=self.covariate,
            sample_variance=np.mean(self.days.realized_variance),
        )

    def theta(self, model: StAmemModel) -> Floats:
        p = model.parameters
        scaled = p._replace(
            omega=p.omega / self.scale,
            shape=math.log(p.shape),
            slope=math.log(p.slope * self.spread),
            location=(p.location - self.centre) / self.spread,
        )
        return self.region.snapped(np.array(scaled))


def _smooth(theta: Floats) -> Smooth:
    p = Smooth(*theta.tolist())
    return p._replace(shape=math.exp(p.shape), slope=math.exp(p.slope))
