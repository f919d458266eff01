"""Forecast histories whose truth is known."""

import numpy as np
from scipy.signal import lfilter

from engine.risk.past_forecasts import PastForecasts


def known_market(days, horizon, seed=0):
    """Log-normal variances with a persistent level, and their exact conditional means."""
    rng = np.random.default_rng(seed)
    persistence, shock, noise = 0.97, 0.15, 0.5
    level = lfilter([shock], [1, -persistence], rng.standard_normal(days))
    realized = 1e-4 * np.exp(level + noise * rng.standard_normal(days))
    decay = persistence ** np.arange(1, horizon + 1)
    spread = noise**2 + shock**2 * (1 - decay**2) / (1 - persistence**2)
    forecasts = 1e-4 * np.exp(np.outer(level, decay) + spread / 2).sum(axis=1)
    returns = np.sqrt(1.3 * realized) * rng.standard_normal(days)
    return PastForecasts(horizon, forecasts, returns, realized)


def last_row(record):
    return np.array([len(record.forecasts) - 1])
