"""Threshold stochastic volatility with the realized variance as the state (Xu).

With h the log realized variance, x the return and e = x·exp(−h/2),

    h(t+1) = const + persistence·h(t) + sigma·(rho·e(t) + √(1 − rho²)·w(t+1)),   w ~ N(0, 1).

Regime 0 holds when x(t − trigger_lag) ≤ threshold. Within a regime the maximum of the joint
likelihood of (x, h) is a regression of h(t+1) on 1, h(t) and e(t).
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from engine.basics import Flags, Floats, InputError, Ints, Progress
from engine.estimation.least_squares import least_squares, orthonormal_basis
from engine.estimation.likelihood import standard_errors
from engine.estimation.sweep import sweep, trimmed_rows
from engine.models.base import Basis, Method, Model, Spec
from engine.models.ceiling import capped_paths
from engine.models.likelihood_tables import (
    likelihood_statistics,
)
from engine.models.realized_tsv.forecast import Dynamics, triggers
from engine.models.results import Description, Parameter, Paths, Regimes
from engine.models.two_regimes import (
    Trim,
    best_candidate,
    check_split,
    edge_notices,
    observed_regimes,
    regime_chances,
    regime_table,
    regression_log_likelihood,
    threshold_tables,
)
from engine.notices import Notice, caution
from engine.sample import Sample

_MIN_REGIME_DAYS = 20
_SHOCK_BINS = 400
_OUT_OF_RANGE = caution(
    "extrapolation",
    "The next day's variance lies far outside the range of the fit's sample, so the forecast is "
    "capped near that range. Check the newest observations, and fit again if they are right.",
)


class RealizedTsvModel(Model):
    dynamics: Dynamics
    sample_variance: float

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        variance, volatility, low_chance = self.dynamics.forecast(days, origins, steps, method)
        paths = capped_paths(variance, self.sample_variance, regime_chances(low_chance), volatility)
        outside = self.dynamics.leaves_range(days, origins)
        return replace(paths, flagged={**paths.flagged, _OUT_OF_RANGE: outside})

    def regimes(self, days: Sample) -> Regimes:
        trigger = triggers(days, self.dynamics.trigger_lag)[:-1]
        return observed_regimes(trigger <= self.dynamics.threshold)


class RealizedTsvSpec(Spec[RealizedTsvModel]):
    """Threshold stochastic volatility on the realized variance, with leverage in each regime."""

    type: Literal["realized_tsv"] = "realized_tsv"
    basis: ClassVar[Basis] = "realized"

    threshold: float | None = None
    """The largest decimal return of regime 0; null searches for it."""
    trigger_lag: int = Field(default=1, ge=0, le=1)
    """1: yesterday's return picks the regime of tomorrow's variance; 0: today's does."""
    trim: Trim = 0.1

    def fields(self) -> tuple[str, ...]:
        return ("log_return", "realized_variance")

    def minimum_days(self) -> int:
        return 100

    def refit_cost(self) -> float:
        return 0.01

    def pinned(self, model: RealizedTsvModel) -> Self:
        return self.model_copy(update={"threshold": model.dynamics.threshold})

    def estimate(
        self, days: Sample, previous: RealizedTsvModel | None, progress: Progress
    ) -> RealizedTsvModel:
        rows = _Rows.of(days, self.trigger_lag)
        threshold = self.threshold
        if threshold is None:
            candidates, log_likelihoods = self._profile(rows)
            threshold = float(candidates[best_candidate(log_likelihoods, self._min_rows(rows))])
        low = rows.trigger <= threshold
        check_split(low, threshold, _MIN_REGIME_DAYS)
        fits = [least_squares(rows.design[side], rows.response[side]) for side in (low, ~low)]
        noise = [math.sqrt(fit.ssr / len(fit.residuals)) for fit in fits]
        if min(noise) <= 1e-5 * np.std(rows.response):
            raise InputError(
                f"In regime {np.argmin(noise)} each day's realized variance follows exactly from "
                "the day before. Check the data for stale values, or choose another threshold."
            )
        logs = np.log(days.realized_variance)
        return RealizedTsvModel(
            dynamics=Dynamics(
                threshold=threshold,
                trigger_lag=self.trigger_lag,
                coefficients=tuple(tuple(fit.coefficients.tolist()) for fit in fits),
                noise=tuple(noise),
                shocks=tuple(_equally_likely(rows.design[:, 2]).tolist()),
                lowest=logs.min(),
                highest=logs.max(),
            ),
            sample_variance=np.mean(days.realized_variance),
        )

    def describe(self, model: RealizedTsvModel, days: Sample) -> Description:
        dynamics, rows = model.dynamics, _Rows.of(days, self.trigger_lag)
        low = rows.trigger <= dynamics.threshold
        regime = np.where(low, 0, 1)
        errors = rows.response - np.sum(rows.design * np.array(dynamics.coefficients)[regime], 1)
        noise = np.array(dynamics.noise)[regime]
        log_likelihood = rows.return_log_likelihood() - float(
            np.sum(np.log(noise) + 0.5 * (math.log(2 * math.pi) + (errors / noise) ** 2))
        )
        searched = self._profile(rows) if self.threshold is None else None
        threshold, profiles = threshold_tables(self.trigger_lag, dynamics.threshold, searched)
        return Description(
            parameters=(
                *_parameters(dynamics, 0, rows, errors, low),
                *_parameters(dynamics, 1, rows, errors, ~low),
            ),
            statistics=likelihood_statistics(log_likelihood, 8 + len(profiles), len(low)),
            residuals=errors / noise,
            threshold=threshold,
            profiles=profiles,
            diagnostics={
                "regimes": regime_table(low, persistence=[row[1] for row in dynamics.coefficients]),
                "return_shock_variance": float(np.var(rows.design[:, 2])),
            },
            notices=(*_root_notices(dynamics), *edge_notices(dynamics.threshold, profiles)),
        )

    def _min_rows(self, rows: "_Rows") -> int:
        return max(trimmed_rows(len(rows.response), self.trim), _MIN_REGIME_DAYS)

    def _profile(self, rows: "_Rows") -> tuple[Floats, Floats]:
        """Each candidate threshold, and the highest log-likelihood there."""
        found = sweep(rows.design, rows.response, rows.trigger, self._min_rows(rows))
        variance = float(np.var(rows.response))
        return found.largest_below, (
            rows.return_log_likelihood()
            + regression_log_likelihood(found.rows_below, found.ssr_below, variance)
            + regression_log_likelihood(found.rows_above, found.ssr_above, variance)
        )


