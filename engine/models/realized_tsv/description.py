"""The tables and notices of a fitted realized threshold SV model."""

import math

import numpy as np

from engine.basics import Flags, Floats
from engine.estimation.least_squares import orthonormal_basis
from engine.estimation.likelihood import standard_errors
from engine.models.likelihood import likelihood_statistics
from engine.models.realized_tsv.forecast import Dynamics
from engine.models.realized_tsv.model import TsvRows
from engine.models.results import Description, Parameter
from engine.models.two_regimes import edge_notices, regime_table, threshold_tables
from engine.notices import Notice, caution


def describe_tsv(
    dynamics: Dynamics, rows: TsvRows, searched: tuple[Floats, Floats] | None
) -> Description:
    """`searched` holds the candidate thresholds and their log-likelihoods, unless it was fixed."""
    low = rows.trigger <= dynamics.threshold
    regime = np.where(low, 0, 1)
    errors = rows.response - np.sum(rows.design * np.array(dynamics.coefficients)[regime], 1)
    noise = np.array(dynamics.noise)[regime]
    log_likelihood = rows.return_log_likelihood() - float(
        np.sum(np.log(noise) + 0.5 * (math.log(2 * math.pi) + (errors / noise) ** 2))
    )
    threshold, profiles = threshold_tables(dynamics.trigger_lag, dynamics.threshold, searched)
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


def _parameters(
    dynamics: Dynamics, regime: int, rows: TsvRows, errors: Floats, side: Flags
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
