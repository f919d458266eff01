"""What the models that maximise a likelihood share: its form, and the tables at its maximum."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import compress

import numpy as np
from pydantic import JsonValue

from engine.basics import Floats, finite
from engine.estimation.likelihood import Covariance, covariance, standard_errors
from engine.estimation.region import Region
from engine.models.results import Description, Parameter, Statistics
from engine.notices import Notice, caution, note

Estimates = Mapping[tuple[str, int | None], float]  # by name and regime

PERSISTENCE_AT_LIMIT = caution(
    "persistence_at_limit",
    "The persistence is at its limit, so forecasts barely revert to a long-run level. Trust short "
    "horizons only, or fit on more days.",
)
_FLAT = note(
    "no_standard_errors",
    "The likelihood is flat in some parameters, so there are no standard errors. Use more days or "
    "a simpler model.",
)


class Problem(ABC):
    """A family's likelihood as the optimiser sees it: in θ, for the data divided by `scale`."""

    scale: float
    region: Region
    labels: Sequence[str] = ()  # the entries of θ, where they are not those of `estimates`
    constraints: Sequence[str] = ()  # the names of the region's linear constraints

    @abstractmethod
    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient day by day."""

    @abstractmethod
    def estimates(self, theta: Floats) -> Estimates:
        """The parameters as they are reported."""

    def describe(
        self,
        theta: Floats,
        residuals: Floats,
        diagnostics: Mapping[str, JsonValue],
        notices: Sequence[Notice],
        other_parameters: int = 0,
        errors: Covariance | None = None,
    ) -> Description:
        """The tables at a maximum. `other_parameters` were estimated outside this likelihood."""
        matrix = (errors or covariance(self.likelihood, theta, self.region)).sandwich
        log_likelihood = self.likelihood(theta)[0] - len(residuals) * math.log(self.scale)
        return Description(
            parameter_table(self.estimates, theta, matrix),
            likelihood_statistics(log_likelihood, len(theta) + other_parameters, len(residuals)),
            residuals,
            diagnostics=diagnostics,
            notices=(*self._bound_notices(theta), *([_FLAT] if matrix is None else []), *notices),
        )

    def _bound_notices(self, theta: Floats) -> list[Notice]:
        labels = self.labels or [
            name if regime is None else f"{name} in regime {regime}"
            for name, regime in self.estimates(theta)
        ]
        slack = self.region.slack(theta)[len(self.region.limits) - len(self.constraints) :]
        flags = [*self.region.on_bound(theta), *(slack < 1e-8)]
        limited = "; ".join(compress([*labels, *self.constraints], flags))
        message = (
            f"On the boundary of what the model allows: {limited}. The standard errors treat "
            "these as fixed. More days or a simpler model may avoid it."
        )
        return [note("parameter_on_bound", message)] if limited else []


def likelihood_statistics(log_likelihood: float, parameters: int, days: int) -> Statistics:
    """AIC = 2k − 2 ln L and BIC = k ln n − 2 ln L."""
    return Statistics(
        log_likelihood=finite(log_likelihood),
        aic=finite(2 * parameters - 2 * log_likelihood),
        bic=finite(parameters * math.log(days) - 2 * log_likelihood),
    )


def parameter_table(
    estimates: Callable[[Floats], Estimates], theta: Floats, covariance: Floats | None
) -> tuple[Parameter, ...]:
    """The reported parameters at θ, with standard errors by the delta method."""

    def values(point: Floats) -> Floats:
        return np.array(list(estimates(point).values()))

    step = 1e-7
    shifts = step * np.eye(len(theta))
    changes = np.array([values(theta + shift) - values(theta - shift) for shift in shifts])
    changes[np.abs(changes) < 1e-13 * np.abs(values(theta))] = 0  # rounding, not dependence
    errors = standard_errors(covariance, changes.T / (2 * step))
    return tuple(
        Parameter(name=name, regime=regime, estimate=value, std_error=error)
        for ((name, regime), value), error in zip(estimates(theta).items(), errors, strict=True)
    )
