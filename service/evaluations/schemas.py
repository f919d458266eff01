import datetime as dt
from typing import Annotated, Any, Self

from pydantic import Field, TypeAdapter, computed_field, field_validator, model_validator

from engine.evaluation.design import MAX_HORIZON, MAX_HORIZONS, MAX_LEVELS, Design, Label
from engine.evaluation.risk_scores import CoverageScore, RiskScore
from engine.evaluation.tables import Comparison, Membership, RegimeScore, Score
from engine.evaluation.timeline import MAX_MODELS
from engine.models.registry import SPECS, AnySpec
from engine.notices import Noticed
from engine.portfolio.backtest import MODELS
from service.core.schemas import Answer, Day, Name, Request, StoredResult, Version
from service.core.spreadsheet import TablePaging

Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Level = Annotated[float, Field(gt=0.5, le=0.9999)]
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


class PortfolioEvaluationRequest(Request):
    """How to backtest a portfolio. Every field has a default."""

    first_forecast: Day | None = None
    """The first day that is forecast. By default, up to ten years are, after up to 500 days."""
    end: Day | None = None
    """The last day that is used; by default the newest."""
    horizons: list[Horizon] = Field([1, 10], min_length=1, max_length=MAX_HORIZONS)
    """The trading days over which losses are measured."""
    risk_levels: list[Level] = Field([0.99], max_length=MAX_LEVELS)
    """The confidence levels of value at risk and expected shortfall."""
    version: Version | None = None
    """The version of the positions; by default the newest at submission."""
    data_versions: dict[Name, Version] = Field({})
    """The versions of the members' data; by default the newest at submission."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first_forecast and self.end and self.first_forecast > self.end:
            raise ValueError("first_forecast is after end. Swap them.")
        return self

    def design(self) -> Design:
        chosen = self.model_dump(exclude={"version", "data_versions"})
        return Design(**chosen, target="variance", proxy="squared_return", interval_levels=())


class EvaluationSummary(StoredResult):
    """For a portfolio, `series` is empty and `data_version` is the version of its positions."""

    portfolio: str | None
    request: EvaluationRequest | PortfolioEvaluationRequest
    """With its defaults filled in. Post it again to repeat the evaluation."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def data_versions(self) -> dict[str, int]:
        """Of each series that it read."""
        if isinstance(self.request, EvaluationRequest):
            return {self.series: self.data_version}
        return self.request.data_versions

    @property
    def design(self) -> Design:
        request = self.request
        return request if isinstance(request, EvaluationRequest) else request.design()

    @property
    def model_names(self) -> list[str]:
        request = self.request
        return list(request.models if isinstance(request, EvaluationRequest) else MODELS)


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
    """An out-of-sample comparison of models. Losses are in daily decimal units.

    A portfolio's risk figures are money. Its variances are those of its gain over its gross value.
    """

    currency: str | None = None
    """A portfolio's."""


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


class BacktestQuery(TablePaging):
    model: Label | None = None
    """Only the model of this name."""
    horizon: int | None = Field(None, ge=1, le=MAX_HORIZON)
    """Only this horizon."""
    start: Day | None = None
    """The first origin."""
    end: Day | None = None
    """The last origin."""
