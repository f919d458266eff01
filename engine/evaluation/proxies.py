"""What forecasts are scored against."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.basics import Floats, Ints
from engine.damage.days import Treated
from engine.damage.treatment import measured_variances
from engine.evaluation.design import Proxy
from engine.models.base import Basis

_CENTRED_DAYS = 11


@dataclass(frozen=True)
class Yardstick:
    column: str
    basis: Basis
    transform: Callable[[Floats], Floats]
    shared_days: int = 0  # how many later days' values draw on some of the same data

    def variance(self, days: Treated) -> Floats:
        """Each day's variance; NaN where it is unknown."""
        return self.transform(self.observed(days))

    def observed(self, days: Treated) -> Floats:
        return measured_variances(days) if self.basis == "realized" else days.log_return


def _centred_variance(returns: Floats) -> Floats:
    """The variance of the 11 returns around each day (Márquez and others 2006, equation 1)."""
    variance = np.full(len(returns), np.nan)
    if len(returns) >= _CENTRED_DAYS:
        half = _CENTRED_DAYS // 2
        variance[half:-half] = sliding_window_view(returns, _CENTRED_DAYS).var(axis=1)
    return variance


YARDSTICKS: dict[Proxy, Yardstick] = {
    "realized": Yardstick("realized_variance", "realized", np.asarray),
    "squared_return": Yardstick("log_return", "return", np.square),
    "rolling_daily_volatility": Yardstick(
        "log_return", "return", _centred_variance, _CENTRED_DAYS - 1
    ),
}


def sums_ahead(daily: Floats, origins: Ints, horizons: Sequence[int]) -> Floats:
    """[origin, horizon]: the sum over the days after each origin; NaN if any is missing."""
    padded = np.append(daily, np.full(max(horizons), np.nan))
    return np.column_stack([sliding_window_view(padded, h)[origins + 1].sum(1) for h in horizons])
