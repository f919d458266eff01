"""Series and uploads. Returns are decimal log returns; variances are daily and decimal."""

import datetime as dt
from dataclasses import dataclass

from volcast_client.results._jobs import Fault
from volcast_client.results._notices import Notice
from volcast_client.results._table import Table


@dataclass(frozen=True)
class SeriesInfo:
    id: str
    description: str | None
    data_version: int
    n_obs: int
    first_date: dt.date | None
    last_date: dt.date | None
    measure_source: str | None
    default_model: str | None
    days_per_year: int
    calendar: str | None
    return_definition: str | None
    created_at: dt.datetime
    updated_at: dt.datetime


@dataclass(frozen=True)
class DataChange:
    series: str
    data_version: int
    first_date: dt.date | None
    last_date: dt.date | None
    measure_source: str | None
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class Reading:
    """The column that a field was read from, and its unit."""

    column: str | None
    unit: str | None


@dataclass(frozen=True)
class UploadResult(DataChange):
    inserted: int
    updated: int
    unchanged: int
    skipped: int
    skipped_rows: Table[Fault]
    read_as: dict[str, Reading]


class ManyUploadResult(Table[UploadResult]):
    """A result for each series, and what holds for the whole upload."""

    skipped: int
    skipped_rows: Table[Fault]
    read_as: dict[str, Reading]
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class Observation:
    date: dt.date
    log_return: float | None
    realized_variance: float | None
    bipower_variation: float | None
    open: float | None
    high: float | None
    low: float | None
    close: float | None
    adjusted_close: float | None
    covariates: dict[str, float]


class Observations(Table[Observation]):
    """Days of one data version, oldest first."""

    data_version: int
    measure_source: str | None


@dataclass(frozen=True)
class Diagnostic:
    statistic: float | None
    p_value: float | None
    lag: int | None


@dataclass(frozen=True)
class Variable:
    name: str
    n: int
    mean: float | None
    variance: float | None
    minimum: float
    maximum: float
    skewness: float | None
    kurtosis: float | None
    dickey_fuller: Diagnostic | None
    jarque_bera: Diagnostic | None
    ljung_box: Table[Diagnostic]
    arch_effect: Diagnostic | None
    autocorrelations: list[float]
    partial_autocorrelations: list[float]
    reason: str | None


@dataclass(frozen=True)
class SeriesSummary:
    series: str
    data_version: int
    n_obs: int
    first_date: dt.date | None
    last_date: dt.date | None
    variables: Table[Variable]
