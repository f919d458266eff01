"""Forecasts and risk figures, all decimal: a volatility of 0.2 is 20%."""

import datetime as dt
from dataclasses import dataclass
from typing import ClassVar

from volcast_client.results._jobs import Problem
from volcast_client.results._notices import Notice
from volcast_client.results._table import Table


@dataclass(frozen=True)
class Interval:
    """Brackets the realized value of `annualized_volatility`."""

    level: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Horizon:
    """`variance` and `volatility_sum` are expected sums over the `days`."""

    days: int
    volatility_sum: float
    variance: float
    return_variance: float | None
    annualized_volatility: float
    interval: Interval | None


@dataclass(frozen=True)
class Step:
    """One day ahead, by itself."""

    step: int
    date: dt.date
    volatility: float
    variance: float
    regime_probabilities: list[float] | None
    events: list[str]


@dataclass(frozen=True)
class RegimeOutlook:
    current: int | None
    next_probabilities: list[float]


@dataclass(frozen=True)
class Provenance:
    series: str
    model: str
    fit_id: str
    as_of: dt.date
    data_version: int


@dataclass(frozen=True)
class Forecast(Provenance):
    """`basis` says what is forecast: the `realized` measure or the variance of the `return`."""

    _spread: ClassVar[str] = "horizons"

    sample_end: dt.date
    basis: str
    horizons: Table[Horizon]
    regime: RegimeOutlook | None
    path: Table[Step]
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class RiskMeasure:
    """Losses, as positive log returns; None if the history is too short."""

    days: int
    level: float
    value_at_risk: float | None
    expected_shortfall: float | None


@dataclass(frozen=True)
class Risk(Provenance):
    _spread: ClassVar[str] = "measures"

    method: str
    side: str
    return_definition: str
    measures: Table[RiskMeasure]
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class Unserved:
    """A series of the book that has no answer."""

    series: str
    error: Problem


@dataclass(frozen=True)
class ScoredHorizon(Horizon):
    actual_variance: float | None
    actual_annualized_volatility: float | None
    covered: bool | None


@dataclass(frozen=True)
class ScoredRisk(RiskMeasure):
    actual_return: float | None
    violated: bool | None


@dataclass(frozen=True)
class IssuedForecast:
    _spread: ClassVar[str] = "horizons"

    model: str
    fit_id: str
    data_version: int
    as_of: dt.date
    issued_at: dt.datetime
    scored: bool
    basis: str
    horizons: Table[ScoredHorizon]
    measures: Table[ScoredRisk]
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class HorizonScore:
    horizon: int
    n: int
    qlike: float | None
    actual_over_forecast: float | None
    coverage: float | None


@dataclass(frozen=True)
class ViolationCount:
    horizon: int
    level: float
    n: int
    violations: int


class TrackRecord(Table[IssuedForecast]):
    """The issued forecasts, oldest first, and their scores."""

    series: str
    model: str
    data_version: int
    scores: Table[HorizonScore]
    risk: Table[ViolationCount]
