"""GARCH(1,1) (Bollerslev 1986) and GJR-GARCH(1,1) (Glosten, Jagannathan and Runkle 1993).

r = μ + ε, ε = √h·z, and h′ = ω + (α + γ·1[ε<0])·ε² + β·h, with z normal or Student's t of unit
variance. GARCH is the case γ = 0.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Literal

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress, no_progress
from engine.damage.days import tempered
from engine.estimation.likelihood import Region, covariance, maximize
from engine.models.base import Basis, Method, Model, Spec
from engine.models.ceiling import capped_paths
from engine.models.garch.kernels import (
    ALPHA,
    BETA,
    GAMMA,
    MU,
    OMEGA,
    TAIL,
    daily_scores,
    first_variance,
    variances,
)
from engine.models.garch.search import MIN_OMEGA, STARTS, search_windows
from engine.models.likelihood_tables import (
    PERSISTENCE_AT_LIMIT,
    Estimates,
    estimate_notices,
    likelihood_statistics,
    parameter_table,
)
from engine.models.results import Description, Paths, Rolling
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START, tail_notices
from engine.sample import Sample

_NAMES = {MU: "mu", OMEGA: "omega", ALPHA: "alpha", GAMMA: "gamma", BETA: "beta", TAIL: "nu"}
_DAYS_PER_CALL = 250_000  # window days that one kernel call fits
# A window's estimate is a row: θ, the search's two variances, then the window's own figures.
_FIRST_VARIANCE, _NEXT_VARIANCE, _SAMPLE_VARIANCE, _COLUMNS = range(6, 10)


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
            return _expected_paths(self.rows(tomorrow), steps)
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


class _GarchFamily(Spec[GarchModel]):
    basis: ClassVar[Basis] = "return"
    asymmetric: ClassVar[bool]

    distribution: Literal["normal", "t"] = "normal"
    """The distribution of the standardized returns; `t` also estimates its degrees of freedom."""

    def fields(self) -> tuple[str, ...]:
        return ("log_return",)

    def minimum_days(self) -> int:
        return 100

    def estimate(self, days: Sample, previous: GarchModel | None, progress: Progress) -> GarchModel:
        found = np.empty((1, _COLUMNS))
        if self._search(days, np.array([0]), np.array([len(days) - 1]), previous, found):
            return _model(found[0], converged=True)
        return self._fallback(days, progress)

    def describe(self, model: GarchModel, days: Sample) -> Description:
        free, region = _space(self.asymmetric, self.distribution)
        problem = _Standardized.of(days.log_return, free)
        theta = region.snapped(problem.inward(model.theta))
        matrix = covariance(problem.likelihood, theta, region).sandwich
        explained = len(problem.returns)
        log_likelihood = problem.likelihood(theta)[0] - explained * np.log(problem.spread)

        def estimates(point: Floats) -> Estimates:
            values = problem.outward(point)
            return {
                (name, None): 1 / values[index] if index == TAIL else values[index]
                for index, name in _NAMES.items()
                if index in free
            }

        stationary = model.persistence < 1 - 1e-6
        labels = [_NAMES[index] for index in free]
        constraints = ["the persistence", "alpha + gamma"][: 1 + self.asymmetric]
        return Description(
            parameter_table(estimates, theta, matrix),
            likelihood_statistics(log_likelihood, len(free), explained),
            (days.log_return - model.mu) / np.sqrt(model.variances(days)[:-1]),
            diagnostics={
                "persistence": model.persistence,
                "long_run_variance": model.omega / (1 - model.persistence) if stationary else None,
            },
            notices=(
                *estimate_notices(theta, region, labels, constraints, matrix),
                *([] if stationary else [PERSISTENCE_AT_LIMIT]),
                *tail_notices(model.nu),
            ),
        )

    def rolling(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        steps: int,
        first: GarchModel,
        progress: Progress,
    ) -> Rolling:
        found = self.rolling_estimates(days, starts, origins, first, progress)
        return Rolling(_expected_paths(found.rows, steps), found.failures)

    def rolling_estimates(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        first: GarchModel,
        progress: Progress = no_progress,
    ) -> "_Estimates":
        """Each window's θ. A window that fails keeps the last good fit, filtered onward."""
        found = np.empty((len(origins), _COLUMNS))
        batch = 1 + _DAYS_PER_CALL // int(np.max(origins - starts + 1))
        good, good_start, done, failures = first, starts[0], 0, 0
        while done < len(origins):
            progress(done / len(origins))
            part = slice(done, done + batch)
            count = self._search(days, starts[part], origins[part], good, found[part])
            if count:
                done += count
                good, good_start = _model(found[done - 1], converged=True), starts[done - 1]
                continue
            try:
                model = self._fallback(
                    tempered(days[starts[done] : origins[done] + 1]), no_progress
                )
            except InputError:
                model = None
            if model is not None and model.converged:
                good, good_start = model, starts[done]
            else:
                failures += 1
            found[done] = good.rows(good.variances(days[good_start : origins[done] + 1])[-1:])[0]
            done += 1
        return _Estimates(found, failures)

    def refit_cost(self) -> float:
        return 3e-4

    def _search(
        self, days: Sample, starts: Ints, origins: Ints, warm: GarchModel | None, found: Floats
    ) -> int:
        """Fill the leading rows of `found`, as far as one kernel call goes; return how many."""
        free, region = _space(self.asymmetric, self.distribution)
        previous = np.full(6, np.nan)
        # An estimate of another member of the family is no starting point.
        if warm is not None and set(np.flatnonzero(warm.theta)) <= set(free):
            previous = warm.theta if (warm.nu is None) == (TAIL not in free) else previous
        returns = np.array(tempered(days).log_return)
        squares = np.append(0, np.cumsum(returns**2))
        found[:, _SAMPLE_VARIANCE] = (squares[origins + 1] - squares[starts]) / (
            origins + 1 - starts
        )
        whole, rows, limits = np.array(days.log_return), region.rows, region.limits
        return search_windows(returns, whole, starts, origins, previous, free, rows, limits, found)

    def _fallback(self, days: Sample, progress: Progress) -> GarchModel:
        """The general optimiser, for a sample on which plain Newton steps fail."""
        free, region = _space(self.asymmetric, self.distribution)
        returns = np.array(days.log_return)
        problem = _Standardized.of(returns, free)
        starts = [np.array([0, 1 - a - b, a, b, 0, TAIL_START])[free] for a, b in STARTS]
        best = maximize(problem.likelihood, starts, region, progress=progress)
        theta = problem.outward(best.theta)
        own = first_variance(returns, theta), np.nan, float(np.mean(returns**2))
        return _model(np.append(theta, own), converged=best.converged)


