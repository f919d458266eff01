"""Fits many series in one run: on request, or as a schedule's first model."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import sqlalchemy as sa

from engine.models.registry import AnySpec
from service.core.database import new_id, now, upsert
from service.core.problems import InvalidInputError, NotFoundError, QueueFullError
from service.fits.schemas import FitRequest
from service.fits.tables import served
from service.jobs import queue
from service.jobs.schemas import UNFINISHED
from service.jobs.tables import jobs
from service.schedules.schemas import BookFitRequest
from service.schedules.tables import runs
from service.series.patterns import is_pattern, matcher
from service.series.tables import series
from service.serving.work import RUN_OPTIONS

_Row = sa.Row[*tuple[Any, ...]]
_SERIES = sa.select(series.c.id, series.c.key, series.c.data_version).order_by(series.c.id)


def start_book_fits(
    connection: sa.Connection, request: BookFitRequest, idempotency_key: str | None, most_runs: int
) -> str:
    """Queue a fit of each matching series. Returns the run's id."""
    run_id, fingerprint = new_id(), hashlib.sha256(request.model_dump_json().encode()).hexdigest()
    insert = upsert(connection, runs).values(
        id=run_id, due_at=now(), idempotency_key=idempotency_key, fingerprint=fingerprint, skipped=0
    )
    if connection.execute(insert.on_conflict_do_nothing().returning(runs.c.id)).first() is None:
        return _earlier_run(connection, idempotency_key, fingerprint)
    _refuse_full_queue(connection, most_runs)
    matches = matcher(request.series)
    chosen = [row for row in connection.execute(_SERIES) if matches(row.id)]
    if not chosen:
        message = "No series matches. GET /v1/series lists the ids, in which case matters."
        raise InvalidInputError.of_field("series", message)
    fit = FitRequest(model=request.model, name=request.name or request.model.type)
    connection.execute(
        jobs.insert(), _fit_jobs(chosen, fit, run_id, queue.BOOK_PRIORITY, request.make_default)
    )
    named = {text for text in request.series if not is_pattern(text)}
    if unknown := sorted(named - {row.id for row in chosen}):
        connection.execute(jobs.insert(), [_not_found(name, fit, run_id) for name in unknown])
    return run_id


def first_fits(
    connection: sa.Connection, matches: Callable[[str], bool], model: AnySpec, run_id: str
) -> tuple[list[dict[str, Any]], int]:
    """The jobs for matching series that serve nothing, and the number that wait for a fit already.

    A series on which a user has retired this very name is left alone.
    """
    decided = sa.exists().where(
        served.c.series_key == series.c.key,
        served.c.fit_number.is_not(None) | (served.c.name == model.type),
    )
    unserved = [row for row in connection.execute(_SERIES.where(~decided)) if matches(row.id)]
    unfinished = sa.select(jobs.c.subject_key, jobs.c.request).where(
        jobs.c.kind == "fit", jobs.c.status.in_(UNFINISHED)
    )
    waiting = {job.subject_key for job in connection.execute(unfinished) if job.request["serve"]}
    chosen = [row for row in unserved if row.key not in waiting]
    fit = FitRequest(model=model, name=model.type)
    return _fit_jobs(chosen, fit, run_id, queue.SCHEDULE_PRIORITY), len(unserved) - len(chosen)


def _fit_jobs(
    chosen: Iterable[_Row], fit: FitRequest, run_id: str, priority: int, make_default: bool = False
) -> list[dict[str, Any]]:
    request = fit.model_dump(mode="json") | {RUN_OPTIONS: {"make_default": make_default}}
    return [
        queue.new_job("fit", row.id, row.key, request | {"data_version": row.data_version}, run_id)
        | {"priority": priority}
        for row in chosen
    ]


def _not_found(series_id: str, fit: FitRequest, run_id: str) -> dict[str, Any]:
    """A job that has failed already, so that the run lists a mistyped id among its failures."""
    error = NotFoundError(f"There is no series {series_id}. GET /v1/series lists the ids.")
    ended = {"status": "failed", "finished_at": now(), "error": error.problem().model_dump()}
    return queue.new_job("fit", series_id, 0, {"name": fit.name}, run_id) | ended


def _earlier_run(connection: sa.Connection, key: str | None, fingerprint: str) -> str:
    earlier = connection.execute(
        sa.select(runs).where(runs.c.schedule.is_(None), runs.c.idempotency_key == key)
    ).one()
    if earlier.fingerprint != fingerprint:
        message = f"This Idempotency-Key made run {earlier.id} from another body. Use a new key."
        raise InvalidInputError.of_field("Idempotency-Key", message)
    return str(earlier.id)


def _refuse_full_queue(connection: sa.Connection, most_runs: int) -> None:
    """A run counts as one job, since a book may have more series than the queue has places."""
    waiting = sa.select(sa.func.count(jobs.c.run_id.distinct())).where(
        jobs.c.status == "queued", jobs.c.priority == queue.BOOK_PRIORITY
    )
    if connection.execute(waiting).scalar_one() >= most_runs:
        raise QueueFullError(
            f"{most_runs} runs of fits are waiting, which is the limit (VOLCAST_MAX_QUEUED_JOBS). "
            "Try again when some have ended, or add workers."
        )
