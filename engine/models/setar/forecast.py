"""Simulated forecasts of the models with a SETAR mean.

The mean moves the chance of each regime, so there is no closed form. Paths run in batches whose
shocks are stratified day by day, and each day takes its expectations exactly given the paths so
far. One batch then does the work of many times as many plain draws.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.models.base import Method
from engine.models.return_shocks import partial_moments, quantiles
from engine.models.setar.mean import SetarMean

Singles = NDArray[np.float32]

_BATCH = 512
_LEAST_BATCH = 64
_DRAWS_PER_PATH = 2  # a stratified path is worth at least this many plain draws
_LAW_POINTS = 4096
_LARGEST_RETURN = 1e6  # keeps an explosive autoregression finite


class Batch(NamedTuple):
    """What a kernel needs to draw returns. Single precision keeps the lags in the fastest cache."""

    coefficients: Singles  # [regime, 1 + lag]
    threshold: float
    recent: Floats  # [origin, lag]: the origin's return first
    law: Floats  # [2, point]: see _law
    return_shocks: Floats  # [step, path]
    variance_shocks: Floats  # [step, path]; normal


class Day(NamedTuple):
    """The paths' state. `draw_day` reads `volatility` and moves the rest on by a day."""

    history: Singles  # [lag, path], a ring
    means: Singles
    volatility: Floats
    low: NDArray[np.bool_]  # the next day is in regime 0
    low_chance: Floats  # its chance before the draw
    low_share: Floats  # the part of the squared shock's expectation that comes with it


def simulate(
    mean: SetarMean,
    nu: float | None,
    returns: Floats,
    origins: Ints,
    steps: int,
    method: Method,
    run: Callable[[Batch, Day, Floats, Floats], None],
) -> tuple[Floats, Floats]:
    """The variance and the chance of regime 0, as [origin, step].

    `run` adds one batch's variances, and each step's chance that the *next* day is in regime 0.
    """
    lags = max(*mean.orders, 1)
    coefficients = np.zeros((2, lags + 1), np.float32)
    for regime, values in enumerate(mean.coefficients):
        coefficients[regime, : len(values)] = values
    recent = returns[origins[:, None] - np.arange(lags)]
    size, batches = _BATCH, math.ceil(method.draws / _BATCH)
    if not method.simulate:
        size, batches = min(max(method.draws // _DRAWS_PER_PATH, _LEAST_BATCH), _BATCH), 1
    law, strata = _law(nu, size)
    day = Day(
        np.empty((lags, size), np.float32),
        np.empty(size, np.float32),
        np.empty(size),
        np.empty(size, np.bool_),
        np.empty(size),
        np.empty(size),
    )
    variance, low_next = np.zeros((2, len(origins), steps))
    for index in range(batches):
        # Shuffled in the order of the steps, so that a longer horizon keeps the earlier draws.
        random = np.random.default_rng([method.seed, index])
        shocks = random.permuted(np.tile(strata, (steps, 1, 1)), axis=2)
        batch = Batch(
            coefficients, mean.threshold, recent, law, shocks[:, 0].copy(), shocks[:, 1].copy()
        )
        run(batch, day, variance, low_next)
    known = recent[:, :1] < mean.threshold
    return variance / batches, np.hstack([known, low_next[:, :-1] / batches])


@lru_cache(maxsize=32)
def _law(nu: float | None, size: int) -> tuple[Floats, Floats]:
    """`partial_moments` at even steps of c/(1 + |c|) over (−1, 1); and both shocks' strata."""
    squashed = (np.arange(_LAW_POINTS) + 0.5) * 2 / _LAW_POINTS - 1
    law = np.array(partial_moments(squashed / (1 - np.abs(squashed)), nu))
    return law, np.array([quantiles(size, nu), quantiles(size, None)])


@kernel
def start_paths(batch: Batch, day: Day, origin: int) -> None:
    lags, size = day.history.shape
    for path in range(size):
        day.low[path] = batch.recent[origin, 0] < batch.threshold
    for lag in range(lags):
        for path in range(size):
            day.history[lags - 1 - lag, path] = batch.recent[origin, lag]


@kernel(fastmath={"contract", "nnan", "ninf", "nsz"})
def draw_day(batch: Batch, day: Day, step: int) -> None:
    history, means, volatility, low, low_chance, low_share = day
    (lags, size), threshold = history.shape, batch.threshold
    below, above = batch.coefficients[0, 0], batch.coefficients[1, 0]
    for path in range(size):
        means[path] = below if low[path] else above
    for lag in range(1, lags + 1):
        past = history[(step - lag) % lags]
        below, above = batch.coefficients[0, lag], batch.coefficients[1, lag]
        for path in range(size):
            means[path] += (below if low[path] else above) * past[path]

    for path in range(size):
        gap = threshold - means[path]
        low_chance[path] = (1 + gap / (volatility[path] + abs(gap))) * (_LAW_POINTS - 1e-6) / 2
    chances, shares = batch.law[0], batch.law[1]
    for path in range(size):
        point = np.uint32(low_chance[path]) % np.uint32(_LAW_POINTS)
        low_chance[path], low_share[path] = chances[point], shares[point]

    shocks, newest = batch.return_shocks[step], history[step % lags]
    for path in range(size):
        drawn = means[path] + volatility[path] * shocks[path]
        drawn = min(max(drawn, -_LARGEST_RETURN), _LARGEST_RETURN)
        newest[path], low[path] = drawn, drawn < threshold
