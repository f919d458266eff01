"""A model's past forecasts at one horizon, beside what then happened."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel

Side = Literal["long", "short"]
_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """One row for each consecutive day; NaN marks a missing value. Daily decimals.

    The forecast in row t is about rows t+1 to t+`horizon`, so its error is known from row
    t+`horizon` on.
    """

    horizon: int
    forecasts: Floats  # of the sum of the next `horizon` daily variances, at any fixed scale
    log_returns: Floats  # that day's own
    realized: Floats  # that day's own variance: a realized measure, or the squared return
    _derived: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, derive: Callable[["PastForecasts"], _Value]) -> _Value:
        """`derive(self)`, computed at the first call. All levels share it, so do not change it."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        value: _Value = self._derived[derive]
        return value

    def for_side(self, side: Side) -> Self:
        """With the position's own returns: a short one loses the rise, as a log return."""
        return self if side == "long" else replace(self, log_returns=-self.log_returns)

    @property
    def overlap(self) -> float:
        """How many overlapping errors are worth one independent error.

        1 + 2 Σ correlations of a tail event's indicator. For sums of h independent normal days that
        is close to (h+1)/2 at tail probabilities of a few percent.
        """
        return (self.horizon + 1) / 2

    @property
    def memory(self) -> int:
        """The mean age, in days, of the errors that set the current scale."""
        return 25 * max(self.horizon, 10)

    def usable_forecasts(self) -> Floats:
        return self.once(_usable_forecasts)

    def ahead(self, daily: Floats) -> Floats:
        """Each row's sum over the days that its forecast is about; NaN if one is missing."""
        sums = np.full(len(daily), np.nan)
        if len(daily) > self.horizon:
            sums[: -self.horizon] = np.convolve(daily[1:], np.ones(self.horizon), "valid")
        return sums

    def past_variances(self) -> Floats:
        """The h-day realized variances to learn from, scaled up for the days that they lack."""
        sums, share = _known_ahead(_plain(self.realized), self.horizon)
        return sums / share

    def past_returns(self) -> Floats:
        """The h-day returns to learn from, scaled up for the days that they lack."""
        sums, share = _known_ahead(_plain(self.log_returns), self.horizon)
        return sums / np.sqrt(share)

    def known(self, values: Floats, origins: Ints) -> tuple[Floats, Floats]:
        """The sum and the count of `values` in the window that each origin knows, without NaN."""
        return known_sums(_plain(values), origins, self.horizon, error_window(self.horizon))


def error_window(horizon: int) -> int:
    """How many past origins count: 100 horizons, but from four years to ten."""
    return min(max(100 * horizon, 1000), 2500)


def _usable_forecasts(record: PastForecasts) -> Floats:
    forecasts = record.forecasts
    return np.where(np.isfinite(forecasts) & (forecasts > 0), forecasts, np.nan)


def _plain(values: Floats) -> Floats:
    return np.ascontiguousarray(values, np.float64)


@kernel
def _known_ahead(daily: Floats, horizon: int) -> tuple[Floats, Floats]:
    """Of each row's next `horizon` values, the sum of those that are known, and their share.

    The share is NaN under a half. With whole sums alone, one missing day would void h errors.
    """
    sums, shares = np.zeros(len(daily)), np.zeros(len(daily))
    rows = max(len(daily) - horizon, 0)
    for step in range(1, horizon + 1):
        later = daily[step : step + rows]
        for row in range(rows):
            is_known = not np.isnan(later[row])
            sums[row] += later[row] if is_known else 0.0
            shares[row] += 1.0 if is_known else 0.0
    for row in range(len(daily)):
        shares[row] = shares[row] / horizon if 2 * shares[row] >= horizon else np.nan
    return sums, shares


@kernel
def known_sums(values: Floats, origins: Ints, horizon: int, window: int) -> tuple[Floats, Floats]:
    running, total, count = np.zeros((len(values) + 1, 2)), 0.0, 0.0
    for row in range(len(values)):
        if not np.isnan(values[row]):
            total, count = total + values[row], count + 1
        running[row + 1, 0], running[row + 1, 1] = total, count
    totals, counts = np.empty(len(origins)), np.empty(len(origins))
    for i in range(len(origins)):
        stop = min(max(origins[i] - horizon + 1, 0), len(values))
        totals[i] = running[stop, 0] - running[max(stop - window, 0), 0]
        counts[i] = running[stop, 1] - running[max(stop - window, 0), 1]
    return totals, counts


@kernel
def trailing_mean(values: Floats, delay: int, memory: int, start_up: int) -> Floats:
    """Row t holds an exponential mean of the values through row t − `delay`, skipping NaN.

    It is the plain mean until `memory` values are in. Rows that know fewer than `start_up` values
    get the mean of the first `start_up`: good for standardising old errors, not for forecasting.
    """
    means = np.full(len(values), np.nan)
    mean, count = 0.0, 0
    for row in range(delay, len(values)):
        value = values[row - delay]
        if not np.isnan(value):
            count += 1
            mean += (value - mean) * (1 / min(count, memory))
            if count == start_up:
                for earlier in range(row):
                    means[earlier] = mean
        if count >= start_up:
            means[row] = mean
    return means
