"""What the routes of series take and give."""

import datetime as dt
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from engine.inference.summary import Summary
from engine.notices import Noticed
from service.core.fields import DAYS_PER_YEAR
from service.core.problems import Fault
from service.core.schemas import Answer, Day, Description, Name, Page, Request, TimeZone
from service.core.spreadsheet import TablePaging
from service.intake.batch import Reading
from service.intake.options import DailyOptions, ManyOptions, TickOptions
from service.series.calendars import calendar_codes
from service.series.history import Overnight, ReturnSpan

_CLOCK = r"([01]\d|2[0-3]):[0-5]\d"


def _known_calendar(code: str) -> str:
    if code not in calendar_codes():
        raise ValueError(f"use null for weekdays, or one of {' '.join(calendar_codes())}")
    return code


def _session(text: str) -> str:
    if not re.fullmatch(rf"{_CLOCK}-({_CLOCK}|24:00)", text, re.ASCII):
        raise ValueError("write the trading hours as HH:MM-HH:MM, such as 09:30-16:00")
    return text


def _interval(text: str) -> str:
    if not re.fullmatch(r"tick|[1-9]\d{0,3}(s|min|h)", text, re.ASCII):
        raise ValueError("write tick, or a whole number and s, min or h, such as 5min")
    return text


class _DryRun(Request):
    dry_run: bool = False
    """True answers the same and stores nothing."""


class UploadOptions(_DryRun, DailyOptions):
    range_estimator: Literal["garman_klass", "parkinson", "none"] | None = None
    """How a series without a realized measure gets variances from its highs and lows. It holds for
    all of its days, and stays until it is changed; at first it is `garman_klass`."""


class ManyUploadOptions(UploadOptions, ManyOptions):
    pass


class IntradayOptions(_DryRun, TickOptions):
    estimator: Literal["kernel", "flat_top_kernel", "rv"] | None = None
    """The Parzen realized kernel (the default), its flat-top form, or realized variance."""
    interval: Annotated[str, AfterValidator(_interval)] | None = None
    """`tick`, `30s`, `1min`, `5min`, `1h`...; by default `5min` for `rv`, else `tick`.
    Each step takes the last price known. With `tick`, bipower variation uses five minutes."""
    timezone: TimeZone | None = None
    """The market's time zone, such as `America/New_York`. Days and the session are in it."""
    session: Annotated[str, AfterValidator(_session)] | None = None
    """The trading hours, such as `09:30-16:00`. One that passes midnight has its end's date."""
    overnight: Overnight | None = None
    """`none` (the default) measures the trading hours; `add` adds the squared overnight return;
    `hansen_lunde` weights the two by earlier days. It holds for all days of the series."""
    stamp_timezone: TimeZone | None = None
    """The time zone of stamps without an offset, if it is not the market's; often `UTC`."""


class Span(Request):
    start: Day | None = None
    """The first day."""
    end: Day | None = None
    """The last day."""
    data_version: int | None = Field(None, ge=1, lt=2**31)
    """Answer as of this version; by default the newest."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end}); swap them")
        return self


class ObservationQuery(TablePaging, Span):
    pass


class SeriesChange(Request):
    """Only the fields that are sent change."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"calendar": "XNYS", "description": "S&P 500"}]}
    )

    default_model: Name | None = None
    """The served name that answers when a forecast names none."""
    days_per_year: int = Field(DAYS_PER_YEAR, ge=1, le=366, strict=True)
    """Trading days a year, for annualized volatility."""
    calendar: Annotated[str, AfterValidator(_known_calendar)] | None = None
    """An exchange code such as `XNYS`, or `24/7`; null for weekdays. Weekdays also stand in before
    1970 and, with a notice, beyond the known holidays."""
    return_definition: ReturnSpan | None = None
    """What the uploaded `log_return` spans. It labels the risk figures, and changes no number."""
    description: Description | None = None


class SeriesInfo(Answer):
    model_config = ConfigDict(from_attributes=True)

    id: str
    description: str | None
    data_version: int
    """Rises by one with each change to the observations."""
    n_obs: int
    """The days that have any value."""
    first_date: dt.date | None
    last_date: dt.date | None
    measure_source: str | None
    """Where the variances come from: `uploaded`, the range-based `garman_klass` or `parkinson`, or
    an intraday estimator such as `kernel` or `rv_5min+hansen_lunde`. Null without variances."""
    default_model: str | None
    """The served name that answers when a forecast names none."""
    days_per_year: int
    calendar: str | None
    """An exchange code; null for weekdays."""
    return_definition: ReturnSpan | None
    """What the uploaded `log_return` was declared to span."""
    created_at: dt.datetime
    updated_at: dt.datetime
    """The instant of the newest data version."""


class Observation(Answer):
    """A day as models see it."""

    date: dt.date
    log_return: float | None
    """Daily and decimal; uploaded, or derived from closes."""
    realized_variance: float | None
    """Daily and decimal, made as `measure_source` says."""
    bipower_variation: float | None
    """Daily and decimal."""
    open: float | None
    high: float | None
    low: float | None
    close: float | None
    adjusted_close: float | None
    covariates: dict[str, float]


class ObservationPage(Page[Observation]):
    data_version: int
    """The version that was read. Later pages of the same list keep to it."""
    measure_source: str | None


class SeriesSummary(Summary):
    series: str
    data_version: int


class DataChange(Noticed, Answer):
    """A series after a change to its observations."""

    series: str
    data_version: int
    first_date: dt.date | None
    """The series' first day."""
    last_date: dt.date | None
    """The series' last day."""
    measure_source: str | None


class UploadResult(DataChange):
    inserted: int
    """New days."""
    updated: int
    """Days on which a value changed."""
    unchanged: int
    skipped: int
    """Rows left out by `on_invalid=skip`, and days with too few ticks."""
    skipped_rows: list[Fault]
    """Why they were left out; the first 100."""
    read_as: dict[str, Reading]
    """Which column became each field, and in which unit it was read."""


class ManyUploadResult(Noticed, Answer):
    items: list[UploadResult]
    """One for each series, in order of first appearance."""
    skipped: int
    """All rows left out by `on_invalid=skip`."""
    skipped_rows: list[Fault]
    read_as: dict[str, Reading]
    """Those that concern the whole upload; each series has its own."""
