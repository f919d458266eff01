"""The parameters, statistics and notices of a fitted MEM."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from pydantic import JsonValue

from engine.basics import Floats, finite
from engine.estimation.likelihood import covariance
from engine.models.base import Method, Model
from engine.models.likelihood import PERSISTENCE_AT_LIMIT, parameter_table
from engine.models.mem.model import MemModel, StAmemModel
from engine.models.mem.problem import MemProblem
from engine.models.mem.shared import MAX_PERSISTENCE, falls, volatility
from engine.models.mem.smooth_problem import SmoothProblem
from engine.models.results import Description
from engine.notices import Notice, caution, note
from engine.sample import Sample

LEAST_REGIME_DAYS = 15  # under this, a regime's six or so parameters fit single days
_LEAST_DURATION = 2.0


def describe_mem(problem: MemProblem, model: MemModel, days: Sample) -> Description:
    theta = problem.theta(model)
    filtered = model.filter(days)
    errors = covariance(problem.likelihood, theta, problem.region)
    notices = [PERSISTENCE_AT_LIMIT] if np.all(model.persistence() > MAX_PERSISTENCE - 1e-8) else []
    notices += _forecast_notices(model, days, asymmetric="gamma" in model.terms)
    description = problem.describe(
        theta, filtered.residuals, _long_run(model, 0), notices, errors=errors
    )
    if dummies := len(model.dummies):
        # A dummy fits its one day, so its score vanishes and the sandwich with it.
        classical = parameter_table(problem.estimates, theta, errors.hessian)
        parameters = description.parameters[:-dummies] + classical[-dummies:]
        description = replace(description, parameters=parameters)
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


def describe_smooth(problem: SmoothProblem, model: StAmemModel, days: Sample) -> Description:
    p, covariate = model.parameters, model.covariate
    held = model.regimes(days).probabilities.sum(axis=0)
    diagnostics: dict[str, JsonValue] = {
        "regimes": [
            {"regime": j, "n_obs": finite(held[j]), "persistence": finite(value + p.gamma / 2)}
            for j, value in enumerate([p.alpha_low + p.beta_low, p.alpha_high + p.beta_high])
        ],
        "covariate_autoregression": None if covariate is None else list(covariate.autoregression),
    }
    residuals = volatility(days) / model.filter(days)[0][:-1]
    notices = _forecast_notices(model, days, asymmetric=True)
    return problem.describe(problem.theta(model), residuals, diagnostics, notices)


def _long_run(model: MemModel, regime: int) -> dict[str, JsonValue]:
    """At the limit of persistence the level would only reflect that limit, so there is none."""
    persistence = model.persistence()[regime]
    reverts = persistence < MAX_PERSISTENCE - 1e-8
    return {
        "persistence": finite(persistence),
        "average_level": finite(model.levels()[regime]) if reverts else None,
    }


def _equal_dynamics(problem: MemProblem, theta: Floats, sandwich: Floats | None) -> list[JsonValue]:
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


def _forecast_notices(model: Model, days: Sample, *, asymmetric: bool) -> tuple[Notice, ...]:
    """What a year's forecast from the last day would warn of, and a doubt about its fair coin."""
    notices = model.paths(days, np.array([len(days) - 1]), 252, Method()).notices
    share = float(np.mean(falls(days)))
    if not asymmetric or 0.3 < share < 0.7:
        return notices
    return (
        *notices,
        caution(
            "lopsided_returns",
            f"{share:.0%} of the returns are negative, but forecasts beyond a day assume half. "
            "Check log_return, or choose a model without asymmetry, such as mem.",
        ),
    )
