"""The options of the threshold GARCH with a SETAR mean, and its fit."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np

from engine.basics import Progress
from engine.estimation.likelihood import maximize, maximize_from
from engine.models.base import Spec
from engine.models.likelihood import PERSISTENCE_AT_LIMIT
from engine.models.results import Description
from engine.models.return_shocks import tail_notices
from engine.models.setar.mean import SetarOptions
from engine.models.setar.model import SetarTgarchModel
from engine.models.setar.problem import MAX_PERSISTENCE, SetarProblem
from engine.models.two_regimes import edge_notices
from engine.notices import caution
from engine.sample import Sample

_TIGHTENINGS = 12
_ABSORBING = caution(
    "variance_can_die_out",
    "omega is zero in the regime of calm days, so the variance can die out and long horizons run "
    "low. Set threshold to 0, or fit a longer sample.",
)


class SetarTgarchSpec(SetarOptions, Spec[SetarTgarchModel]):
    """Threshold GARCH with a threshold autoregressive mean. It needs returns alone."""

    type: Literal["setar_tgarch"] = "setar_tgarch"

    def refit_cost(self) -> float:
        return 0.01

    def pinned(self, model: SetarTgarchModel) -> Self:
        return self._pinned_to(model.mean)

    def estimate(
        self, days: Sample, previous: SetarTgarchModel | None, progress: Progress
    ) -> SetarTgarchModel:
        mean = self._fit_mean(days.log_return, progress)
        problem = SetarProblem(mean, days.log_return, self.distribution == "t")
        warm = problem.theta(previous) if previous else None
        best = maximize_from(problem.likelihood, warm, problem.starts, problem.region, progress)
        # The constraint is linear and leaves out the mean's tilt, so it is tightened until the
        # whole model is stationary.
        for _ in range(_TIGHTENINGS):
            model = problem.model(best.theta, best.converged)
            excess = model.persistence() - MAX_PERSISTENCE
            if excess < (1 - MAX_PERSISTENCE) / 2:
                return model
            problem.limit_persistence(max(float(problem.average @ best.theta) - excess, 0.1))
            best = maximize(problem.likelihood, [best.theta], problem.region, progress=progress)
        return problem.model(best.theta, converged=False)

    def describe(self, model: SetarTgarchModel, days: Sample) -> Description:
        problem = SetarProblem(model.mean, days.log_return, model.nu is not None)
        problem.limit_persistence(model.persistence_limit)
        theta = problem.region.snapped(problem.theta(model))
        threshold, profiles, diagnostics = self._mean_tables(model.mean, days.log_return)
        diagnostics["persistence"] = model.persistence()
        residuals, variances = model.filtered(days.log_return)
        notices = (
            *([PERSISTENCE_AT_LIMIT] if problem.average @ theta > problem.limit - 1e-8 else []),
            *([_ABSORBING] if problem.calm_absorbs(theta) else []),
            *tail_notices(model.nu),
            *edge_notices(model.mean.threshold, profiles),
        )
        shocks = residuals / np.sqrt(variances)
        described = problem.describe(theta, shocks, diagnostics, notices, len(profiles))
        return replace(described, threshold=threshold, profiles=profiles)
