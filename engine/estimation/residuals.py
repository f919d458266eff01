"""The shape and the serial correlation of a fit's residuals."""

import numpy as np
from pydantic import JsonValue

from engine.basics import Floats, finite

LJUNG_BOX_LAGS = (1, 5, 10, 20)


def residual_diagnostics(residuals: Floats) -> dict[str, JsonValue]:
    """Skewness, kurtosis (3 for a normal), and Ljung-Box tests of residuals and their squares."""
    skewness, kurtosis = skewness_and_kurtosis(residuals)
    return {
        "skewness": skewness,
        "kurtosis": kurtosis,
        "ljung_box": ljung_box(residuals, LJUNG_BOX_LAGS),
        "ljung_box_squared": ljung_box(residuals**2, LJUNG_BOX_LAGS),
    }


def skewness_and_kurtosis(values: Floats) -> tuple[float | None, float | None]:
    spread = np.std(values)
    if not spread > 0:
        return None, None
    scores = (values - np.mean(values)) / spread
    squares = scores * scores
    return finite(np.mean(squares * scores)), finite(np.mean(squares * squares))


def ljung_box(values: Floats, lags: tuple[int, ...]) -> list[JsonValue]:
    """Q = n(n+2) Σ ρ(k)²/(n−k) at each lag (Ljung and Box 1978), against χ² with `lag` degrees.

    Every fit runs this, and statsmodels would add a second and 100 MB to each worker's start.
    """
    from scipy.special import chdtrc

    n = len(values)
    centred = values - np.mean(values)
    total = centred @ centred
    if not total > 0:
        return []
    orders = np.arange(1, min(max(lags), n - 1) + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in orders]) / total
    q = n * (n + 2) * np.cumsum(correlations**2 / (n - orders))
    return [
        {"lag": lag, "statistic": finite(q[lag - 1]), "p_value": finite(chdtrc(lag, q[lag - 1]))}
        for lag in lags
        if lag < n
    ]
