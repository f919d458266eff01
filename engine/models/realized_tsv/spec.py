"""The options of the realized threshold SV model, and its fit by two regressions."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from engine.basics import Floats, InputError, Progress
from engine.estimation.least_squares import least_squares
from engine.estimation.sweep import trimmed_rows
from engine.models.base import Basis, Spec
from engine.models.realized_tsv.description import describe_tsv
from engine.models.realized_tsv.forecast import Dynamics
from engine.models.realized_tsv.model import RealizedTsvModel, TsvRows
from engine.models.results import Description
from engine.models.two_regimes import Trim, best_candidate, check_split
from engine.sample import Sample

_MIN_REGIME_DAYS = 20
_SHOCK_BINS = 400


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
        rows = TsvRows.of(days, self.trigger_lag)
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
        rows = TsvRows.of(days, self.trigger_lag)
        searched = self._profile(rows) if self.threshold is None else None
        return describe_tsv(model.dynamics, rows, searched)

    def _min_rows(self, rows: TsvRows) -> int:
        return max(trimmed_rows(len(rows.response), self.trim), _MIN_REGIME_DAYS)

    def _profile(self, rows: TsvRows) -> tuple[Floats, Floats]:
        """Each candidate threshold, and the highest log-likelihood there."""
        found, sides = rows.splits(self._min_rows(rows))
        return found.largest_below, rows.return_log_likelihood() + sides[0] + sides[1]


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
