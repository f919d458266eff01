"""The parameters, statistics and warnings of a fitted linear MEM."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from pydantic import JsonValue

from engine.basics import Floats, finite
from engine.estimation.likelihood import covariance
from engine.models.likelihood_tables import (
    PERSISTENCE_AT_LIMIT,
    Estimates,
    estimate_notices,
    likelihood_statistics,
    parameter_table,
)
from engine.models.mem.model import MemModel
from engine.models.mem.problem import Problem
from engine.models.mem.shared import (
    MAX_PERSISTENCE,
    forecast_notices,
    volatility,
)
from engine.models.results import Description
from engine.notices import Notice, caution, note
from engine.sample import Sample

LEAST_REGIME_DAYS = 15  # under this, a regime's six or so parameters fit single days
_LEAST_DURATION = 2.0


def describe_mem(problem: Problem, model: MemModel, days: Sample) -> Description:
    theta = problem.theta(model)
    filtered = model.filter(days)
    errors = covariance(problem.likelihood, theta, problem.region)

    def estimates(point: Floats) -> Estimates:
        return _estimates(problem, problem.model(point))

    parameters = parameter_table(estimates, theta, errors.sandwich)
    if dummies := len(model.dummies):
        # A dummy fits its one day, so its score vanishes and the sandwich with it.
        classical = parameter_table(estimates, theta, errors.hessian)
        parameters = parameters[:-dummies] + classical[-dummies:]
    notices = estimate_notices(
        theta, problem.region, problem.labels, problem.constraints, errors.sandwich
    )
    if np.all(model.persistence() > MAX_PERSISTENCE - 1e-8):
        notices.append(PERSISTENCE_AT_LIMIT)
    description = Description(
        parameters,
        likelihood_statistics(filtered.log_likelihood, len(theta), len(filtered.residuals)),
        filtered.residuals,
        diagnostics=_long_run(model, 0),
        notices=(*notices, *forecast_notices(model, days, asymmetric="gamma" in model.terms)),
    )
    if problem.count == 1:
        return description

    smoothed = filtered.smoothed()
    occupied = smoothed.sum(axis=0)
    observed = volatility(days)[-len(smoothed) :] @ smoothed / occupied
    durations = 1 / np.sum(model.transitions, axis=1, where=~np.eye(problem.count, dtype=np.bool_))
    diagnostics: dict[str, JsonValue] = {
        "regimes": [
            {
                "regime": j,
                **_long_run(model, j),
                "mean_volatility": finite(observed[j]),
                "expected_duration": finite(durations[j]),
                "n_obs": finite(occupied[j]),
            }
            for j in range(problem.count)
        ],
        "transition_matrix": [list(row) for row in model.transitions],
        "equal_dynamics": _equal_dynamics(problem, theta, errors.sandwich),
    }
    return replace(
        description,
        diagnostics=diagnostics,
        notices=(*description.notices, *_regime_notices(occupied, observed, durations)),
    )


def _estimates(problem: Problem, model: MemModel) -> Estimates:
    table: dict[tuple[str, int | None], float] = {}
    for j in range(problem.count):
        regime = j if problem.count > 1 else None
        common = bool(np.all(problem.dynamics == problem.dynamics[0]))
        table["omega", regime] = model.omega[j]
        for term, value in zip(model.terms, model.coefficients[j], strict=True):
            table[term, None if common else j] = value
        table["shape", regime] = model.shape[j]
        if regime is not None:
            table |= {(f"to_{k}", j): chance for k, chance in enumerate(model.transitions[j])}
        if model.covariate is not None:
            for k, slope in enumerate(model.slopes[j]):
                if k != j:
                    table[f"transition_slope_to_{k}", j] = slope / model.covariate.spread
    return table | {(f"dummy_{date}", None): lift for date, lift in model.dummies.items()}


def _long_run(model: MemModel, regime: int) -> dict[str, JsonValue]:
    """At the limit of persistence the level would only reflect that limit, so there is none."""
    persistence = model.persistence()[regime]
    reverts = persistence < MAX_PERSISTENCE - 1e-8
    return {
        "persistence": finite(persistence),
        "average_level": finite(model.levels()[regime]) if reverts else None,
    }


def _equal_dynamics(problem: Problem, theta: Floats, sandwich: Floats | None) -> list[JsonValue]:
    """Wald tests that two regimes have the same coefficients, ω and the shape aside."""
    from scipy.special import chdtrc

    if sandwich is None:
        return []
    tests: list[JsonValue] = []
    axes = np.eye(len(theta))
    for i, j in combinations(range(problem.count), 2):
        contrast = axes[problem.dynamics[i]] - axes[problem.dynamics[j]]
        variances, directions = np.linalg.eigh(contrast @ sandwich @ contrast.T)
        # A difference that sharing or a boundary holds fixed cannot be tested.
        free = variances > 1e-12
        if degrees := int(np.count_nonzero(free)):
            statistic = np.sum((contrast @ theta @ directions[:, free]) ** 2 / variances[free])
            tests.append(
                {
                    "regimes": [i, j],
                    "statistic": finite(statistic),
                    "degrees_of_freedom": degrees,
                    "p_value": finite(chdtrc(degrees, statistic)),
                }
            )
    return tests


def _regime_notices(occupied: Floats, observed: Floats, durations: Floats) -> list[Notice]:
    notices = []
    if np.any(np.diff(observed) < 0):
        notices.append(
            note(
                "regimes_out_of_order",
                "The regimes are numbered by their long-run levels, and their days do not follow "
                f"that order: regime {np.nanargmin(observed)} has the calmest and regime "
                f"{np.nanargmax(observed)} the most volatile. To date calm and turbulent periods, "
                'try "starts": 1 or fewer regimes.',
            )
        )
    for j, (days, duration) in enumerate(zip(occupied, durations, strict=True)):
        if days < LEAST_REGIME_DAYS:
            notices.append(
                caution(
                    "thin_regime",
                    f"Regime {j} is nearly empty: it holds {days:.1f} days, so its estimates mean "
                    "little. Use fewer regimes or more days, or give outliers a dummy date.",
                )
            )
        elif duration < _LEAST_DURATION:
            notices.append(
                note(
                    "brief_regime",
                    f"Regime {j} lasts {duration:.1f} days on average: it marks sudden moves, not "
                    "a period, and never nears its average level. Read its mean_volatility "
                    "instead.",
                )
            )
    return notices
