"""What every model family returns. All figures are daily decimals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import JsonValue

from engine.basics import Flags, Floats, Frozen, Ints
from engine.notices import Notice


class Parameter(Frozen):
    name: str
    regime: int | None = None
    """Null for a parameter that all regimes share."""
    estimate: float
    std_error: float | None = None


class Threshold(Frozen):
    trigger: str
    lag: int
    values: tuple[float, ...]
    confidence_set: tuple[tuple[float, float], ...] | None = None
    """The disjoint pieces of the 95% likelihood-ratio set; null for a fixed threshold."""


class Statistics(Frozen):
    r_squared: float | None = None
    f_statistic: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None


@dataclass(frozen=True)
class Profile:
    """The search criterion at each candidate of one threshold, any other held at its estimate."""

    criterion: str  # "ssr" or "log_likelihood"
    thresholds: Floats
    values: Floats
    likelihood_ratios: Floats
    critical_value: float


@dataclass(frozen=True)
class Description:
    """A fitted model's tables."""

    parameters: tuple[Parameter, ...]
    statistics: Statistics
    residuals: Floats  # one for each day that the fit explains: the last days of its sample
    threshold: Threshold | None = None
    profiles: tuple[Profile, ...] = ()  # one for each searched threshold
    diagnostics: Mapping[str, JsonValue] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.message for notice in self.notices)


@dataclass(frozen=True)
class Regimes:
    """The state of the last `len(regime)` days: the regime that generated that day's volatility."""

    regime: Ints
    probabilities: Floats  # [day, regime], given the data through that day
    smoothed_probabilities: Floats | None = None  # given all the data


@dataclass(frozen=True)
class Paths:
    """Forecasts for each single day after each origin. Step 0 is the day after the origin."""

    volatility: Floats  # [origin, step]; on the return basis, the root of `variance`
    variance: Floats  # [origin, step]
    regime_probabilities: Floats | None = None  # [origin, step, regime]
    flagged: Mapping[Notice, Flags] = field(default_factory=dict)  # [origin] for each doubt
    return_variance: Floats | None = None  # [origin, step], if forecast in its own right

    def last(self) -> "Paths":
        """From the last origin alone."""
        arrays: dict[str, Any] = {
            name: values[-1:].copy()
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return Paths(**arrays, flagged={key: flags[-1:] for key, flags in self.flagged.items()})

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(notice for notice, origins in self.flagged.items() if origins.any())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.message for notice in self.notices)


@dataclass(frozen=True)
class Rolling:
    """Forecasts from a model that is refitted at every origin."""

    paths: Paths
    failures: int = 0  # windows that kept the last good parameters
