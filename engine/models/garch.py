"""GARCH(1,1) (Bollerslev 1986) and GJR-GARCH(1,1) (Glosten, Jagannathan and Runkle 1993).

r = μ + ε, ε = √h·z, and h′ = ω + (α + γ·1[ε<0])·ε² + β·h, with z normal or Student's t of unit
variance. GARCH is the case γ = 0.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Literal

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress, no_progress
from engine.estimation.garch_likelihood import (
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
from engine.estimation.garch_search import MIN_OMEGA, STARTS, search_windows
from engine.estimation.likelihood import (
    Region,
    covariance,
    likelihood_statistics,
    maximize,
    standard_errors,
)
from engine.models.base import Basis, Method, Model, Spec
from engine.models.results import Description, Parameter, Paths, Rolling
from engine.sample import Sample

_NAMES = {MU: "mu", OMEGA: "omega", ALPHA: "alpha", GAMMA: "gamma", BETA: "beta", TAIL: "nu"}
_DAYS_PER_CALL = 250_000  # window days that one kernel call fits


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

    @property
    def theta(self) -> Floats:
        tail = 0.0 if self.nu is None else 1 / self.nu
        return np.array([self.mu, self.omega, self.alpha, self.beta, self.gamma, tail])

    @property
    def persistence(self) -> float:
        return self.alpha + self.gamma / 2 + self.beta

    def variances(self, days: Sample) -> Floats:
        """h for each day, and for the day after the last."""
        return variances(np.ascontiguousarray(days.log_return), self.theta, self.first_variance)

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        tomorrow = self.variances(days)[origins + 1]
        if not method.simulate:
            return _expected_paths(tomorrow, self.omega, self.persistence, steps)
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
        return Paths(np.sqrt(variance), variance)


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
        found = np.empty((1, 8))
        if self._search(days, np.array([0]), np.array([len(days) - 1]), previous, found):
            return _model(found[0], converged=True)
        return self._fallback(days, progress)

    def describe(self, model: GarchModel, days: Sample) -> Description:
        free, region = _space(self.asymmetric, self.distribution)
        problem = _Standardized.of(days.log_return, free)
        theta = problem.inward(model.theta)
        estimates, slopes = model.theta, problem.units
        if model.nu is not None:
            estimates[TAIL], slopes[TAIL] = model.nu, -(model.nu**2)
        matrix = covariance(problem.likelihood, theta, region).sandwich
        errors = dict(zip(free, standard_errors(matrix, np.diag(slopes[free])), strict=True))
        log_likelihood = problem.likelihood(theta)[0] - len(days) * np.log(problem.spread)

        stationary = model.persistence < 1 - 1e-6
        warnings = [
            f"{_NAMES[index]} is at the limit of its range, so it has no standard error, and the "
            "other errors take it as fixed."
            for index in free[region.on_bound(theta)]
        ]
        if not stationary:
            warnings.append(
                "The persistence is at its limit of 1, so forecasts never revert to a long-run "
                "level. Trust short horizons only, or fit a longer sample."
            )
        if matrix is None:
            warnings.append(
                "The likelihood is flat in some direction, so there are no standard errors. The "
                "returns may show too little volatility clustering; use more days."
            )
        return Description(
            tuple(
                Parameter(name=name, estimate=estimates[index], std_error=errors[index])
                for index, name in _NAMES.items()
                if index in errors
            ),
            likelihood_statistics(log_likelihood, len(free), len(days)),
            (days.log_return - model.mu) / np.sqrt(model.variances(days)[:-1]),
            diagnostics={
                "persistence": model.persistence,
                "long_run_variance": model.omega / (1 - model.persistence) if stationary else None,
            },
            warnings=tuple(warnings),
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
        theta = found.theta
        persistence = theta[:, ALPHA] + theta[:, GAMMA] / 2 + theta[:, BETA]
        paths = _expected_paths(found.next_variance, theta[:, OMEGA], persistence, steps)
        return Rolling(paths, found.failures)

    def rolling_estimates(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        first: GarchModel,
        progress: Progress = no_progress,
    ) -> "_Estimates":
        """Each window's θ. A window that fails keeps the last good fit, filtered onward."""
        found = np.empty((len(origins), 8))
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
                model = self._fallback(days[starts[done] : origins[done] + 1], no_progress)
            except InputError:
                model = None
            if model is not None and model.converged:
                good, good_start = model, starts[done]
            else:
                failures += 1
            tomorrow = good.variances(days[good_start : origins[done] + 1])[-1]
            found[done] = *good.theta, good.first_variance, tomorrow
            done += 1
        return _Estimates(found[:, :6], found[:, 7], failures)

    def refit_cost(self) -> float:
        return 3e-4

    def _search(
        self, days: Sample, starts: Ints, origins: Ints, warm: GarchModel | None, found: Floats
    ) -> int:
        free, region = _space(self.asymmetric, self.distribution)
        previous = np.full(6, np.nan)
        # An estimate of another member of the family is no starting point.
        if warm is not None and set(np.flatnonzero(warm.theta)) <= set(free):
            previous = warm.theta if (warm.nu is None) == (TAIL not in free) else previous
        returns = np.ascontiguousarray(days.log_return)
        starts, origins = np.ascontiguousarray(starts), np.ascontiguousarray(origins)
        return search_windows(
            returns, starts, origins, previous, free, region.rows, region.limits, found
        )

    def _fallback(self, days: Sample, progress: Progress) -> GarchModel:
        """The general optimiser, for a sample on which plain Newton steps fail."""
        free, region = _space(self.asymmetric, self.distribution)
        problem = _Standardized.of(days.log_return, free)
        starts = [np.array([0, 1 - a - b, a, b, 0, 0.125])[free] for a, b in STARTS]
        best = maximize(problem.likelihood, starts, region, progress=progress)
        theta = problem.outward(best.theta)
        first = first_variance(np.ascontiguousarray(days.log_return), theta)
        return _model(np.append(theta, first), converged=best.converged)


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
    theta: Floats  # [window, (μ, ω, α, β, γ, 1/ν)]
    next_variance: Floats
    failures: int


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
    lower = np.array([-np.inf, MIN_OMEGA, 0, 0, -np.inf, 1 / 500])
    upper = np.array([np.inf, np.inf, np.inf, np.inf, np.inf, 1 / 2.05])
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
        first_variance=found[6],
        converged=converged,
    )


def _expected_paths(
    tomorrow: Floats, omega: Floats | float, persistence: Floats | float, steps: int
) -> Paths:
    """E h′ = ω + (α + γ/2 + β)·E h, since z is symmetric."""
    variance = np.empty((len(tomorrow), steps))
    variance[:, 0] = tomorrow
    for step in range(1, steps):
        variance[:, step] = omega + persistence * variance[:, step - 1]
    return Paths(np.sqrt(variance), variance)
