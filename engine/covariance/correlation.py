"""The members' correlation, held as members × days so that a portfolio needs no matrix."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.covariance.surprises import running_mean

_MEMORIES = ((0.75, 500), (0.2, 60), (0.05, 10))  # weights and half-lives
_LARGEST_SCORE = 4.0


@dataclass(frozen=True, eq=False)
class Correlation:
    """C = scores · diag(weights) · scores', with ones on its diagonal."""

    scores: Floats  # [member, day]
    weights: Floats
    mix: Floats  # of the members' scores that gives their first principal component
    loadings: Floats  # each member's correlation with that component

    @classmethod
    def of(cls, scores: Floats, days: int) -> "Correlation":
        """From the sums of `days` scores, which join markets that close at different hours."""
        weights = _weights(scores.shape[1])
        sums = _unit_sums(scores, days, weights)
        mix = np.ones(len(sums))
        mix[0] += 0.01  # or a series and its inverse would cancel
        for _ in range(3):
            mix = sums @ (weights * (mix @ sums))
            mix /= np.abs(mix).sum() + 1e-300
        product = sums @ (weights * (mix @ sums))
        deviation = np.sqrt(mix @ product + 1e-300) * (1 if mix.sum() >= 0 else -1)
        return cls(sums, weights, mix / deviation, product / deviation)

    def times(self, vectors: Floats) -> Floats:
        """C · each row."""
        return np.asarray((vectors @ self.scores * self.weights) @ self.scores.T)

    def history(self, exposures: Floats) -> Floats:
        """exposures'·C·exposures as it stood before each day, and after the last."""

        def mean(values: Floats) -> Floats:
            return np.sum([share * running_mean(values, life) for share, life in _MEMORIES], axis=0)

        alone = np.einsum("i,it,it->t", exposures**2, self.scores, self.scores)
        together = (exposures @ self.scores) ** 2
        return np.asarray(mean(together) / (mean(alone) + 1e-300) * (exposures @ exposures))


@lru_cache(maxsize=4)
def _weights(days: int) -> Floats:
    ages = np.arange(days)[::-1]
    memories = [(share, 0.5 ** (ages / life)) for share, life in _MEMORIES]
    return np.asarray(sum(share * weights / weights.sum() for share, weights in memories))


@kernel(fastmath={"reassoc", "contract"})
def _unit_sums(scores: Floats, days: int, weights: Floats) -> Floats:
    """The sums of each member's last `days` clipped scores, with a weighted mean square of 1."""
    members, count = scores.shape
    sums, clipped = np.empty((members, count)), np.zeros(count + days)
    for member in range(members):
        own = sums[member]
        for day in range(count):
            own[day] = min(max(scores[member, day], -_LARGEST_SCORE), _LARGEST_SCORE)
        if days > 1:
            total = 0.0
            for day in range(count):
                clipped[day + days] = own[day]
                own[day] = total = total + (own[day] - clipped[day])
        square = 1e-300
        for day in range(count):
            square += weights[day] * own[day] ** 2
        unit = 1 / np.sqrt(square)
        for day in range(count):
            own[day] *= unit
    return sums
