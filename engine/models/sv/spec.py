"""Stochastic volatility from returns alone (Taylor 1986; So, Li and Lam 2002).

    y(t) = exp(h(t)/2)·u(t),   h(t) = const + persistence·h(t−1) + sigma·η(t).

In `sv`, y is the return. In `setar_thsv` it is the residual of a SETAR mean, which is estimated
first, and const is that of the regime which r(t−1) picks (Márquez and others 2006).
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from engine.basics import Floats, Progress, portion
from engine.models.base import ReturnOptions, Spec
from engine.models.results import Description
from engine.models.setar.mean import SetarMean, SetarOptions
from engine.models.sv.description import describe_sv
from engine.models.sv.model import Observations, SvModel
from engine.models.sv.problem import SvProblem
from engine.models.two_regimes import edge_notices
from engine.sample import Sample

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
        problem = SvProblem(Observations.of(returns, mean), self.distribution == "t")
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

    def minimum_days(self) -> int:
        return 200

    def estimate(self, days: Sample, previous: SvModel | None, progress: Progress) -> SvModel:
        return self._fit_variance(days.log_return, None, previous, progress)

    def describe(self, model: SvModel, days: Sample) -> Description:
        return describe_sv(model, days.log_return, 0)


class SetarThsvSpec(_SvOptions, SetarOptions, Spec[SvModel]):
    """Threshold stochastic volatility with a threshold autoregressive mean, from returns alone."""

    type: Literal["setar_thsv"] = "setar_thsv"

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
        variance = describe_sv(model, returns, len(table) + len(profiles))
        return replace(
            variance,
            parameters=(*table, *variance.parameters),
            threshold=threshold,
            profiles=profiles,
            diagnostics={**diagnostics, **variance.diagnostics},
            notices=(*variance.notices, *edge_notices(mean.threshold, profiles)),
        )
