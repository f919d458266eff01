"""The tables and notices of a fitted stochastic-volatility model's variance."""

from dataclasses import replace

import numpy as np

from engine.basics import Floats
from engine.models.likelihood import PERSISTENCE_AT_LIMIT, likelihood_statistics
from engine.models.results import Description
from engine.models.return_shocks import tail_notices
from engine.models.sv.model import LogVariance, Observations, SvModel
from engine.models.sv.problem import BOUNDS, SvProblem
from engine.notices import Notice, caution, note


def describe_sv(model: SvModel, returns: Floats, other_parameters: int) -> Description:
    process = model.log_variance
    observations = Observations.of(returns, model.mean)
    problem = SvProblem(observations, process.nu is not None)
    # Away from the maximum the Hessian says nothing of the errors, and may be near singular.
    theta = problem.region.snapped(problem.theta(model.maximum or process))
    notices = [*_process_notices(process), *tail_notices(process.nu)]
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
    shocks = observations.residuals / np.sqrt(found.variances)
    described = problem.describe(theta, shocks, {"persistence": process.persistence}, notices)
    estimates, counted = problem.estimates(problem.theta(process)), len(theta) + other_parameters
    return replace(
        described,
        parameters=tuple(
            row.model_copy(update={"estimate": estimates[row.name, row.regime]})
            for row in described.parameters
        ),
        statistics=likelihood_statistics(found.log_densities.sum(), counted, len(shocks)),
    )


def _process_notices(process: LogVariance) -> list[Notice]:
    """What an estimate on a bound means."""
    (no_memory, unit_root), (constant, wild) = BOUNDS[1:3]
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
