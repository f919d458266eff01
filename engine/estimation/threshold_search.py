"""The least-squares search for a trigger lag and one or two thresholds (Hansen 1999)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engine.basics import Floats, Ints
from engine.estimation.sweep import admissible_splits, conditioned, split_ssr

_REAL_GAIN = 1e-12  # a smaller relative fall in the SSR is rounding, and would never end a loop


@dataclass(frozen=True)
class Partition:
    lag: int
    thresholds: tuple[float, ...]  # rising; each is the smallest trigger of the regime above it
    ssr: float


def regime_of(trigger: Floats, thresholds: Sequence[float]) -> Ints:
    """Regime j holds thresholds[j − 1] <= trigger < thresholds[j]."""
    return np.searchsorted(np.array(thresholds), trigger, side="right")


class ThresholdSearch:
    """Searches in one regression. `triggers` gives each row's trigger at each candidate lag.

    `orders` holds the rows by rising trigger, for the lags at which the caller knows them.
    """

    def __init__(
        self,
        design: Floats,
        response: Floats,
        triggers: Mapping[int, Floats],
        min_rows: int,
        orders: Mapping[int, Ints] | None = None,
    ) -> None:
        self._columns = conditioned(design, response)
        self._triggers = triggers
        self._min_rows = min_rows
        self._orders = dict(orders or {})

    @property
    def linear_ssr(self) -> float:
        return float(self._columns[:, -1] @ self._columns[:, -1])

    def two_regimes(self) -> Partition | None:
        """The best of every lag and threshold; of equals, the first. None if there is no split."""
        found = [best for lag in self._triggers if (best := self._best(lag, ()))]
        return min(found, key=lambda partition: partition.ssr, default=None)

    def three_regimes(self, lag: int, first: float) -> Partition | None:
        """Add a threshold to `first`, then search each in turn until neither moves."""
        best = self._best(lag, (first,))
        held = first
        while best is not None:
            (held,) = set(best.thresholds) - {held}
            refined = self._best(lag, (held,))
            if refined is None or refined.ssr >= best.ssr * (1 - _REAL_GAIN):
                break
            best = refined
        return best

    def profile(self, lag: int, held: Sequence[float]) -> tuple[Floats, Floats]:
        """The rising candidates for one more threshold beside those `held`, and each one's SSR."""
        trigger, order = self._by_trigger(lag)
        edges = [0, *np.searchsorted(trigger, held), len(trigger)]
        candidates, gains = [], []
        total = 0.0
        for first, stop in pairwise(edges):
            splits = admissible_splits(trigger[first:stop], self._min_rows)
            below, above = split_ssr(
                self._columns, order[first:stop], np.append(splits, stop - first)
            )
            total += below[-1]
            candidates.append(trigger[first + splits])
            gains.append(below[-1] - below[:-1] - above[:-1])
        return np.concatenate(candidates), np.maximum(total - np.concatenate(gains), 0.0)

    def _best(self, lag: int, held: tuple[float, ...]) -> Partition | None:
        candidates, ssr = self.profile(lag, held)
        if not len(candidates):
            return None
        best = np.argmin(ssr)
        return Partition(lag, tuple(sorted((*held, float(candidates[best])))), float(ssr[best]))

    def _by_trigger(self, lag: int) -> tuple[Floats, Ints]:
        if lag not in self._orders:
            self._orders[lag] = np.argsort(self._triggers[lag])
        return self._triggers[lag].take(self._orders[lag]), self._orders[lag]
