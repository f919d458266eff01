import datetime as dt
from typing import Any, Self

from pydantic import Field, JsonValue, model_validator

from engine.damage.days import Treated
from engine.damage.treatment import evidence, treat
from engine.models.base import Basis
from engine.models.har.spec import ThresholdHarSpec
from engine.models.registry import AnySpec
from engine.models.results import Parameter, Statistics, Threshold
from engine.notices import Noticed
from engine.sample import Sample
from service.core.schemas import Answer, Day, Id, Name, Paging, Request, StoredResult, Version
from service.core.spreadsheet import TablePaging


class SampleRequest(Request):
    """The part of a series that a job works on."""

    start: Day | None = None
    """The first day to use."""
    end: Day | None = None
    """The last day to use."""
    data_version: Version | None = None
    """The version of the data; by default the newest at submission."""
    repair: bool = True
    """False takes halts, bad bars and extreme days exactly as stored. Such a fit is a study."""

    @model_validator(mode="after")
    def _start_precedes_end(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self

    def select(self, sample: Sample) -> Treated:
        return treat(sample.between(None, self.end), self.repair).between(self.start, None)


class FitRequest(SampleRequest):
    model: AnySpec = ThresholdHarSpec()
    name: Name | None = None
    """The name to serve the fit under; by default the model's type."""
    window: int | None = Field(None, ge=1, le=10**7)
    """Keep only the last N usable days, start-up days included."""
    serve: bool = True
    """False makes a study, which changes nothing that is served. So does an `end`."""
    warm_start: Id | None = None
    """The id of a fit of the same model whose estimates the optimiser starts from."""

    def select(self, sample: Sample) -> Treated:
        chosen = super().select(sample)
        if self.window is None:
            return chosen
        usable = evidence(chosen, self.model.fields())
        if len(usable) <= self.window:
            return chosen
        return chosen.between(usable.date(-self.window), None)


class FitSample(Answer):
    start: dt.date
    end: dt.date
    n_obs: int
    """The days that the model explains; start-up days are not counted."""


class Estimates(Noticed, Answer):
    sample: FitSample
    parameters: list[Parameter]
    """In daily decimal units."""
    threshold: Threshold | None
    statistics: Statistics
    diagnostics: dict[str, JsonValue]


class Fit(Estimates, StoredResult):
    name: str
    model: AnySpec
    request: FitRequest
    """Post it again to repeat the fit."""


class RegimeState(Answer):
    date: dt.date
    regime: int
    """The regime that generated this day's volatility."""
    probabilities: list[float]
    """Given the data through this day."""
    smoothed_probabilities: list[float] | None
    """Given the whole sample; Markov models only."""


class RegimeQuery(TablePaging):
    start: Day | None = None
    end: Day | None = None


class ProfilePoint(Answer):
    index: int
    """Which of the model's thresholds varies, from 0; any other stays at its estimate."""
    threshold: float
    criterion: float
    """The sum of squared residuals or, for a likelihood search, the log-likelihood."""
    likelihood_ratio: float


class Profile(Answer):
    criterion: str | None
    """`ssr` or `log_likelihood`; null if the fit searched no threshold."""
    critical_value: float | None
    """Thresholds whose likelihood ratio is at most this form the 95% confidence set."""
    items: list[ProfilePoint]
    next_cursor: str | None


class ProfileQuery(Paging):
    limit: int = Field(10_000, ge=1, le=10_000)
    """The most items on a page."""


class ServedModel(Answer):
    name: str
    fit_id: str
    model: AnySpec
    default: bool
    since: dt.datetime
    data_version: int
    sample_end: dt.date


class Promotion(Request):
    fit_id: Id


class ModelType(Answer):
    type: str
    description: str
    basis: Basis
    fields: list[str]
    """The columns that a day needs, under the default options."""
    minimum_days: int
    options: dict[str, dict[str, Any]]
    """The JSON schema of each option, with its default."""
