import datetime as dt
from typing import Literal

from service.core.problems import Problem, ServiceError
from service.core.schemas import Answer, Name
from service.core.spreadsheet import TablePaging

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")


class Job(Answer):
    id: str
    kind: str
    """`fit`, `test`, `evaluation`; or, in a schedule's run, `refit` or a portfolio's `issue`."""
    series: str
    """Empty if the job is a portfolio's."""
    portfolio: str | None
    status: Status
    progress: float
    """The share of the work that is done, from 0 to 1."""
    attempts: int
    result_url: str | None
    error: Problem | None
    created_at: dt.datetime
    started_at: dt.datetime | None
    finished_at: dt.datetime | None


class JobQuery(TablePaging):
    status: Status | None = None
    """Only the jobs in this state."""
    series: Name | None = None
    """Only the jobs of this series."""
    portfolio: Name | None = None
    """Only the jobs of this portfolio."""


class WorkerLostError(ServiceError):
    name, title = "worker-lost", "The job's workers died"


class TimeLimitError(ServiceError):
    status, name, title = 422, "time-limit", "The job took too long"
