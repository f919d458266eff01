"""A SETAR mean with a threshold GARCH(1,1) variance (Li and Li 1996; Márquez and others 2006).

    h(t) = omega + alpha·y(t−1)² + beta·h(t−1),

where y is the mean's residual and every coefficient is that of the regime which r(t−1) picks.
Given the orders and the threshold, the mean and the variance are estimated together.
"""

import math
from typing import ClassVar, Literal, Self

import numpy as np

from engine.basics import Flags, Floats, Ints, Progress
from engine.compiler import kernel
from engine.estimation.likelihood import (
    Region,
    covariance,
    likelihood_statistics,
    maximize,
    standard_errors,
)
from engine.models.base import Basis, Method, Model, Spec
from engine.models.results import Description, Parameter, Paths, Regimes
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START, density_constant, tail_warnings
from engine.models.setar import SetarMean, SetarOptions
from engine.models.setar_paths import BATCH, Batch, Day, draw_day, simulate, start_paths
from engine.models.stale_days import informative, stale_share, stale_warnings
from engine.models.two_regimes import bounded_paths, observed_regimes
from engine.sample import Sample

_NAMES = ("omega", "alpha", "beta")
_MAX_PERSISTENCE = 0.9995
_STARTS = ((0.02, 0.12, 0.9, 0.02, 0.03, 0.9), (0.3, 0.2, 0.5, 0.3, 0.2, 0.5))