@dataclass(frozen=True)
class _Rows:
    design: Floats  # 1, h(t), e(t)
    response: Floats  # h(t+1)
    trigger: Floats

    @classmethod
    def of(cls, days: Sample, lag: int) -> Self:
        logs = np.log(days.realized_variance)
        shocks = days.log_return / np.sqrt(days.realized_variance)
        design = np.column_stack([np.ones(len(days)), logs, shocks])
        return cls(design[:-1], logs[1:], triggers(days, lag)[:-1])

    def return_log_likelihood(self) -> float:
        """The part of the likelihood that no parameter touches: x(t) ~ N(0, exp h(t))."""
        _, logs, shocks = self.design.T
        return -0.5 * float(np.sum(math.log(2 * math.pi) + logs + shocks**2))


def _equally_likely(shocks: Floats) -> Floats:
    """The means of equal bins of the sorted shocks, stretched back to the shocks' variance."""
    if len(shocks) <= _SHOCK_BINS:
        return np.sort(shocks)
    sums = np.concatenate([[0], np.cumsum(np.sort(shocks))])
    edges = np.linspace(0, len(shocks), _SHOCK_BINS + 1)
    means = np.diff(np.interp(edges, np.arange(len(sums)), sums)) / edges[1]
    stretch = np.std(shocks) / np.std(means) if np.std(means) > 0 else 1.0
    stretched: Floats = means.mean() + (means - means.mean()) * stretch
    return stretched


def _parameters(
    dynamics: Dynamics, regime: int, rows: _Rows, errors: Floats, side: Flags
) -> list[Parameter]:
    """One regime's table. Sandwich errors, by the delta method from the regression's."""
    const, persistence, slope = dynamics.coefficients[regime]
    variance = dynamics.noise[regime] ** 2
    sigma = math.sqrt(slope**2 + variance)
    basis, to_basis = orthonormal_basis(rows.design[side])
    influence = np.column_stack(
        [basis * errors[side, None] @ to_basis.T, (errors[side] ** 2 - variance) / len(basis)]
    )
    jacobian = np.eye(4)
    jacobian[2:, 2:] = [[slope / sigma, 0.5 / sigma], [variance / sigma**3, -slope / 2 / sigma**3]]
    estimates = {"const": const, "persistence": persistence, "sigma": sigma, "rho": slope / sigma}
    return [
        Parameter(name=name, regime=regime, estimate=estimate, std_error=error)
        for (name, estimate), error in zip(
            estimates.items(), standard_errors(influence.T @ influence, jacobian), strict=True
        )
    ]


def _root_notices(dynamics: Dynamics) -> list[Notice]:
    return [
        caution(
            "explosive_regime",
            f"The persistence of regime {regime} is {persistence:.3f}, so that regime does not "
            "revert to a mean. Treat long horizons with care, or fit on more days.",
        )
        for regime, (_, persistence, _) in enumerate(dynamics.coefficients)
        if abs(persistence) >= 1
    ]
