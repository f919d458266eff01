"""The parameter table, statistics and warnings that every likelihood model reports alike."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from engine.basics import Floats, finite
from engine.estimation.likelihood import standard_errors
from engine.estimation.region import Region
from engine.models.results import Parameter, Statistics
from engine.notices import Notice, caution, note

Estimates = Mapping[tuple[str, int | None], float]  # by name and regime

PERSISTENCE_AT_LIMIT = caution(
    "persistence_at_limit",
    "The persistence is at its limit, so forecasts barely revert to a long-run level. Trust short "
    "horizons only, or fit on more days.",
)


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


def label(name: str, regime: int | None) -> str:
    return name if regime is None else f"{name} in regime {regime}"


def estimate_notices(
    theta: Floats,
    region: Region,
    labels: Sequence[str],
    constraints: Sequence[str],
    covariance: Floats | None,
) -> list[Notice]:
    """`labels` name the entries of θ, and `constraints` the region's linear constraints."""
    binding = region.slack(theta)[len(region.limits) - len(constraints) :] < 1e-8
    flags = [*region.on_bound(theta), *binding]
    limited = [name for name, flag in zip([*labels, *constraints], flags, strict=True) if flag]
    notices = []
    if limited:
        notices.append(
            note(
                "parameter_on_bound",
                f"On the boundary of what the model allows: {'; '.join(limited)}. The standard "
                "errors treat these as fixed. More days or a simpler model may avoid it.",
            )
        )
    if covariance is None:
        notices.append(
            note(
                "no_standard_errors",
                "The likelihood is flat in some parameters, so there are no standard errors. Use "
                "more days or a simpler model.",
            )
        )
    return notices