class SetarTgarchModel(Model):
    mean: SetarMean
    dynamics: tuple[tuple[float, ...], ...]
    """Each regime's omega, alpha and beta."""
    nu: float | None
    initial_variance: float
    stale_share: float
    largest_square: float

    @property
    def first_origin(self) -> int:
        return self.mean.lags - 1

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        returns = days.log_return[: origins.max(initial=self.first_origin) + 1]
        first = self.filtered(np.append(returns, 0.0))[1][origins - self.first_origin]
        dynamics = np.array(self.dynamics)

        def run(batch: Batch, day: Day, variance: Floats, low_next: Floats) -> None:
            _run_batch(batch, day, first, dynamics, 1 - self.stale_share, variance, low_next)

        variance, low_chance = simulate(
            self.mean, self.nu, self.stale_share, returns, origins, steps, method, run
        )
        return bounded_paths(variance * (1 - self.stale_share), self.largest_square, low_chance)

    def regimes(self, days: Sample) -> Regimes:
        return observed_regimes(self.mean.low(days.log_return))

    def filtered(self, returns: Floats) -> tuple[Floats, Floats]:
        """The residual and its variance on each day after the start-up."""
        rows = self.mean.rows(returns)
        residuals = self.mean.residuals(rows) * informative(rows.response, self.stale_share)
        low, dynamics = self.mean.low(returns), np.array(self.dynamics)
        unwanted = np.empty((len(low), 0))
        return residuals, _recurse(
            residuals, low, dynamics, self.initial_variance, unwanted, unwanted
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
        mean, stale = self._fit_mean(days.log_return, progress)
        problem = _Problem(mean, days.log_return, stale, self.distribution == "t")
        best = None
        if previous is not None:
            warm = problem.theta(previous)
            best = maximize(problem.likelihood, [warm], problem.region, progress=progress)
        if best is None or not best.converged:
            best = maximize(problem.likelihood, problem.starts(), problem.region, progress=progress)
        return problem.model(best.theta, best.converged)

    def describe(self, model: SetarTgarchModel, days: Sample) -> Description:
        problem = _Problem(model.mean, days.log_return, model.stale_share, model.nu is not None)
        theta = problem.theta(model)
        slopes = problem.units.copy()
        entries = [
            (name, regime, value)
            for regime, values in enumerate(model.dynamics)
            for name, value in zip(_NAMES, values, strict=True)
        ]
        shared = [] if model.nu is None else [("nu", None, model.nu)]
        if model.nu is not None:
            slopes[-1] = -(model.nu**2)
        matrix = covariance(problem.likelihood, theta, problem.region).sandwich
        errors = standard_errors(matrix, np.diag(slopes))
        parameters = model.mean.parameters(errors[: problem.width]) + [
            Parameter(name=name, regime=regime, estimate=value, std_error=error)
            for (name, regime, value), error in zip(
                [*entries, *shared], errors[problem.width :], strict=True
            )
        ]
        threshold, profiles, diagnostics = self._mean_tables(
            model.mean, days.log_return, model.stale_share
        )
        counted = int(problem.counted.sum())
        log_likelihood = problem.likelihood(theta)[0] - counted * math.log(problem.scale)
        persistence = float(problem.persistence @ theta)
        residuals, variances = model.filtered(days.log_return)
        return Description(
            tuple(parameters),
            likelihood_statistics(log_likelihood, len(theta) + len(profiles), counted),
            residuals / np.sqrt(variances),
            threshold,
            profiles,
            {**diagnostics, "persistence": persistence},
            (
                *_bound_warnings(entries, problem.region.on_bound(theta)[problem.width :]),
                *_persistence_warnings(persistence),
                *([] if matrix is not None else [_NO_ERRORS]),
                *tail_warnings(model.nu),
                *stale_warnings(model.stale_share),
            ),
        )


_NO_ERRORS = (
    "The likelihood is flat in some direction, so there are no standard errors. Use more days or "
    "a simpler model."
)


def _bound_warnings(entries: list[tuple[str, int, float]], on_bound: Flags) -> list[str]:
    held = [
        f"{name} of regime {regime}"
        for (name, regime, _), bound in zip(entries, on_bound, strict=False)
        if bound
    ]
    return [f"On a bound, and so without a standard error: {', '.join(held)}."] if held else []


def _persistence_warnings(persistence: float) -> list[str]:
    if persistence < _MAX_PERSISTENCE - 1e-8:
        return []
    return [
        f"The persistence is at its bound of {_MAX_PERSISTENCE}, so the variance barely reverts. "
        "Treat long horizons with care."
    ]


class _Problem:
    """The likelihood of returns scaled to unit variance. θ is the mean, the dynamics, then 1/ν."""

    def __init__(self, mean: SetarMean, returns: Floats, stale: float, student: bool) -> None:
        rows = mean.rows(returns)
        self.mean, self.stale, self.student = mean, stale, student
        self.counted = informative(rows.response, stale)
        self.scale = float(np.std(rows.response[self.counted]))
        self.largest_square = float(np.max(returns**2))
        self.low = mean.low(returns)
        self.width = sum(mean.orders) + 2

        self.units = np.ones(self.width + 6 + student)
        self.units[[0, mean.orders[0] + 1]] = self.scale
        self.units[[self.width, self.width + 3]] = self.scale**2
        regressors = mean.regressors(rows) * self.units[: self.width] / self.scale
        self.regressors = regressors * self.counted[:, None]
        self.response = rows.response / self.scale

        # A high variance makes either regime as likely, whatever the threshold.
        moving = (1 - stale) / 2
        low_chance = moving + stale * (mean.threshold > 0)
        self.persistence = np.zeros(len(self.units))
        self.persistence[self.width :][:6] = [0, moving, low_chance, 0, moving, 1 - low_chance]
        bounds = [
            *[(-np.inf, np.inf)] * self.width,
            *[(1e-6, 10), (0, 2), (0, 2)] * 2,
            *[TAIL_BOUNDS] * student,
        ]
        lower, upper = np.array(bounds).T
        self.region = Region(lower, upper, [self.persistence], [_MAX_PERSISTENCE])

    def starts(self) -> list[Floats]:
        mean = np.concatenate(self.mean.coefficients) / self.units[: self.width]
        return [np.concatenate([mean, start, [TAIL_START] * self.student]) for start in _STARTS]

    def theta(self, model: SetarTgarchModel) -> Floats:
        mean = model.mean if model.mean.orders == self.mean.orders else self.mean
        tail = [1 / model.nu if model.nu else TAIL_START] * self.student
        theta: Floats = np.concatenate([*mean.coefficients, *model.dynamics, tail]) / self.units
        return theta

    def model(self, theta: Floats, converged: bool) -> SetarTgarchModel:
        values = theta * self.units
        return SetarTgarchModel(
            converged=converged,
            mean=self.mean.with_coefficients(values[: self.width]),
            dynamics=values[self.width :][:6].reshape(2, 3).tolist(),
            nu=1 / theta[-1] if self.student else None,
            initial_variance=self.scale**2,
            stale_share=self.stale,
            largest_square=self.largest_square,
        )

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        residuals = self.response - self.regressors @ theta[: self.width]
        dynamics = theta[self.width :][:6].reshape(2, 3)
        scores = np.zeros((len(residuals), len(theta)))
        variances = _recurse(residuals, self.low, dynamics, 1.0, self.regressors, scores)
        squares = residuals**2 / variances
        nu = 1 / theta[-1] if self.student else None
        constant, constant_slope = density_constant(nu)
        if nu is None:
            penalties, weights = squares, np.ones(len(squares))
        else:
            stretch = np.log1p(squares / (nu - 2))
            penalties, weights = (nu + 1) * stretch, (nu + 1) / (nu - 2 + squares)
        scores *= (self.counted * 0.5 * (weights * squares - 1) / variances)[:, None]
        scores[:, : self.width] += (weights * residuals / variances)[:, None] * self.regressors
        if nu is not None:
            by_nu = constant_slope + 0.5 * (weights * squares / (nu - 2) - stretch)
            scores[:, -1] = -nu * nu * by_nu * self.counted
        return float(self.counted @ (constant - 0.5 * (np.log(variances) + penalties))), scores


@kernel
def _recurse(
    residuals: Floats,
    low: Flags,
    dynamics: Floats,
    initial: float,
    regressors: Floats,
    slopes: Floats,
) -> Floats:
    """Each day's variance. `slopes`, unless it has no columns, gets the derivatives."""
    variances = np.empty(len(residuals))
    variances[0] = initial
    width = regressors.shape[1]
    for day in range(1, len(residuals)):
        regime = 0 if low[day] else 1
        omega, alpha, beta = dynamics[regime, 0], dynamics[regime, 1], dynamics[regime, 2]
        residual = residuals[day - 1]
        variances[day] = omega + alpha * residual**2 + beta * variances[day - 1]
        if slopes.shape[1]:
            for k in range(width + 6):
                slopes[day, k] = beta * slopes[day - 1, k]
            for k in range(width):
                slopes[day, k] -= 2 * alpha * residual * regressors[day - 1, k]
            slopes[day, width + 3 * regime] += 1
            slopes[day, width + 3 * regime + 1] += residual**2
            slopes[day, width + 3 * regime + 2] += variances[day - 1]
    return variances


@kernel(fastmath={"reassoc", "contract", "nnan", "ninf", "nsz"})
def _run_batch(
    batch: Batch,
    day: Day,
    first: Floats,
    dynamics: Floats,
    moving: float,
    variance: Floats,
    low_next: Floats,
) -> None:
    """E h(t+1) = E omega + growth·E h(t). The paths give only the growth, an average weighted by
    h(t): their own mean would be ruled by a few draws, since h often has no finite variance."""
    omega_low, alpha_low, beta_low = dynamics[0, 0], dynamics[0, 1], dynamics[0, 2]
    omega_high, alpha_high, beta_high = dynamics[1, 0], dynamics[1, 1], dynamics[1, 2]
    volatility, low, low_chance, low_share = day.volatility, day.low, day.low_chance, day.low_share
    for origin in range(len(first)):
        start_paths(batch, day, origin)
        expected = first[origin]
        for path in range(BATCH):
            volatility[path] = math.sqrt(expected)
        for step in range(variance.shape[1]):
            variance[origin, step] += expected
            draw_day(batch, day, step)
            shocks = batch.return_shocks[step]
            total = chance = weighted_chance = weighted_share = 0.0
            for path in range(BATCH):
                now, square = volatility[path] ** 2, shocks[path] ** 2
                total += now
                chance += low_chance[path]
                weighted_chance += now * low_chance[path]
                weighted_share += now * low_share[path]
                after_low = omega_low + (alpha_low * square + beta_low) * now
                after_high = omega_high + (alpha_high * square + beta_high) * now
                volatility[path] = math.sqrt(min(after_low if low[path] else after_high, 1e100))
            growth = alpha_high * moving + beta_high
            growth += (alpha_low - alpha_high) * weighted_share / total
            growth += (beta_low - beta_high) * weighted_chance / total
            expected = omega_high + (omega_low - omega_high) * chance / BATCH + growth * expected
            low_next[origin, step] += chance / BATCH
