import datetime as dt

from cronsim import CronSimError
from pydantic import Field, field_validator

from engine.models.ensemble.spec import EnsembleSpec
from engine.models.registry import AnySpec
from service.core.database import now
from service.core.problems import Problem
from service.core.schemas import Answer, Name, Pattern, Request, TimeZone
from service.jobs.schemas import Status
from service.schedules.timetable import next_due


class BookFitRequest(Request):
    series: list[Pattern] = Field(["*"], min_length=1, max_length=10_000)
    """Series ids, in which `*` matches any text and `?` any one character."""
    model: AnySpec = EnsembleSpec()
    name: Name | None = None
    """The name to serve each fit under; by default the model's type."""
    make_default: bool = False
    """Whether the name also becomes the `default_model` of a series that has another."""


class ScheduleRequest(Request):
    cron: str = Field(pattern=r"^[ -~]{9,200}$", examples=["30 22 * * 1-5"])
    """Five fields: minute, hour, day of the month, month, day of the week."""
    timezone: TimeZone = Field("UTC", examples=["America/New_York"])
    """An IANA time zone."""
    series: list[Pattern] = Field(["*"], min_length=1, max_length=10_000)
    """Series ids, in which `*` matches any text and `?` any one character."""
    enabled: bool = True
    first_model: AnySpec | None = None
    """The model to fit to the matching series that serve nothing yet. Null leaves them alone."""

    @field_validator("cron")
    @classmethod
    def _comes_due(cls, cron: str) -> str:
        if len(cron.split()) != 5:
            raise ValueError("write five fields, such as '30 22 * * 1-5'")
        try:
            if next_due(cron, "UTC", now()) is None:
                raise ValueError("this expression is never due")
        except CronSimError as error:
            raise ValueError(f"{error}; write five fields, such as '30 22 * * 1-5'") from None
        return cron


class Schedule(Answer):
    name: str
    cron: str
    timezone: str
    series: list[str]
    enabled: bool
    first_model: AnySpec | None
    next_due_at: dt.datetime | None


class Failure(Answer):
    series: str
    """Empty if it is a portfolio whose figures could not be issued."""
    portfolio: str | None = None
    model: str
    error: Problem


class Outcome(Answer):
    status: Status
    """`succeeded` once every fit has ended, even if some failed."""
    succeeded: int
    failed: int
    pending: int
    """The fits that are queued or running."""
    failures: list[Failure]


class FitRun(Outcome):
    """The fits of many series, which one request asked for."""

    id: str
    schedule: str | None
    """Null, since no schedule started it."""
    due_at: dt.datetime
    finished_at: dt.datetime | None
    skipped: int


class Run(FitRun):
    """Counts are of served names and portfolios: a series that serves two models counts twice."""

    schedule: str
    skipped: int
    """No new data since the served fit, or a fit from an earlier request is still waiting."""
