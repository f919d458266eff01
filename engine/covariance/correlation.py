"""The members' correlation, held as members × days so that a portfolio needs no matrix."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.covariance.surprises import running_mean

_MEMORIES = ((0.75, 500.0), (0.2, 60.0), (0.05, 10.0))  # weights and half-lives
_LARGEST_SCORE = 4.0
_DAYS_PER_MEMBER = 10  # with fewer, a regression on all other members explains too much


@dataclass(frozen=True, eq=False)
class Correlation:
    """C = scores · diag(weights) · scores', with ones on its diagonal."""

    scores: Floats  # [member, day]
    days: int  # in each sum
    weights: Floats
    mix: Floats  # of the members' scores that gives their first principal component
    loadings: Floats  # each member's correlation with that component

    @classmethod
    def of(cls, scores: Floats, days: int) -> "Correlation":
        """From the sums of `days` scores, which join markets that close at different hours."""
        weights = _weights(scores.shape[1], days)
        sums = _unit_sums(scores, days, weights)
        mix = np.ones(len(sums))
        mix[0] += 0.01  # or a series and its inverse would cancel
        for _ in range(3):
            mix = sums @ (weights * (mix @ sums))
            mix /= np.abs(mix).sum() + 1e-300
        product = sums @ (weights * (mix @ sums))
        deviation = np.sqrt(mix @ product + 1e-300) * (1 if mix.sum() >= 0 else -1)
        return cls(sums, days, weights, mix / deviation, product / deviation)

    def times(self, vectors: Floats) -> Floats:
        """C · each row."""
        return np.asarray((vectors @ self.scores * self.weights) @ self.scores.T)

    def unexplained(self) -> Floats:
        """The share of each member's variance that the others leave, or failing that the market."""
        members, count = self.scores.shape
        if members * _DAYS_PER_MEMBER > count:
            return np.asarray(1 - self.loadings**2)
        matrix = (self.scores * self.weights) @ self.scores.T + 1e-9 * np.eye(members)
        return np.asarray(np.minimum(1 / np.diag(np.linalg.inv(matrix)), 1 - self.loadings**2))

    def history(self, exposures: Floats) -> Floats:
        """exposures'·C·exposures as it stood before each day, and after the last."""

        def mean(values: Floats) -> Floats:
            parts = (share * running_mean(values, life) for share, life in _memories(self.days))
            return np.asarray(sum(parts))

        alone = np.einsum("i,it,it->t", exposures**2, self.scores, self.scores)
        together = (exposures @ self.scores) ** 2
        return np.asarray(mean(together) / (mean(alone) + 1e-300) * (exposures @ exposures))


def _memories(days: int) -> list[tuple[float, float]]:
    """Overlapping sums are fewer witnesses, so their short memories are longer."""
    return [(share, min(life * days**0.5, _MEMORIES[0][1])) for share, life in _MEMORIES]


@lru_cache(maxsize=16)
def _weights(count: int, days: int) -> Floats:
    ages = np.arange(count)[::-1]
    memories = [(share, np.exp2(-ages / life)) for share, life in _memories(days)]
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
