"""What the linear, Markov and smooth-transition MEMs share."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from engine.basics import Floats, Frozen, Ints
from engine.models.base import Method
from engine.models.ceiling import capped_paths
from engine.models.results import Paths
from engine.sample import Sample

START_DAYS = 20  # a recursion starts at their mean
MAX_PERSISTENCE = 0.999
LEAST_OMEGA = 1e-6  # as a share of the mean volatility
LOG_SHAPE_BOUNDS = (float(np.log(0.05)), float(np.log(1e4)))

_AR_ORDER = 4
_DRAWS_AT_ONCE = 250


def volatility(days: Sample) -> Floats:
    return np.sqrt(days.realized_variance)


def falls(days: Sample) -> Floats:
    """1 on the days with a negative return, else 0."""
    return (days.log_return < 0).astype(np.float64)


def latest(values: Floats, origins: Ints, depth: int) -> Floats:
    """[origin, k]: the value k days before each origin."""
    return np.take(values, origins[:, None] - np.arange(depth))


class Covariate(Frozen):
    """A column that drives the regimes, and the AR(4) that projects it."""

    name: str
    mean: float
    spread: float
    autoregression: tuple[float, ...]

    @classmethod
    def fitted(cls, name: str, days: Sample) -> Self:
        """Yule-Walker estimates, which are always stationary: the projection cannot explode."""
        values = days.column(name)
        centred = values - np.mean(values)
        lags = np.arange(_AR_ORDER + 1)
        sums = np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in lags])
        weights = np.linalg.lstsq(sums[np.abs(lags[1:, None] - lags[1:])], sums[1:])[0]
        return cls(
            name=name,
            mean=float(np.mean(values)),
            spread=float(np.std(values)) or 1.0,
            autoregression=tuple(weights.tolist()),
        )

    def scores(self, days: Sample) -> Floats:
        """The column in standard deviations from its mean."""
        return (days.column(self.name) - self.mean) / self.spread

    def projected(self, days: Sample, origins: Ints, steps: int) -> Floats:
        """[origin, step]: the score that drives each step. Step 0's is the origin's own."""
        path = np.zeros((steps + _AR_ORDER - 1, len(origins)))
        path[:_AR_ORDER] = latest(self.scores(days), origins, _AR_ORDER).T[::-1]
        weights = np.array(self.autoregression[::-1])
        for row in range(_AR_ORDER, len(path)):
            path[row] = weights @ path[row - _AR_ORDER : row]
        return np.ascontiguousarray(path[_AR_ORDER - 1 :].T)


def random_draws(method: Method, steps: int, shapes: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Batches of two uniforms and one unit-mean Gamma for each shape, as [step, draw, ...].

    Every origin gets the same draws, and a longer horizon only appends to them.
    """
    for first in range(0, method.draws, _DRAWS_AT_ONCE):
        size = (steps, min(_DRAWS_AT_ONCE, method.draws - first))
        uniform, gamma = np.random.default_rng([method.seed, first]).spawn(2)
        errors = gamma.standard_gamma(shapes, (*size, len(shapes))) / shapes
        yield uniform.random((*size, 2)), errors


def moment_paths(moments: Floats, sample_variance: float) -> Paths:
    """Paths from [origin, step, (E x, E x², any regimes' probabilities)]."""
    probabilities = np.ascontiguousarray(moments[..., 2:]) if moments.shape[2] > 3 else None
    return capped_paths(moments[..., 1], sample_variance, probabilities, moments[..., 0])
