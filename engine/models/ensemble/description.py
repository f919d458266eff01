"""What a fit of the ensemble reports."""

from collections.abc import Iterator

import numpy as np
from pydantic import JsonValue

from engine.basics import finite
from engine.models.base import Basis
from engine.models.ensemble.events import RETURN
from engine.models.ensemble.members import MEMBERS, one_day_errors
from engine.models.ensemble.model import EnsembleModel, paths_of, read
from engine.models.ensemble.returns import START_UP_DAYS
from engine.models.ensemble.signals import Signals
from engine.models.results import Description, Parameter, Statistics
from engine.notices import caution, note
from engine.sample import Sample

_SHORT_SAMPLE = 250
_SHORT = caution(
    "short_history",
    f"With fewer than {_SHORT_SAMPLE} days the forecasts rest mostly on the ensemble's priors, "
    "which suit equities. Upload more days if you have them.",
)
_RARE = note(
    "measure_too_rare",
    "Too few of the last year's days have a realized variance of their own to forecast it, so the "
    "basis is the return. The days that have one still inform the forecast.",
)


def describe(model: EnsembleModel, days: Sample, basis: Basis) -> Description:
    origins = np.arange(START_UP_DAYS, len(days))
    filtered, signals = read(days, origins, 1)
    parameters = [
        Parameter(name="return_leverage", estimate=filtered.leverage),
        Parameter(name="return_scale", estimate=filtered.scale),
    ]
    diagnostics: dict[str, JsonValue] = {}
    if days.events:
        diagnostics["events"] = [
            {"kind": kind, "seen": int(counts[0]), "day": 1 + excess[0], "day_after": 1 + excess[1]}
            for kind, counts, excess in zip(
                days.events,
                filtered.events.counts[RETURN],
                filtered.events.excess[RETURN].tolist(),
                strict=True,
            )
        ]
    if basis == "return" or signals is None:
        residuals = days.log_return[origins[1:]] / np.sqrt(filtered.variance[:-1, 0])
        statistics, known = Statistics(), len(days)
    else:
        explained = slice(1 - len(signals.origins), None)
        fitted = paths_of(filtered, signals, origins, model.estimates).volatility[:-1, 0][explained]
        actual = np.sqrt(signals.variances[explained])
        total = np.sum((actual - actual.mean()) ** 2)
        unexplained = np.sum((actual - fitted) ** 2) / total if np.ptp(actual) else np.nan
        residuals = np.log(actual / fitted)
        statistics = Statistics(r_squared=finite(1 - unexplained))
        known = int(np.count_nonzero(filtered.measured))
        parameters = [*_regressions(model, signals), *parameters]
        diagnostics["members"] = [
            {"name": member.name, "weight": weight}
            for member, weight in zip(MEMBERS, (model.weights[0], model.weights[-1]), strict=True)
        ]
    notices = [_SHORT] if known < _SHORT_SAMPLE else []
    if basis == "return" and filtered.measured.any():
        notices.append(_RARE)
    return Description(
        tuple(parameters),
        statistics,
        residuals,
        diagnostics=diagnostics,
        notices=tuple(notices),
    )


def _regressions(model: EnsembleModel, signals: Signals) -> Iterator[Parameter]:
    """Each member's weight and its regression for the next day."""
    for index, member in zip((0, -1), MEMBERS, strict=True):
        yield Parameter(name=f"{member.name}_weight", estimate=model.weights[index])
        values = np.array(model.coefficients[index][0][: len(member.regressors)])
        errors = one_day_errors(signals, member, values)
        for name, value, error in zip(member.regressors, values, errors, strict=True):
            yield Parameter(name=f"{member.name}_{name}", estimate=value, std_error=error)
        yield Parameter(name=f"{member.name}_residual_variance", estimate=model.spreads[index][0])
