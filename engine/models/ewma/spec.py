"""The options of the exponentially weighted average, which estimates nothing but its start."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.basics import Progress
from engine.models.base import Basis, Spec
from engine.models.ewma.model import EwmaModel
from engine.models.likelihood import likelihood_statistics
from engine.models.results import Description, Parameter
from engine.sample import Sample


class EwmaSpec(Spec[EwmaModel]):
    """RiskMetrics: an exponentially weighted mean of squared returns. It needs returns alone."""

    type: Literal["ewma"] = "ewma"
    basis: ClassVar[Basis] = "return"

    decay: float = Field(default=0.94, gt=0, lt=1)
    """The weight of yesterday's variance; the newest squared return gets the rest."""

    def fields(self) -> tuple[str, ...]:
        return ("log_return",)

    def minimum_days(self) -> int:
        return 30

    def estimate(self, days: Sample, previous: EwmaModel | None, progress: Progress) -> EwmaModel:
        """The first variance is the same average, taken backwards in time."""
        first = np.average(days.log_return**2, weights=self.decay ** np.arange(len(days)))
        return EwmaModel(decay=self.decay, first_variance=float(first))

    def describe(self, model: EwmaModel, days: Sample) -> Description:
        variances = model.variances(days)[:-1]
        residuals = days.log_return / np.sqrt(variances)
        log_likelihood = -float(np.sum(np.log(2 * np.pi * variances) + residuals**2)) / 2
        return Description(
            (Parameter(name="decay", estimate=model.decay),),
            likelihood_statistics(log_likelihood, 0, len(days)),
            residuals,
            diagnostics={"half_life": float(np.log(0.5) / np.log(model.decay))},
        )

    def refit_cost(self) -> float:
        return 1e-4
