"""The simple forecasts that the ensemble is held against. None uses the engine."""

import numpy as np
import pandas as pd

from engine.basics import Floats

_SPANS = (1, 5, 22)


def leverage_har(returns: Floats, variances: Floats, horizon: int) -> Floats:
    """From each day, a log-HAR's forecast of the sum of the next `horizon` variances.

    It regresses the log of their mean on the logs of the last day's, week's and month's mean
    variance and on the negative parts of the mean returns over those spans (Corsi and Renò, 2012).
    The window expands, and half the residual variance is added. NaN in the first 100 days.
    """
    variance, percent = pd.Series(variances), pd.Series(100 * returns)
    levels = [np.log(variance.rolling(span).mean()) for span in _SPANS]
    falls = [np.minimum(percent.rolling(span).mean(), 0) for span in _SPANS]
    x = np.column_stack([np.ones(len(returns)), *levels, *falls])
    y = np.log(variance.rolling(horizon).mean().shift(-horizon))
    rows = np.column_stack([x, y])
    rows[np.isnan(rows).any(axis=1)] = 0
    moments = np.cumsum(rows[:, :, None] * rows[:, None], axis=0)[100 - horizon : -horizon]
    gram, cross = moments[:, :-1, :-1], moments[:, :-1, -1]
    slopes = np.linalg.solve(gram + 1e-10 * np.eye(x.shape[1]), cross[..., None])[..., 0]
    spread = (moments[:, -1, -1] - np.sum(slopes * cross, axis=1)) / (gram[:, 0, 0] - x.shape[1])
    forecasts = horizon * np.exp(np.sum(slopes * x[100:], axis=1) + spread / 2)
    return np.append(np.full(100, np.nan), forecasts)
