"""Stochastic volatility from returns alone (Taylor 1986; So, Li and Lam 2002).

    y(t) = exp(h(t)/2)·u(t),   h(t) = const + persistence·h(t−1) + sigma·η(t).

In `sv`, y is the return. In `setar_thsv` it is the residual of a SETAR mean, which is estimated
first, and const is that of the regime which r(t−1) picks (Márquez and others 2006).
"""

import math
from dataclasses import replace
from itertools import compress
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from engine.basics import Floats, Progress, portion
from engine.estimation.likelihood import Maximum, Region, covariance, maximize
from engine.models.base import Basis, Spec
from engine.models.likelihood_tables import (
    PERSISTENCE_AT_LIMIT,
    Estimates,
    estimate_notices,
    likelihood_statistics,
    parameter_table,
)
from engine.models.results import Description
from engine.models.return_shocks import TAIL_BOUNDS, TAIL_START, tail_notices
from engine.models.setar.mean import ReturnOptions, SetarMean, SetarOptions
from engine.models.sv.model import LogVariance, Observations, SvModel
from engine.models.sv.particle import particle_filter, prior_cloud
from engine.models.two_regimes import (
    edge_notices,
)
from engine.notices import Notice, caution, note
from engine.sample import Sample

_BOUNDS = np.array([(-20, 10), (0, 0.9995), (0.005, 2.5), (-5, 5), TAIL_BOUNDS])
_LABELS = ("the average level", "persistence", "sigma", "the gap between the regimes' const", "nu")
_STARTS = ((0.98, 0.15), (0.9, 0.35), (0.4, 0.8), (0.9, 0.05))  # persistence, sigma
_TOLERANCE = 1e-7  # above the grid's quadrature error
_LARGEST_SHORTFALL = 10.0  # the edge of about a 99.9% likelihood-ratio region


class _SvOptions(ReturnOptions):
    method: Literal["grid", "particle"] = "grid"
    """grid maximises the likelihood; particle gives a SIR filter's posterior means."""
    particles: int = Field(default=10_000, ge=500, le=100_000)
    """The size of the particle filter."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """The particle filter's seed."""

    def refit_cost(self) -> float:
        return 0.03 if self.method == "grid" else 0.03 + 5e-5 * self.particles

    def _fit_variance(
        self,
        returns: Floats,
        mean: SetarMean | None,
        previous: SvModel | None,
        progress: Progress,
    ) -> SvModel:
        problem = _Problem(Observations.of(returns, mean), self.distribution == "t")
        maximum = None
        if self.method == "grid":
            warm = problem.theta(previous.log_variance) if previous else None
            best = problem.maximum(warm, progress)
            theta, converged = best.theta, best.converged
        else:
            theta = problem.posterior_mean(self.particles, self.seed, portion(progress, 0, 2))
            best = problem.maximum(theta, portion(progress, 1, 2))
            shortfall = best.log_likelihood - problem.likelihood(theta, scored=False)[0]
            converged = shortfall < _LARGEST_SHORTFALL
            maximum = problem.process(best.theta, problem.shift)
        return SvModel(
            converged=converged,
            mean=mean,
            log_variance=problem.process(theta, problem.shift),
            sample_variance=np.mean(returns**2),
            maximum=maximum,
        )


class SvSpec(_SvOptions, Spec[SvModel]):
    """Stochastic volatility: the log variance is a hidden AR(1). It needs returns alone."""

    type: Literal["sv"] = "sv"
    basis: ClassVar[Basis] = "return"

    def minimum_days(self) -> int:
        return 200

    def estimate(self, days: Sample, previous: SvModel | None, progress: Progress) -> SvModel:
        return self._fit_variance(days.log_return, None, previous, progress)

    def describe(self, model: SvModel, days: Sample) -> Description:
        return _describe_variance(model, days.log_return, 0)


