import datetime as dt
from typing import Any

from pydantic import Field, TypeAdapter, field_validator

from engine.evaluation.design import MAX_HORIZON, Design, Label
from engine.evaluation.risk_scores import CoverageScore, RiskScore
from engine.evaluation.tables import Comparison, Membership, RegimeScore, Score
from engine.evaluation.timeline import MAX_MODELS
from engine.models.registry import SPECS, AnySpec
from engine.notices import Noticed
from service.core.schemas import Answer, Day, Paging, StoredResult, Version

_USUAL_MODELS = ("thar", "har", "garch", "gjr")
# The engine would take a number for a date, as seconds since 1970.
_OPTIONAL_DAY: TypeAdapter[Day | None] = TypeAdapter(Day | None)
_SPANS = TypeAdapter(dict[str, tuple[Day, Day]])


class EvaluationRequest(Design):
    """Which models to compare, and how. Every field has a default."""

    models: dict[Label, AnySpec] = Field(
        default={name: SPECS[name].model_validate({}) for name in _USUAL_MODELS},
        min_length=1,
        max_length=MAX_MODELS,
    )
    """Each model under a name of your choice. The first is tested against the others."""
    data_version: Version | None = None
    """The version of the data; by default the newest at submission."""

    @field_validator("first_forecast", "end", mode="before")
    @classmethod
    def _written_day(cls, value: Any) -> Any:
        return _OPTIONAL_DAY.validate_python(value)

    @field_validator("periods", mode="before")
    @classmethod
    def _written_days(cls, value: Any) -> Any:
        return _SPANS.validate_python(value)


class EvaluationSummary(StoredResult):
    request: EvaluationRequest
    """With its defaults filled in. Post it again to repeat the evaluation."""


class Findings(Noticed, Answer):
    scores: list[Score]
    """For each model, period and horizon. The whole span is the period `all`."""
    comparisons: list[Comparison]
    confidence_sets: list[Membership]
    regime_scores: list[RegimeScore]
    risk: list[RiskScore]
    """Backtests of value at risk and expected shortfall, for each of `risk_levels`."""
    coverage: list[CoverageScore]
    """How often the intervals held the outcome, for each of `interval_levels`."""


class Evaluation(Findings, EvaluationSummary):
    """An out-of-sample comparison of models. Losses are in daily decimal units."""


class _BacktestRow(Answer):
    model: str
    origin: dt.date
    """The last day that the forecast saw."""
    horizon: int


class BacktestForecast(_BacktestRow):
    forecast: float
    """Of the evaluation's target, summed over the `horizon` days after `origin`; decimal."""
    actual: float
    """The same sum, by the evaluation's proxy; decimal."""


class BacktestRisk(_BacktestRow):
    level: float
    value_at_risk: float
    expected_shortfall: float
    loss: float
    """Over the `horizon` days after `origin`; negative for a gain. It and the two figures are
    decimal log returns for a series, and money for a portfolio."""


class BacktestQuery(Paging):
    model: Label | None = None
    """Only the model of this name."""
    horizon: int | None = Field(None, ge=1, le=MAX_HORIZON)
    """Only this horizon."""
    start: Day | None = None
    """The first origin."""
    end: Day | None = None
    """The last origin."""
