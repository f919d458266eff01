"""Tells an absurd forecast from a merely dramatic one."""

import numpy as np

from engine.models.base import Basis
from engine.models.results import Paths
from engine.sample import Sample

# After the crash of October 1987, forecasts stood near ten times the past year's median.
MOST_TIMES_TYPICAL = 25
_RECENT_DAYS = 250
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745


def absurdity(paths: Paths, days: Sample, basis: Basis) -> str | None:
    """Why the forecast from the last of `days` cannot be right; None if it can."""
    recent = days[-_RECENT_DAYS:]
    if basis == "realized":
        volatilities = np.sqrt(recent.realized_variance)
    else:
        moves = np.abs(recent.log_return)
        volatilities = moves[moves > 0] / _MEDIAN_OF_ABSOLUTE_NORMAL
    if len(volatilities) == 0:
        return None
    typical = float(np.median(volatilities))
    forecasts = np.sqrt(paths.variance[-1])
    extreme = float(forecasts[np.argmax(np.abs(np.log(forecasts / typical)))])
    if 1 / MOST_TIMES_TYPICAL <= extreme / typical <= MOST_TIMES_TYPICAL:
        return None
    return (
        f"The forecast looks absurd: it reaches a daily volatility of {extreme:.3g}, "
        f"{extreme / typical:.3g} times the median of the last {len(recent)} days. Check the "
        "newest observations for a bad value or a wrong unit."
    )