class SetarThsvSpec(_SvOptions, SetarOptions, Spec[SvModel]):
    """Threshold stochastic volatility with a threshold autoregressive mean, from returns alone."""

    type: Literal["setar_thsv"] = "setar_thsv"
    basis: ClassVar[Basis] = "return"

    def pinned(self, model: SvModel) -> Self:
        assert model.mean is not None
        return self._pinned_to(model.mean)

    def estimate(self, days: Sample, previous: SvModel | None, progress: Progress) -> SvModel:
        mean = self._fit_mean(days.log_return, progress)
        return self._fit_variance(days.log_return, mean, previous, progress)

    def describe(self, model: SvModel, days: Sample) -> Description:
        mean, returns = model.mean, days.log_return
        assert mean is not None
        threshold, profiles, diagnostics = self._mean_tables(mean, returns)
        table = mean.parameters(mean.rows(returns).standardized())
        variance = _describe_variance(model, returns, len(table) + len(profiles))
        return replace(
            variance,
            parameters=(*table, *variance.parameters),
            threshold=threshold,
            profiles=profiles,
            diagnostics={**diagnostics, **variance.diagnostics},
            notices=(*variance.notices, *edge_notices(mean.threshold, profiles)),
        )


class _Problem:
    """The likelihood of residuals scaled to unit variance.

    θ is the level, the persistence, sigma, the gap if there are regimes, and 1/ν for t shocks.
    """

    def __init__(self, observations: Observations, student: bool) -> None:
        variance = float(np.mean(observations.squares))
        self.scaled = Observations(
            observations.residuals / math.sqrt(variance),
            observations.squares / variance,
            observations.low,
        )
        self.shift = math.log(variance)
        self.student, self.low_share = student, float(np.mean(observations.low))
        self.free = np.array([True, True, True, self.low_share > 0, student])
        self.region = Region(*_BOUNDS[self.free].T)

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


def _describe_variance(model: SvModel, returns: Floats, other_parameters: int) -> Description:
    process = model.log_variance
    observations = Observations.of(returns, model.mean)
    problem = _Problem(observations, process.nu is not None)
    # Away from the maximum the Hessian says nothing of the errors, and may be near singular.
    theta = problem.region.snapped(problem.theta(model.maximum or process))
    matrix = covariance(problem.likelihood, theta, problem.region).sandwich
    labels = list(compress(_LABELS, problem.free))
    notices = [
        *estimate_notices(theta, problem.region, labels, (), matrix),
        *_process_notices(process),
        *tail_notices(process.nu),
    ]
    found, _ = process.filtered(observations)
    if model.maximum is not None:
        highest = model.maximum.filtered(observations)[0].log_densities
        shortfall = np.sum(highest - found.log_densities)
        notices.append(
            note(
                "monte_carlo_error",
                "The particle filter's estimates carry Monte Carlo error that the standard errors "
                f"leave out: the log-likelihood is {shortfall:.1f} under its maximum, which "
                "the grid method finds.",
            )
        )
    estimates = problem.estimates(problem.theta(process))
    counted = len(observations.squares)
    return Description(
        tuple(
            row.model_copy(update={"estimate": estimates[row.name, row.regime]})
            for row in parameter_table(problem.estimates, theta, matrix)
        ),
        likelihood_statistics(found.log_densities.sum(), len(theta) + other_parameters, counted),
        observations.residuals / np.sqrt(found.variances),
        diagnostics={"persistence": process.persistence},
        notices=tuple(notices),
    )


def _process_notices(process: LogVariance) -> list[Notice]:
    """What an estimate on a bound means."""
    (no_memory, unit_root), (constant, wild) = _BOUNDS[1:3]
    notices = []
    if process.sigma <= constant + 1e-8 or process.persistence <= no_memory + 1e-8:
        notices.append(
            caution(
                "weak_estimates",
                "The returns show next to no persistent random volatility, so sigma and the "
                "persistence are poorly determined. Use more days.",
            )
        )
    if process.persistence >= unit_root - 1e-8:
        notices.append(PERSISTENCE_AT_LIMIT)
    if process.sigma >= wild - 1e-8:
        notices.append(
            caution(
                "extreme_estimates",
                f"sigma is at its bound of {wild}. Check the returns for bad ticks.",
            )
        )
    return notices