class GarchSpec(_GarchFamily):
    """GARCH(1,1) on daily returns alone."""

    type: Literal["garch"] = "garch"
    asymmetric: ClassVar[bool] = False


class GjrSpec(_GarchFamily):
    """GJR-GARCH(1,1) on daily returns alone: a fall may raise volatility more than a rise."""

    type: Literal["gjr"] = "gjr"
    asymmetric: ClassVar[bool] = True


@dataclass(frozen=True)
class _Estimates:
    rows: Floats
    failures: int

    @property
    def theta(self) -> Floats:
        """[window, (μ, ω, α, β, γ, 1/ν)]"""
        return self.rows[:, :_FIRST_VARIANCE]


@dataclass(frozen=True)
class _Standardized:
    """The likelihood of the free parameters, on returns of zero mean and unit variance."""

    returns: Floats
    mean: float
    spread: float
    free: Ints

    @classmethod
    def of(cls, returns: Floats, free: Ints) -> "_Standardized":
        mean, spread = float(np.mean(returns)), float(np.std(returns))
        if not spread > 1e-9 * abs(mean):
            raise InputError("log_return is constant, so there is nothing to fit. Check the data.")
        return cls((returns - mean) / spread, mean, spread, free)

    @property
    def units(self) -> Floats:
        return np.array([self.spread, self.spread**2, 1, 1, 1, 1])

    def likelihood(self, values: Floats) -> tuple[float, Floats]:
        value, scores = daily_scores(self.returns, self._filled(values))
        return value, scores[:, self.free]

    def inward(self, theta: Floats) -> Floats:
        values: Floats = ((theta - self.mean * np.eye(6)[MU]) / self.units)[self.free]
        return values

    def outward(self, values: Floats) -> Floats:
        theta = self._filled(values) * self.units
        theta[MU] += self.mean
        return theta

    def _filled(self, values: Floats) -> Floats:
        theta = np.zeros(6)
        theta[self.free] = values
        return theta


@cache
def _space(asymmetric: bool, distribution: str) -> tuple[Ints, Region]:
    """The free parameters and their region: h stays positive, and persistence at most 1."""
    free = np.flatnonzero([True, True, True, True, asymmetric, distribution == "t"])
    lower = np.array([-np.inf, MIN_OMEGA, 0, 0, -np.inf, TAIL_BOUNDS[0]])
    upper = np.array([np.inf, np.inf, np.inf, np.inf, np.inf, TAIL_BOUNDS[1]])
    matrix = np.array([[0, 0, 1, 1, 0.5, 0], [0, 0, -1, 0, -1, 0]])[: 1 + asymmetric]
    return free, Region(lower[free], upper[free], matrix[:, free], [1, 0][: 1 + asymmetric])


def _model(found: Floats, *, converged: bool) -> GarchModel:
    return GarchModel(
        mu=found[MU],
        omega=found[OMEGA],
        alpha=found[ALPHA],
        beta=found[BETA],
        gamma=found[GAMMA],
        nu=1 / found[TAIL] if found[TAIL] else None,
        first_variance=found[_FIRST_VARIANCE],
        sample_variance=found[_SAMPLE_VARIANCE],
        converged=converged,
    )


def _expected_paths(rows: Floats, steps: int) -> Paths:
    """E h′ = ω + (α + γ/2 + β)·E h, since z is symmetric."""
    omega, persistence = rows[:, OMEGA], rows[:, ALPHA] + rows[:, GAMMA] / 2 + rows[:, BETA]
    variance = np.empty((len(rows), steps))
    variance[:, 0] = rows[:, _NEXT_VARIANCE]
    for step in range(1, steps):
        variance[:, step] = omega + persistence * variance[:, step - 1]
    return capped_paths(variance, rows[:, _SAMPLE_VARIANCE])
