"""Starts the runs of schedules, and sums up their jobs."""

import datetime as dt
from collections import Counter
from typing import Any

import sqlalchemy as sa

from service.core.database import Database, new_id, upsert
from service.core.problems import ConflictError, NotFoundError
from service.fits.tables import fits, served
from service.jobs import queue
from service.jobs.schemas import UNFINISHED, Status
from service.jobs.tables import jobs
from service.portfolios.issuing import issue_jobs
from service.schedules.book_fits import first_fits
from service.schedules.schemas import Failure, FitRun, Outcome, Run, Schedule
from service.schedules.tables import runs, schedules
from service.schedules.timetable import last_due, next_due
from service.series.patterns import matcher
from service.series.tables import series
from service.serving.outdated import is_outdated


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
    """Queue the outdated refits, the first fits, and last the portfolios. Returns the run's id."""
    run_id = new_id()
    matches = matcher(schedule.series)
    names = [row for row in connection.execute(_SERVED_NAMES) if matches(row.id)]
    waiting = {(job.subject_key, job.request["name"]) for job in connection.execute(_QUEUED_REFITS)}
    refits = [
        queue.new_job("refit", row.id, row.key, {"name": row.name}, run_id)
        for row in names
        if is_outdated(row, row.newest_version, row.last_date)
        and (row.key, row.name) not in waiting
    ]
    firsts: list[dict[str, Any]] = []
    awaited = 0
    if schedule.first_model is not None:
        firsts, awaited = first_fits(connection, matches, schedule.first_model, run_id)
    issues, unchanged = issue_jobs(connection, matches, run_id)
    insert = upsert(connection, runs).values(
        id=run_id,
        schedule=schedule.name,
        due_at=due_at,
        idempotency_key=idempotency_key,
        skipped=len(names) - len(refits) + awaited + unchanged,
    )
    if connection.execute(insert.on_conflict_do_nothing().returning(runs.c.id)).first() is None:
        same = (
            runs.c.idempotency_key == idempotency_key
            if idempotency_key
            else runs.c.due_at == due_at
        )
        earlier = sa.select(runs.c.id).where(runs.c.schedule == schedule.name, same)
        return str(connection.execute(earlier).scalar_one())
    if queued := refits + firsts + issues:
        connection.execute(jobs.insert(), queued)
    return run_id


_SERVED_NAMES = (
    sa.select(
        series.c.id,
        series.c.key,
        served.c.name,
        series.c.data_version.label("newest_version"),
        series.c.last_date,
        *fits.c["data_version", "last_day", "created_at", "request"],
    )
    .join_from(served, series)
    .join(fits, fits.c.number == served.c.fit_number)
    .order_by(series.c.id, served.c.name)
)
_QUEUED_REFITS = sa.select(jobs.c.subject_key, jobs.c.request).where(
    jobs.c.status == "queued", jobs.c.kind == "refit"
)


def find_run(connection: sa.Connection, schedule: str, run_id: str) -> Run:
    query = sa.select(runs).where(runs.c.schedule == schedule, runs.c.id == run_id)
    row = connection.execute(query).first()
    if row is None:
        raise NotFoundError(f"The schedule {schedule} has no run {run_id!r}.")
    return run_of(connection, row)


def find_fit_run(connection: sa.Connection, run_id: str) -> FitRun:
    query = sa.select(runs).where(runs.c.schedule.is_(None), runs.c.id == run_id)
    row = connection.execute(query).first()
    if row is None:
        raise NotFoundError(f"There is no run of fits {run_id!r}. POST /v1/fits starts one.")
    return FitRun(**_state(connection, row))


def run_of(connection: sa.Connection, row: sa.Row[*tuple[Any, ...]]) -> Run:
    return Run(**_state(connection, row))


def _state(connection: sa.Connection, row: sa.Row[*tuple[Any, ...]]) -> dict[str, Any]:
    outcome = row.outcome or dict(_outcome(connection, row.id))
    return {
        **outcome,
        **{name: getattr(row, name) for name in ("id", "schedule", "due_at", "skipped")},
        "finished_at": row.finished_at or _last_end(connection, row, outcome["status"]),
    }


def close_ended_runs(connection: sa.Connection) -> list[FitRun]:
    """Keep the outcome of each run whose jobs have all ended."""
    busy = sa.exists().where(jobs.c.run_id == runs.c.id, jobs.c.status.in_(UNFINISHED))
    ended = connection.execute(sa.select(runs).where(runs.c.finished_at.is_(None), ~busy)).all()
    closed = [FitRun(**_state(connection, row)) for row in ended]
    for run in closed:
        outcome = run.model_dump(mode="json", include=set(Outcome.model_fields))
        this = runs.update().where(runs.c.id == run.id)
        connection.execute(this.values(finished_at=run.finished_at, outcome=outcome))
    return closed


def _outcome(connection: sa.Connection, run_id: str) -> Outcome:
    of_run = jobs.c.run_id == run_id
    by_status = sa.select(jobs.c.status, sa.func.count()).where(of_run).group_by(jobs.c.status)
    counts = Counter({status: count for status, count in connection.execute(by_status)})  # noqa: C416
    unsuccessful = sa.select(*queue.SUBJECT_COLUMNS, jobs.c.request, jobs.c.error).where(
        of_run, jobs.c.status.in_(("failed", "cancelled"))
    )
    cancelled = ConflictError("The fit was cancelled.").problem()
    failures = [
        Failure(
            series=job.series,
            portfolio=job.portfolio,
            model=job.request["name"],
            error=job.error or cancelled,
        )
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
