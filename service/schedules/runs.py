"""Starts the runs of schedules, and sums up their jobs."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable
from fnmatch import translate
from typing import Any

import sqlalchemy as sa

from service.core.database import Database, new_id, upsert
from service.core.problems import ConflictError, NotFoundError
from service.fits.tables import fits, served
from service.jobs import queue
from service.jobs.schemas import UNFINISHED, Status
from service.jobs.tables import jobs
from service.schedules.schemas import Failure, Outcome, Run, Schedule
from service.schedules.tables import runs, schedules
from service.schedules.timetable import last_due, next_due
from service.series.tables import series


def find_schedule(connection: sa.Connection, name: str, *, lock: bool = False) -> Schedule:
    query = sa.select(schedules).where(schedules.c.name == name)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFoundError(f"There is no schedule {name}. GET /v1/schedules lists them.")
    return Schedule(**row._mapping)


def start_due_runs(database: Database, at: dt.datetime) -> list[str]:
    """Start one run for each schedule that has come due, however many times it was missed."""
    due = sa.select(schedules).where(
        schedules.c.enabled, schedules.c.next_due_at.is_(None) | (schedules.c.next_due_at <= at)
    )
    with database.read() as connection:
        if connection.execute(due).first() is None:
            return []
    started = []
    with database.write() as connection:
        for row in connection.execute(due.with_for_update(skip_locked=True)).all():
            schedule = Schedule(**row._mapping)
            if schedule.next_due_at is not None:
                due_at = last_due(schedule.cron, schedule.timezone, schedule.next_due_at, at)
                started.append(start_run(connection, schedule, due_at))
            following = next_due(schedule.cron, schedule.timezone, at)
            this = schedules.update().where(schedules.c.name == schedule.name)
            connection.execute(this.values(next_due_at=following))
    return started


def start_run(
    connection: sa.Connection,
    schedule: Schedule,
    due_at: dt.datetime,
    idempotency_key: str | None = None,
) -> str:
    """Queue a refit of each served name that has new data. Returns the run's id."""
    run_id = new_id()
    matches = _matcher(schedule.series)
    names = [row for row in connection.execute(_SERVED_NAMES) if matches(row.id)]
    waiting = {(job.series_key, job.request["name"]) for job in connection.execute(_QUEUED_REFITS)}
    refits = [
        queue.new_job("refit", row.id, row.key, {"name": row.name}, run_id)
        for row in names
        if row.has_new_data and (row.key, row.name) not in waiting
    ]
    insert = upsert(connection, runs).values(
        id=run_id,
        schedule=schedule.name,
        due_at=due_at,
        idempotency_key=idempotency_key,
        skipped=len(names) - len(refits),
    )
    if connection.execute(insert.on_conflict_do_nothing().returning(runs.c.id)).first() is None:
        same = (
            runs.c.idempotency_key == idempotency_key
            if idempotency_key
            else runs.c.due_at == due_at
        )
        earlier = sa.select(runs.c.id).where(runs.c.schedule == schedule.name, same)
        return str(connection.execute(earlier).scalar_one())
    if refits:
        connection.execute(jobs.insert(), refits)
    return run_id


_SERVED_NAMES = (
    sa.select(
        series.c.id,
        series.c.key,
        served.c.name,
        (fits.c.data_version < series.c.data_version).label("has_new_data"),
    )
    .join_from(served, series)
    .join(fits, fits.c.number == served.c.fit_number)
    .order_by(series.c.id, served.c.name)
)
_QUEUED_REFITS = sa.select(jobs.c.series_key, jobs.c.request).where(
    jobs.c.status == "queued", jobs.c.priority == queue.SCHEDULE_PRIORITY
)


def _matcher(patterns: list[str]) -> Callable[[str], bool]:
    ids = set(patterns)
    wildcards = [re.compile(translate(text)) for text in patterns if "*" in text or "?" in text]
    return lambda series_id: series_id in ids or any(w.match(series_id) for w in wildcards)


def find_run(connection: sa.Connection, schedule: str, run_id: str) -> Run:
    query = sa.select(runs).where(runs.c.schedule == schedule, runs.c.id == run_id)
    row = connection.execute(query).first()
    if row is None:
        raise NotFoundError(f"The schedule {schedule} has no run {run_id!r}.")
    return run_of(connection, row)


def run_of(connection: sa.Connection, row: sa.Row[*tuple[Any, ...]]) -> Run:
    outcome = row.outcome or dict(_outcome(connection, row.id))
    return Run(
        **outcome,
        id=row.id,
        schedule=row.schedule,
        due_at=row.due_at,
        finished_at=row.finished_at or _last_end(connection, row, outcome["status"]),
        skipped=row.skipped,
    )


def close_ended_runs(connection: sa.Connection) -> list[Run]:
    """Keep the outcome of each run whose jobs have all ended."""
    busy = sa.exists().where(jobs.c.run_id == runs.c.id, jobs.c.status.in_(UNFINISHED))
    ended = connection.execute(sa.select(runs).where(runs.c.finished_at.is_(None), ~busy)).all()
    closed = [run_of(connection, row) for row in ended]
    for run in closed:
        outcome = run.model_dump(mode="json", include=set(Outcome.model_fields))
        this = runs.update().where(runs.c.id == run.id)
        connection.execute(this.values(finished_at=run.finished_at, outcome=outcome))
    return closed


def _outcome(connection: sa.Connection, run_id: str) -> Outcome:
    of_run = jobs.c.run_id == run_id
    by_status = sa.select(jobs.c.status, sa.func.count()).where(of_run).group_by(jobs.c.status)
    counts = Counter({status: count for status, count in connection.execute(by_status)})  # noqa: C416
    unsuccessful = sa.select(jobs.c.series, jobs.c.request, jobs.c.error).where(
        of_run, jobs.c.status.in_(("failed", "cancelled"))
    )
    cancelled = ConflictError("The refit was cancelled.").problem()
    failures = [
        Failure(series=job.series, model=job.request["name"], error=job.error or cancelled)
        for job in connection.execute(unsuccessful.order_by(jobs.c.number))
    ]
    pending = counts["queued"] + counts["running"]
    status: Status = "succeeded"
    if pending:
        status = "queued" if counts["queued"] == counts.total() else "running"
    return Outcome(
        status=status,
        succeeded=counts["succeeded"],
        failed=len(failures),
        pending=pending,
        failures=failures,
    )


def _last_end(
    connection: sa.Connection, run: sa.Row[*tuple[Any, ...]], status: Status
) -> dt.datetime | None:
    if status in UNFINISHED:
        return None
    last = sa.select(sa.func.max(jobs.c.finished_at)).where(jobs.c.run_id == run.id)
    end: dt.datetime = connection.scalar(last) or run.due_at
    return end
