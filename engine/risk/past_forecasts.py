"""A model's past forecasts at one horizon, beside what then happened."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel

Side = Literal["long", "short"]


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
        return np.where(np.isfinite(self.forecasts) & (self.forecasts > 0), self.forecasts, np.nan)

    def ahead(self, daily: Floats) -> Floats:
        """Each row's sum over the days that its forecast is about; NaN if one is missing."""
        sums = np.full(len(daily), np.nan)
        if len(daily) > self.horizon:
            sums[: -self.horizon] = np.convolve(daily[1:], np.ones(self.horizon), "valid")
        return sums

    def past_variances(self) -> Floats:
        """The h-day realized variances to learn from, scaled up for the days that they lack."""
        return self.ahead(np.nan_to_num(self.realized)) / self._known_share(self.realized)

    def past_returns(self) -> Floats:
        """The h-day returns to learn from, scaled up for the days that they lack."""
        share = self._known_share(self.log_returns)
        return self.ahead(np.nan_to_num(self.log_returns)) / np.sqrt(share)

    def _known_share(self, daily: Floats) -> Floats:
        """NaN under a half. With whole sums alone, one missing day would void h errors."""
        share = self.ahead(np.where(np.isnan(daily), 0.0, 1.0)) / self.horizon
        return np.where(share >= 0.5, share, np.nan)

    def known_total(self, values: Floats, origins: Ints) -> Floats:
        """The sum of `values` over the window of errors that each origin knows, without NaN."""
        totals = np.concatenate([[0.0], np.cumsum(np.where(np.isnan(values), 0.0, values))])
        stops = np.maximum(origins - self.horizon + 1, 0)
        starts = np.maximum(stops - error_window(self.horizon), 0)
        return np.asarray(totals[stops] - totals[starts])

    def known_count(self, errors: Floats, origins: Ints) -> Floats:
        return self.known_total(np.where(np.isnan(errors), 0.0, 1.0), origins)


def error_window(horizon: int) -> int:
    """How many past origins count: 100 horizons, but from four years to ten."""
    return min(max(100 * horizon, 1000), 2500)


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
            mean += (value - mean) / min(count, memory)
            if count == start_up:
                for earlier in range(row):
                    means[earlier] = mean
        if count >= start_up:
            means[row] = mean
    return means
