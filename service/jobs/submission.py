"""Accepts a job: commit the row, wake a worker, answer 202."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import sqlalchemy as sa
import structlog
from fastapi import Depends, Header, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from engine.sample import Sample
from service.core.context import AppContext, Context
from service.core.database import upsert
from service.core.problems import InvalidInputError, NotFoundError, QueueFullError
from service.jobs import queue
from service.jobs.queue import JOB_COLUMNS, Claim
from service.jobs.schemas import Job
from service.jobs.subjects import SERIES, Subjects, SubjectT
from service.jobs.tables import jobs
from service.jobs.waiting import WaitSeconds, wait_for_end
from service.series.store import Series, load_sample

# Takes the subject, refuses what it can at once, and returns the request with its defaults.
_Prepare = Callable[[sa.Connection, Any], BaseModel]
IdempotencyKey = Annotated[
    str | None,
    Header(max_length=255, description="A repeated POST with this key returns the first answer."),
]

log = structlog.get_logger()


@dataclass
class _Submitter:
    context: AppContext
    response: Response
    wait: WaitSeconds
    idempotency_key: IdempotencyKey = None

    async def submit(
        self,
        kind: str,
        subject_id: str,
        body: BaseModel,
        prepare: _Prepare,
        subjects: Subjects[Any] = SERIES,
    ) -> Job:
        job = await run_in_threadpool(
            submit_job,
            self.context,
            kind,
            subject_id,
            body,
            prepare,
            self.idempotency_key,
            subjects,
        )
        self.response.headers["Location"] = f"/v1/jobs/{job.id}"
        return await wait_for_end(
            self.context.database, lambda c: queue.find_job(c, job.id), self.wait, job
        )


Submitter = Annotated[_Submitter, Depends()]


def submit_job(
    context: Context,
    kind: str,
    subject_id: str,
    body: BaseModel,
    prepare: _Prepare,
    idempotency_key: str | None = None,
    subjects: Subjects[Any] = SERIES,
) -> Job:
    fingerprint = hashlib.sha256(body.model_dump_json().encode()).hexdigest()
    with context.database.autocommit() as connection:
        subject = subjects.find(connection, subject_id)
        alike = sa.and_(
            jobs.c.subject_key == subject.key,
            jobs.c.subject_kind == subjects.kind,
            jobs.c.kind == kind,
        )

        def first_with_key() -> Job | None:
            return _earlier_job(connection, alike, idempotency_key, fingerprint)

        if earlier := first_with_key():
            return earlier
        limit = context.settings.max_queued_jobs
        if queue.count_queued(connection, jobs.c.priority == queue.USER_PRIORITY) >= limit:
            raise QueueFullError(
                f"{limit} jobs are waiting, which is the limit (VOLCAST_MAX_QUEUED_JOBS). "
                "Try again when some have ended, or add workers."
            )
        request = prepare(connection, subject).model_dump(mode="json")
        row = queue.new_job(kind, subject.id, subject.key, request, subject_kind=subjects.kind)
        row |= {"idempotency_key": idempotency_key or None, "fingerprint": fingerprint}
        insert = upsert(connection, jobs).values(row).on_conflict_do_nothing()
        inserted = connection.execute(insert.returning(*JOB_COLUMNS)).first()
        if inserted is None and (earlier := first_with_key()):
            return earlier
    assert inserted is not None
    log.info("job_accepted", job_id=inserted.id, kind=kind, **{subjects.kind: subject.id})
    context.wake_worker()
    return Job(**inserted._mapping)


def _earlier_job(
    connection: sa.Connection, alike: sa.ColumnElement[bool], key: str | None, fingerprint: str
) -> Job | None:
    if not key:
        return None
    earlier = connection.execute(
        sa.select(jobs.c.id, jobs.c.fingerprint).where(alike, jobs.c.idempotency_key == key)
    ).first()
    if earlier is None:
        return None
    if earlier.fingerprint != fingerprint:
        message = f"This Idempotency-Key made job {earlier.id} from another body. Use a new key."
        raise InvalidInputError.of_field("Idempotency-Key", message)
    return queue.find_job(connection, earlier.id)


def pinned_version(series: Series, requested: int | None) -> int:
    """The data version that a job will read: the one asked for, else the newest at submission."""
    if requested is not None and requested > series.data_version:
        message = (
            f"{series.id} has no data version {requested}; its newest is {series.data_version}."
        )
        raise InvalidInputError.of_field("data_version", message)
    return requested or series.data_version


def subject_of(
    connection: sa.Connection, claim: Claim, subjects: Subjects[SubjectT], *, lock: bool = False
) -> SubjectT:
    """The job's subject, unless it was deleted in the meantime."""
    try:
        subject = subjects.find(connection, claim.subject, lock=lock)
        if subject.key == claim.subject_key:
            return subject
    except NotFoundError:
        pass
    raise deleted_meanwhile(subjects.kind, claim.subject)


def deleted_meanwhile(kind: str, subject_id: str) -> NotFoundError:
    return NotFoundError(f"The {kind} {subject_id} was deleted after this job was accepted.")


def series_of(connection: sa.Connection, claim: Claim, *, lock: bool = False) -> Series:
    return subject_of(connection, claim, SERIES, lock=lock)


def sample_of(context: Context, claim: Claim) -> Sample:
    """The job's series as of the data version in its request."""
    with context.database.read() as connection:
        return load_sample(connection, series_of(connection, claim), claim.request["data_version"])
