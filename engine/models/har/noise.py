"""The one moment of a HAR's errors that links expected volatility to expected variance."""

import math

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.models.har.design import COEFFICIENTS, Scale

_POWER = {"volatility": 2.0, "variance": 0.5, "log": 0.0}
_WIDTH = len(COEFFICIENTS)
_LARGEST_RATIO = 8.0  # in volatility


def error_moments(
    design: Floats,
    response: Floats,
    regime: Ints,
    scale: Scale,
    windows: Ints,
    coefficients: Floats,
    floors: Floats,
) -> Floats:
    """For each window [first row, stop row] with its coefficients [window, regime, column]:

    mean (Y/fitted)² on the volatility scale, mean √(Y/fitted) on the variance scale, and the mean
    squared residual on the log scale. A ratio to a fitted value under the floor means nothing, and
    is left out. No volatility counts as more than 8 times its fitted value.
    """
    columns = np.zeros((_WIDTH + 1, len(response)))
    columns[: design.shape[1]], columns[-1] = design.T, response
    padded = np.zeros((coefficients.shape[1], len(windows), _WIDTH))
    padded[:, :, : design.shape[1]] = coefficients.swapaxes(0, 1)
    sums = np.zeros((len(windows), 2))
    for index, slopes in enumerate(padded):
        rows = np.flatnonzero(regime == index)
        bounds = np.searchsorted(rows, windows)
        _add_errors(columns.take(rows, axis=1), bounds, slopes, floors, _POWER[scale], sums)
    moments: Floats = sums[:, 0] / np.maximum(sums[:, 1], 1)
    if scale == "log":
        return moments
    # With E η = 1, Jensen's inequality bounds both moments by 1; a sample mean can stray past it.
    moments[sums[:, 1] == 0] = 1.0
    return np.maximum(moments, 1.0) if scale == "volatility" else np.minimum(moments, 1.0)


@kernel(fastmath={"reassoc", "contract"})
def _add_errors(
    columns: Floats, bounds: Ints, coefficients: Floats, floors: Floats, power: float, sums: Floats
) -> None:
    for window in range(len(bounds)):
        first, stop = bounds[window, 0], bounds[window, 1]
        day, week = columns[1, first:stop], columns[2, first:stop]
        month, jump = columns[3, first:stop], columns[4, first:stop]
        actual = columns[5, first:stop]
        b, floor = coefficients[window], floors[window]
        total = count = 0.0
        for row in range(len(actual)):
            fitted = b[0] + b[1] * day[row] + b[2] * week[row] + b[3] * month[row]
            fitted += b[4] * jump[row]
            if power == 0.0:
                total += (actual[row] - fitted) ** 2
                count += 1.0
            else:
                ratio = actual[row] / fitted if fitted >= floor else 0.0
                total += min(ratio, _LARGEST_RATIO) ** 2 if power == 2.0 else math.sqrt(ratio)
                count += 1.0 if fitted >= floor else 0.0
        sums[window, 0] += total
        sums[window, 1] += count
