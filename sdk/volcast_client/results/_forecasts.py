"""Forecasts and risk figures, all decimal: a volatility of 0.2 is 20%."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from volcast_client.results._jobs import Problem
from volcast_client.results._notices import Notice, Severity
from volcast_client.results._table import Table

if TYPE_CHECKING:
    import pandas

_OF_EACH_LEVEL = ("value_at_risk", "expected_shortfall", "violated")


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
class BookRow:
    """Value at risk is for one day, at 99% and long. Volatilities are annualized."""

    series: str
    attention: list[str]
    model: str | None
    as_of: dt.date | None
    last_return: float | None
    previous_value_at_risk: float | None
    breached: bool | None
    value_at_risk: float | None
    return_volatility: float | None
    previous_return_volatility: float | None
    realized_volatility: float | None
    regime: int | None
    next_regime: int | None
    fit_id: str | None
    error: Problem | None
    warnings: list[str]
    notices: list[Notice]
    severity: Severity | None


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

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each horizon. The risk figures of any level but the first carry its number."""
        frame = super().to_pandas()
        lines = [
            [measure for measure in issued.measures if measure.days == horizon.days]
            for issued in self
            for horizon in issued.horizons
        ]
        levels = dict.fromkeys(measure.level for line in lines for measure in line)
        for index, level in enumerate(levels):
            found = [next((m for m in line if m.level == level), None) for line in lines]
            names = {name: f"{name}_{level}" if index else name for name in _OF_EACH_LEVEL}
            if not index:
                names = {"actual_return": "actual_return", "level": "risk_level"} | names
            for field, name in names.items():
                values = [getattr(measure, field, None) for measure in found]
                frame.insert(frame.shape[1] - 1, name, values)
                frame[name] = frame[name].astype("boolean" if field == "violated" else "float64")
        return frame
