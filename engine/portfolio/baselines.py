"""The two textbook rules that a backtest sets beside the served figures."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from engine.basics import Floats

BASELINE_DAYS = 500
_DECAY = 0.94


def historical_tail(losses: Floats, level: float) -> tuple[Floats, Floats]:
    """Along the last axis, the sample quantile and the mean of the losses that reach it."""
    ordered, place = np.sort(losses), level * (losses.shape[-1] - 1)
    below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    quantiles = np.asarray(np.minimum(below + (above - below) * (place % 1), above))
    reached = losses >= quantiles[..., None]
    return quantiles, np.sum(losses * reached, axis=-1) / reached.sum(axis=-1)


def historical(daily: Floats, runs: Floats, horizon: int, levels: Sequence[float]) -> Floats:
    """[level, (volatility, VaR, ES)], from the losses of past days and of their runs."""
    volatility = np.sqrt(horizon * np.mean(daily**2))
    return np.array([[volatility, *historical_tail(runs, level)] for level in levels])


def riskmetrics(daily: Floats, horizon: int, levels: Sequence[float]) -> Floats:
    """The same from an exponential mean of the squared daily losses, and a normal distribution."""
    weights, normal = _DECAY ** np.arange(len(daily))[::-1], NormalDist()
    volatility = np.sqrt(horizon * (weights @ daily**2) / weights.sum())
    quantiles = {level: normal.inv_cdf(level) for level in levels}
    multiples = [[1, z, normal.pdf(z) / (1 - level)] for level, z in quantiles.items()]
    return np.asarray(volatility * np.array(multiples))
