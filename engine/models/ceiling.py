"""The one limit on the likelihood models' forecasts.

Near a unit root the expected variance has no long-run level, or one that rare paths dominate.
"""

import numpy as np

from engine.basics import Floats
from engine.models.results import Paths
from engine.notices import caution

_CAPPED = caution(
    "forecast_capped",
    "The model's variance keeps growing, so the forecast is capped at twice its first day's "
    "variance or ten times the sample's. Ask for a shorter horizon, or fit on more days.",
)


def capped_paths(
    variance: Floats,
    sample_variance: Floats | float,
    probabilities: Floats | None = None,
    volatility: Floats | None = None,
) -> Paths:
    """Paths from [origin, step], held under twice their first day or ten times the sample's mean.

    `sample_variance` is one figure, or one for each origin. No `volatility` means the root.
    """
    ceiling = np.maximum(2 * variance[:, 0], 10 * sample_variance)[:, None]
    capped = np.any(~(variance <= ceiling), axis=1)
    variance = np.fmin(variance, ceiling)  # an overflow can leave NaN
    root = np.sqrt(variance)
    volatility = root if volatility is None else np.fmin(volatility, root)
    return Paths(volatility, variance, probabilities, {_CAPPED: capped})
