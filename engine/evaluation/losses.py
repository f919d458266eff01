"""Loss functions, and how well one model's forecasts fit the outcomes."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from engine.basics import Floats, Frozen, finite

Loss = Literal["absolute", "squared", "qlike"]

# Forecasts that agree to this share are the same forecast; the rest is rounding.
_SAME = 1e-9

# QLIKE is here without its terms in the outcome alone. They cancel between models, and would be
# infinite on a day whose proxy is zero.
LOSSES: dict[Loss, Callable[[Floats, Floats], Floats]] = {
    "absolute": lambda actual, forecast: np.abs(actual - forecast),
    "squared": lambda actual, forecast: (actual - forecast) ** 2,
    "qlike": lambda actual, forecast: actual / forecast + np.log(forecast),
}


class Accuracy(Frozen):
    n: int
    rmse: float | None = None
    mae: float | None = None
    mse: float | None = None
    qlike: float | None = None
    """The mean of a/f − ln(a/f) − 1 (Patton 2011)."""
    mz_r2: float | None = None
    """Of the Mincer-Zarnowitz regression of outcomes on forecasts."""
    mz_intercept: float | None = None
    mz_slope: float | None = None
    reason: str | None = None
    """Why a figure is null."""


def loss_differential(loss: Loss, actual: Floats, forecast: Floats, rival: Floats) -> Floats:
    """The forecast's loss minus the rival's: negative where the forecast is the better."""
    difference = LOSSES[loss](actual, forecast) - LOSSES[loss](actual, rival)
    return np.where(np.abs(forecast - rival) <= _SAME * forecast, 0, difference)


def accuracy(actual: Floats, forecast: Floats) -> Accuracy:
    if not len(actual):
        return Accuracy(n=0, reason="No forecast at this horizon has a known outcome here.")
    errors, ratios = actual - forecast, actual / forecast
    mse = np.mean(errors**2)
    figures: dict[str, Any] = {"mse": mse, "rmse": np.sqrt(mse), "mae": np.mean(np.abs(errors))}
    reasons = []
    if zeros := np.count_nonzero(actual == 0):
        reasons.append(f"QLIKE is infinite, since {zeros} outcome(s) are zero.")
    else:
        figures["qlike"] = np.mean(ratios - np.log(ratios) - 1)
    if len(actual) < 3 or any(np.ptp(side) <= _SAME * np.max(side) for side in (actual, forecast)):
        reasons.append("Mincer-Zarnowitz needs three or more forecasts and outcomes that vary.")
    else:
        x, y = forecast - np.mean(forecast), actual - np.mean(actual)
        slope = (x @ y) / (x @ x)
        figures["mz_slope"], figures["mz_r2"] = slope, slope * ((x @ y) / (y @ y))
        figures["mz_intercept"] = np.mean(actual) - slope * np.mean(forecast)
    return Accuracy(
        n=len(actual),
        reason=" ".join(reasons) or None,
        **{name: finite(value) for name, value in figures.items()},
    )
