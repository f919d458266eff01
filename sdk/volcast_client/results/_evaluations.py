"""Out-of-sample comparisons. Where a figure is None, the row's `reason` says why."""

import datetime as dt
from dataclasses import dataclass, field

from volcast_client.results._jobs import StoredResult
from volcast_client.results._notices import Notice
from volcast_client.results._table import Table


@dataclass(frozen=True)
class Finding:
    model: str
    period: str
    horizon: int
    reason: str | None


@dataclass(frozen=True)
class Score(Finding):
    n: int
    rmse: float | None
    mae: float | None
    mse: float | None
    qlike: float | None
    mz_r2: float | None
    mz_intercept: float | None
    mz_slope: float | None


@dataclass(frozen=True)
class RegimeScore(Score):
    regime_model: str
    regime: int


@dataclass(frozen=True)
class Comparison(Finding):
    against: str
    loss: str
    test: str
    n: int
    mean_difference: float | None
    statistic: float | None
    p_value: float | None
    lags: int | None


@dataclass(frozen=True)
class Membership(Finding):
    """Whether a model is in the model confidence set."""

    loss: str
    level: float
    included: bool | None
    p_value: float | None


@dataclass(frozen=True)
class RiskTest:
    statistic: float
    p_value: float


@dataclass(frozen=True)
class TrafficLight:
    zone: str
    violations: int
    worst_zone: str


@dataclass(frozen=True)
class RiskScore(Finding):
    level: float
    n: int
    violations: int
    violation_rate: float | None
    fallback_days: int
    kupiec: RiskTest | None
    christoffersen: RiskTest | None
    conditional_coverage: RiskTest | None
    traffic_light: TrafficLight | None
    shortfall_test: RiskTest | None
    quantile_loss: float | None
    fissler_ziegel_loss: float | None


@dataclass(frozen=True)
class CoverageScore(Finding):
    level: float
    n: int
    observed: float | None
    observed_high_forecast: float | None
    observed_high_outcome: float | None


@dataclass(frozen=True)
class EvaluationSummary(StoredResult):
    """An evaluation without its findings.

    For a portfolio, `series` is empty and `data_version` is the version of its positions.
    """

    portfolio: str | None = field(default=None, kw_only=True)
    data_versions: dict[str, int] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Evaluation(EvaluationSummary):
    scores: Table[Score]
    comparisons: Table[Comparison]
    confidence_sets: Table[Membership]
    regime_scores: Table[RegimeScore]
    risk: Table[RiskScore]
    coverage: Table[CoverageScore]
    warnings: list[str]
    notices: list[Notice]
    currency: str | None = None


@dataclass(frozen=True)
class BacktestForecast:
    """`origin` is the last day that the forecast saw."""

    model: str
    origin: dt.date
    horizon: int
    forecast: float
    actual: float


@dataclass(frozen=True)
class BacktestRisk:
    """The figures as of `origin`, and the `loss` of the `horizon` days after it."""

    model: str
    origin: dt.date
    horizon: int
    level: float
    value_at_risk: float
    expected_shortfall: float
    loss: float
