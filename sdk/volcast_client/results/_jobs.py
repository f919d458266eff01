"""Problems, jobs, schedules and the state of the service."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from volcast_client.results._table import Table


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong with the input. Rows count from 1."""

    row: int | None
    column: str | None
    field: str | None
    message: str


@dataclass(frozen=True)
class Problem:
    """An RFC 9457 error: `type` is stable, and `detail` gives the cause and the cure."""

    type: str
    title: str
    status: int
    detail: str
    errors: Table[Fault]


@dataclass(frozen=True)
class Job:
    """`status` is `queued`, `running`, `succeeded`, `failed` or `cancelled`.

    A portfolio's job has an empty `series`.
    """

    id: str
    kind: str
    series: str
    status: str
    progress: float
    attempts: int
    result_url: str | None
    error: Problem | None
    created_at: dt.datetime
    started_at: dt.datetime | None
    finished_at: dt.datetime | None
    portfolio: str | None = None


@dataclass(frozen=True)
class StoredResult:
    id: str
    series: str
    data_version: int
    engine_version: str
    created_at: dt.datetime
    request: dict[str, Any]


@dataclass(frozen=True)
class Schedule:
    name: str
    cron: str
    timezone: str
    series: list[str]
    enabled: bool
    next_due_at: dt.datetime | None
    first_model: dict[str, Any] | None = None


@dataclass(frozen=True)
class Failure:
    series: str
    model: str
    error: Problem
    portfolio: str | None = None


@dataclass(frozen=True)
class FitRun:
    """The fits of many series. It has `succeeded` once all have ended, even if some `failed`."""

    id: str
    schedule: str | None
    status: str
    due_at: dt.datetime
    finished_at: dt.datetime | None
    succeeded: int
    failed: int
    skipped: int
    pending: int
    failures: Table[Failure]


@dataclass(frozen=True)
class Run(FitRun):
    """A schedule's fits."""

    schedule: str


@dataclass(frozen=True)
class Health:
    status: str


@dataclass(frozen=True)
class Readiness:
    status: str
    database: str
    broker: str
    workers: int
    schedulers: int
    oldest_queued_job_seconds: float = 0.0
