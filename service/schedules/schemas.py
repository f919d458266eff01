import datetime as dt
from typing import Annotated

from cronsim import CronSimError
from pydantic import Field, field_validator

from service.core.database import now
from service.core.problems import Problem
from service.core.schemas import Answer, Request, TimeZone
from service.jobs.schemas import Status
from service.schedules.timetable import next_due


class ScheduleRequest(Request):
    cron: str = Field(pattern=r"^[ -~]{9,200}$", examples=["30 22 * * 1-5"])
    """Five fields: minute, hour, day of the month, month, day of the week."""
    timezone: TimeZone = Field("UTC", examples=["America/New_York"])
    """An IANA time zone."""
    series: list[Annotated[str, Field(pattern=r"^[A-Za-z0-9._^=:*?-]{1,64}$")]] = Field(
        ["*"], min_length=1, max_length=10_000
    )
    """Series ids, in which `*` matches any text and `?` any one character."""
    enabled: bool = True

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
    next_due_at: dt.datetime | None


class Failure(Answer):
    series: str
    model: str
    error: Problem


class Outcome(Answer):
    status: Status
    """`succeeded` once every refit has ended, even if some failed."""
    succeeded: int
    failed: int
    pending: int
    """The refits that are queued or running."""
    failures: list[Failure]


class Run(Outcome):
    """Counts are of served names: a series that serves two models counts twice."""

    id: str
    schedule: str
    due_at: dt.datetime
    finished_at: dt.datetime | None
    skipped: int
    """No new data since the served fit, or a refit from an earlier run is still waiting."""
