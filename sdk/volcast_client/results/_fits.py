"""Models, fits and tests. Specs and requests stay dicts, ready to be sent again."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from volcast_client.results._jobs import StoredResult
from volcast_client.results._notices import Notice
from volcast_client.results._table import Table


@dataclass(frozen=True)
class ModelType:
    type: str
    description: str
    basis: str
    fields: list[str]
    minimum_days: int
    options: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class ServedModel:
    name: str
    fit_id: str
    model: dict[str, Any]
    default: bool
    since: dt.datetime
    data_version: int
    sample_end: dt.date


@dataclass(frozen=True)
class FitSample:
    start: dt.date
    end: dt.date
    n_obs: int


@dataclass(frozen=True)
class Parameter:
    """In daily decimal units. `regime` is None for a shared parameter."""

    name: str
    regime: int | None
    estimate: float
    std_error: float | None


@dataclass(frozen=True)
class Threshold:
    trigger: str
    lag: int
    values: list[float]
    confidence_set: list[list[float]] | None


@dataclass(frozen=True)
class Statistics:
    r_squared: float | None
    f_statistic: float | None
    log_likelihood: float | None
    aic: float | None
    bic: float | None


@dataclass(frozen=True)
class Fit(StoredResult):
    name: str
    model: dict[str, Any]
    sample: FitSample
    parameters: Table[Parameter]
    threshold: Threshold | None
    statistics: Statistics
    diagnostics: dict[str, Any]
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class RegimeState:
    date: dt.date
    regime: int
    probabilities: list[float]
    smoothed_probabilities: list[float] | None


@dataclass(frozen=True)
class ProfilePoint:
    """`index` says which of the fit's thresholds is varied."""

    index: int
    threshold: float
    criterion: float
    likelihood_ratio: float


class Profile(Table[ProfilePoint]):
    """The search criterion at each candidate threshold."""

    criterion: str | None
    critical_value: float | None


@dataclass(frozen=True)
class LinearityTest(StoredResult):
    type: str
    statistic: float
    p_value: float
    critical_values: dict[str, float]
    replications: int
    seed: int
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class RegimeCountTest(StoredResult):
    type: str
    posterior: dict[str, float]
    mode: int
    n_obs: int
    warnings: list[str]
    notices: list[Notice]
