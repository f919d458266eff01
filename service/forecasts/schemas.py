import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.evaluation.design import MAX_HORIZON
from engine.models.base import Basis
from engine.notices import Noticed
from engine.risk.losses import RiskMethod
from engine.risk.past_forecasts import Side
from service.core.problems import Problem
from service.core.schemas import COMMAS, NO_REPEATS, Answer, Day, KnownAt, Name, Request
from service.core.spreadsheet import Downloadable, TablePaging
from service.series.history import ReturnSpan

ReturnDefinition = ReturnSpan | Literal["as_uploaded"]


_Horizons = Annotated[
    list[Annotated[int, Field(ge=1, le=MAX_HORIZON)]], Field(min_length=1), COMMAS, NO_REPEATS
]
_Levels = Annotated[
    list[Annotated[float, Field(gt=0.5, le=0.9999)]],
    Field(min_length=1, max_length=20),
    COMMAS,
    NO_REPEATS,
]


class Moment(Request):
    as_of: Day | None = None
    """The last day that the forecast sees; by default the newest. A day without data falls back to
    the one before."""
    known_at: KnownAt | None = None
    """Answer as the service would have at this instant, with its data version and served fit."""


class ModelChoice(Request):
    model: Name | None = None
    """A served name; by default the series' `default_model`."""


class ForecastOptions(Moment):
    horizons: _Horizons = Field([1, 5, 10])
    """Trading days ahead, separated by commas."""
    level: float = Field(0.9, gt=0, le=0.999)
    """The coverage of the intervals."""
    method: Literal["closed_form", "simulation"] = "closed_form"
    """A model that has no closed form is always simulated. Simulations are seeded."""


class RiskOptions(Moment):
    horizons: _Horizons = Field([1, 10])
    """Trading days ahead, separated by commas."""
    levels: _Levels = Field([0.99, 0.975])
    """Confidence levels, separated by commas."""
    method: RiskMethod = "filtered_historical"
    """Filtered historical simulation, or Pypko's normal-inverse-Gaussian mixture."""
    side: Side = "long"
    """A long position loses the fall, and a short one the rise; both as log returns."""


class NextDay(Request):
    next_return: float | None = Field(None, ge=-2, le=2)
    """Answer as if the next trading day had ended with this decimal log return: -0.05 is a fall of
    about 5%. Nothing is stored."""
    next_realized_variance: float | None = Field(None, gt=0, le=4)
    """That day's decimal variance, in the series' own measure; by default its return implies it."""

    @model_validator(mode="after")
    def _has_a_return(self) -> Self:
        if self.next_return is None and self.next_realized_variance is not None:
            raise ValueError("next_realized_variance needs next_return; send both")
        return self


class ManyQuery(ModelChoice, TablePaging):
    series: Annotated[list[Name], Field(max_length=10_000), COMMAS, NO_REPEATS] = Field([])
    """Series ids, separated by commas; by default all."""


class FitForecastQuery(Downloadable, NextDay, ForecastOptions):
    pass


class FitRiskQuery(Downloadable, NextDay, RiskOptions):
    pass


class ForecastQuery(ModelChoice, FitForecastQuery):
    pass


class RiskQuery(ModelChoice, FitRiskQuery):
    pass


class ManyForecastsQuery(ManyQuery, ForecastOptions):
    pass


class ManyRisksQuery(ManyQuery, RiskOptions):
    pass


class Interval(Answer):
    """Brackets the realized value of `annualized_volatility`."""

    level: float
    lower: float
    upper: float


class Horizon(Answer):
    days: int
    volatility_sum: float
    """The expected sum of the daily volatilities, decimal, as in Pypko (2015). On the `return`
    basis, the sum of the roots of the expected variances."""
    variance: float
    """The expected sum of the daily variances, decimal; not an expected volatility's square."""
    return_variance: float | None
    """The variance of the return over these days; null if the series has no returns. The ensemble
    forecasts it. Other models of a realized measure multiply `variance` by Σr² / Σ realized
    variance over the fit's sample."""
    annualized_volatility: float
    """sqrt(days_per_year × variance / days), decimal."""
    interval: Interval | None


class Step(Answer):
    step: int
    date: dt.date
    volatility: float
    """That one day's expected volatility, decimal."""
    variance: float
    """That one day's expected variance, decimal."""
    regime_probabilities: list[float] | None
    events: list[str]
    """The kinds of the series' events that fall on this day."""


class RegimeOutlook(Answer):
    current: int | None
    """The regime of the `as_of` day."""
    next_probabilities: list[float]


class Provenance(Answer):
    series: str
    model: str
    fit_id: str
    as_of: dt.date
    """The last day that the figures saw."""
    data_version: int


class Forecast(Noticed, Provenance):
    sample_end: dt.date
    """The last day that the fit's parameters saw."""
    basis: Basis
    """What is forecast: the `realized` measure, or the variance of the `return`."""
    regime: RegimeOutlook | None
    horizons: list[Horizon]
    path: list[Step]


class RiskMeasure(Answer):
    days: int
    level: float
    value_at_risk: float | None
    """A loss, as a positive decimal log return; null if the history is too short."""
    expected_shortfall: float | None
    """The mean loss beyond the value at risk, in the same unit."""


class Risk(Noticed, Provenance):
    method: RiskMethod
    side: Side
    return_definition: ReturnDefinition
    """The return that the figures describe. `as_uploaded` is the series' own `log_return`: declare
    it with PATCH /v1/series/{id}. An open-to-close return leaves out the risk of the night."""
    measures: list[RiskMeasure]


class Unserved(Answer):
    """A series that has no answer."""

    series: str
    error: Problem
