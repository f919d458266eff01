"""Forecasts of the realized threshold SV model, with return shocks from their empirical law.

The log variance and one pending regime make a Markov chain. So expectations come from one
backward recursion on a grid, which serves every origin and has no sampling error.
"""

import numpy as np

from engine.basics import Flags, Floats, Frozen, Ints
from engine.models.base import Method
from engine.sample import Sample

_NODES = 200
_ROOM_BELOW, _ROOM_ABOVE = 3.0, 5.0  # how far the log variance may go outside the sample's range
_SIMULATED_CELLS = 250_000


def triggers(days: Sample, lag: int) -> Floats:
    """The return that picks each next day's regime. The one before the sample counts as zero."""
    return np.concatenate([np.zeros(lag), days.log_return])[: len(days)]


class Dynamics(Frozen):
    threshold: float
    trigger_lag: int
    coefficients: tuple[tuple[float, ...], ...]
    """For each regime, on 1, the log variance and the return shock."""
    noise: tuple[float, ...]
    """Each regime's residual standard deviation."""
    shocks: tuple[float, ...]
    """Equally likely values of the return over the realized volatility."""
    lowest: float
    highest: float
    """The range of the sample's log variances."""

    def forecast(
        self, days: Sample, origins: Ints, steps: int, method: Method
    ) -> tuple[Floats, Floats, Floats]:
        """The expected variance and volatility, and the chance of regime 0, as [origin, step]."""
        returns = days.log_return[origins]
        regime, mean = self._tomorrow(days, origins)
        noise = np.array(self.noise)[regime]
        pending = self._regime(returns)

        moments = np.empty((3, len(origins), steps))
        if steps > 1 and method.simulate:
            block = max(1, _SIMULATED_CELLS // method.draws)
            for first in range(0, len(origins), block):
                rows = slice(first, first + block)
                self._simulate(moments[:, rows], method, mean[rows], regime[rows], pending[rows])
        elif steps > 1:
            self._integrate(moments, mean, regime, pending)
        variance, volatility, low_chance = moments
        variance[:, 0] = np.exp(mean + noise**2 / 2)
        volatility[:, 0] = np.exp(mean / 2 + noise**2 / 8)
        low_chance[:, 0] = regime == 0
        if self.trigger_lag and steps > 1:
            low_chance[:, 1] = returns <= self.threshold
        return variance, volatility, low_chance

    def leaves_range(self, days: Sample, origins: Ints) -> Flags:
        """Whether the limits of the log variance cut each origin's first step."""
        return np.isin(self._tomorrow(days, origins)[1], self._limits)

    @property
    def _limits(self) -> tuple[float, float]:
        return self.lowest - _ROOM_BELOW, self.highest + _ROOM_ABOVE

    def _tomorrow(self, days: Sample, origins: Ints) -> tuple[Ints, Floats]:
        """The regime and the expected log variance of the day after each origin."""
        logs = np.log(days.realized_variance[origins])
        regime = self._regime(triggers(days, self.trigger_lag)[origins])
        return regime, self._mean(regime, logs, days.log_return[origins] * np.exp(-logs / 2))

    def _regime(self, returns: Floats) -> Ints:
        return (returns > self.threshold).astype(np.int64)

    def _mean(self, regime: Ints, logs: Floats, shocks: Floats) -> Floats:
        const, persistence, slope = (column[regime] for column in np.array(self.coefficients).T)
        mean: Floats = const + persistence * logs + slope * shocks
        return np.clip(mean, *self._limits)

    def _integrate(self, moments: Floats, mean: Floats, regime: Ints, pending: Ints) -> None:
        """Fill the steps after the first. A state is (the side of the last return, a node)."""
        nodes = np.linspace(*self._limits, _NODES)
        spacing = nodes[1] - nodes[0]

        def located(mean: Floats, regime: Ints, side: Ints) -> tuple[Ints, Floats]:
            """The cell of [regime, side, node] at or under a mean, and the next one's weight."""
            position = (mean - nodes[0]) / spacing
            node = np.minimum(position.astype(np.int64), _NODES - 2)
            return (2 * regime + side) * _NODES + node, position - node

        # Sharing a mean between two nodes adds spacing²/6 to its variance, so the noise adds less.
        variances = np.maximum(np.array(self.noise) ** 2 - spacing**2 / 6, 1e-9)
        distances = (nodes - nodes[:, None]) ** 2 / variances[:, None, None]
        blur = np.exp(-0.5 * np.minimum(distances, 200))
        blur = (blur / blur.sum(axis=2, keepdims=True))[:, None]

        shocks = np.array(self.shocks)
        side = self._regime(np.exp(nodes / 2)[:, None] * shocks)
        moves = np.empty((2, _NODES, 4 * _NODES))
        low_next = np.empty((2, _NODES))
        for last in (0, 1):
            used = np.full((_NODES, 1), last) if self.trigger_lag else side
            cell, weight = located(self._mean(used, nodes[:, None], shocks), used, side)
            cell = (cell + 4 * _NODES * np.arange(_NODES)[:, None]).ravel()
            counts = np.bincount(cell, 1 - weight.ravel(), moves[0].size)
            counts += np.bincount(cell + 1, weight.ravel(), moves[0].size)
            moves[last] = counts.reshape(_NODES, -1) / len(shocks)
            low_next[last] = np.mean(used == 0, axis=1)

        values = np.stack(np.broadcast_arrays(np.exp(nodes), np.exp(nodes / 2), low_next), axis=2)
        cell, weight = located(mean, regime, pending)
        steps = moments.shape[2]
        for step in range(steps):
            blurred = (blur @ values).reshape(-1, 3)
            expected = (1 - weight) * blurred[cell].T + weight * blurred[cell + 1].T
            moments[:2, :, step] = expected[:2]
            if step + 1 < steps:
                moments[2, :, step + 1] = expected[2]
                values = moves @ blurred

    def _simulate(
        self, moments: Floats, method: Method, mean: Floats, regime: Ints, pending: Ints
    ) -> None:
        random = np.random.default_rng(method.seed)
        shocks, noise = np.array(self.shocks), np.array(self.noise)
        mean, regime, pending = mean[:, None], regime[:, None], pending[:, None]
        for step in range(moments.shape[2]):
            logs = mean + noise[regime] * random.standard_normal(method.draws)
            volatility = np.exp(logs / 2)
            moments[:, :, step] = [
                np.mean(values, axis=1) for values in (volatility**2, volatility, regime == 0)
            ]
            drawn = random.choice(shocks, method.draws)
            side = self._regime(volatility * drawn)
            regime, pending = pending if self.trigger_lag else side, side
            mean = self._mean(regime, logs, drawn)
