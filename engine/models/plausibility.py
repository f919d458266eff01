"""Tells an absurd forecast from a merely dramatic one, and both from a guess."""

import datetime as dt

import numpy as np

from engine.basics import Floats
from engine.models.base import Basis
from engine.models.results import Paths
from engine.notices import Notice, caution, unreliable
from engine.sample import Sample

# After the crash of October 1987, forecasts stood near ten times the past year's median.
_MOST_TIMES_TYPICAL = 25
_RECENT_DAYS = 250
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
_FAR_OUTSIDE = 1.5  # times the largest volatility in the fit's sample
_REMEMBERED_DAYS = 22


def absurdity(paths: Paths, days: Sample, basis: Basis) -> Notice | None:
    """Why the forecast from the last of `days` cannot be right; None if it can."""
    recent = days[-_RECENT_DAYS:]
    volatilities = _volatilities(recent, basis)
    volatilities = volatilities[volatilities > 0]
    if len(volatilities) == 0:
        return None
    typical = float(np.median(volatilities))
    forecasts = np.sqrt(paths.variance[-1])
    extreme = float(forecasts[np.argmax(np.abs(np.log(forecasts / typical)))])
    if 1 / _MOST_TIMES_TYPICAL <= extreme / typical <= _MOST_TIMES_TYPICAL:
        return None
    return unreliable(
        "implausible_forecast",
        f"The forecast looks absurd: it reaches a daily volatility of {extreme:.3g}, "
        f"{extreme / typical:.3g} times the median of the last {len(recent)} days. Check the "
        "newest observations for a bad value or a wrong unit.",
    )


def extrapolation(days: Sample, sample_end: dt.date, basis: Basis) -> Notice | None:
    """Names a recent day far more volatile than any that a fit through `sample_end` has seen."""
    seen = _volatilities(days.between(None, sample_end), basis).max(initial=0.0)
    recent = days[-_REMEMBERED_DAYS:]
    volatilities = _volatilities(recent, basis)
    if not 0 < _FAR_OUTSIDE * seen < volatilities.max():
        return None
    return caution(
        "extrapolation",
        f"The model extrapolates: {recent.date(int(volatilities.argmax()))} was "
        f"{volatilities.max() / seen:.3g} times as volatile as any day in the fit's sample, so "
        "the forecast may be far off. Check that day, and fit on a sample that holds a crisis.",
    )


def _volatilities(days: Sample, basis: Basis) -> Floats:
    if basis == "realized":
        return np.sqrt(days.realized_variance)
    return np.abs(days.log_return) / _MEDIAN_OF_ABSOLUTE_NORMAL
