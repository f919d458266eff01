"""Every change of a job's state. Each is one conditional statement, so a race has one winner."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from service.core.database import new_id, now
from service.core.problems import NotFoundError, ServiceError
from service.jobs.schemas import UNFINISHED, Job, Status, WorkerLostError
from service.jobs.subjects import SubjectKind
from service.jobs.tables import jobs

_MAX_ATTEMPTS = 3
USER_PRIORITY, BOOK_PRIORITY, SCHEDULE_PRIORITY = 0, 1, 2

# A job's `series` is never null: clients of version 0.1.0 were promised a text.
SUBJECT_COLUMNS = (
    sa.case((jobs.c.subject_kind == "series", jobs.c.subject), else_="").label("series"),
    sa.case((jobs.c.subject_kind == "portfolio", jobs.c.subject)).label("portfolio"),
)
JOB_COLUMNS = [*SUBJECT_COLUMNS, *(jobs.c[name] for name in Job.model_fields if name in jobs.c)]


@dataclass(frozen=True)
class Claim:
    """One attempt at a job. Its writes count only while it is the job's newest attempt."""

    id: str
    kind: str
    subject_kind: SubjectKind
    subject: str
    subject_key: int
    request: dict[str, Any]
    created_at: dt.datetime
    attempts: int


# A row that another process has locked is passed over, so one frozen process stops no other.
_other = jobs.alias("other")
_UNLOCKED = sa.select(_other.c.number).with_for_update(skip_locked=True)
_LINE = _UNLOCKED.where(_other.c.status == "queued").order_by(_other.c.priority, _other.c.number)
_START = (
    sa.update(jobs)
    .where(jobs.c.status == "queued")
    .values(status="running", attempts=jobs.c.attempts + 1)
    .returning(*(jobs.c[name] for name in Claim.__dataclass_fields__))
)
_CLAIM = _START.where(jobs.c.number == _LINE.limit(1).scalar_subquery())
# Materialized, because Postgres may run a subquery twice and so pass its limit.
_ALIKE = (
    _LINE.where(_other.c.kind == sa.bindparam("of_kind"), _other.c.attempts == 0)
    .limit(sa.bindparam("most"))
    .cte("alike")
    .prefix_with("MATERIALIZED")
)
_CLAIM_ALIKE = _START.where(jobs.c.number.in_(sa.select(_ALIKE.c.number)))
_IN_ATTEMPT = sa.update(jobs).where(
    jobs.c.status == "running", jobs.c.attempts == sa.bindparam("attempt")
)
_HOLD = (
    _IN_ATTEMPT.where(jobs.c.id.in_(sa.bindparam("ids")), ~jobs.c.cancel_requested)
    .values(progress=jobs.c.progress)
    .returning(jobs.c.id)
)


def new_job(
    kind: str,
    subject: str,
    subject_key: int,
    request: dict[str, Any],
    run_id: str | None = None,
    subject_kind: SubjectKind = "series",
) -> dict[str, Any]:
    """The row of a queued job."""
    return {
        "id": new_id(),
        "kind": kind,
        "subject_kind": subject_kind,
        "subject": subject,
        "subject_key": subject_key,
        "request": request,
        "run_id": run_id,
        "priority": USER_PRIORITY if run_id is None else SCHEDULE_PRIORITY,
        "status": "queued",
        "progress": 0.0,
        "attempts": 0,
        "cancel_requested": False,
        "created_at": now(),
    }


def find_job(connection: sa.Connection, job_id: str) -> Job:
    row = connection.execute(sa.select(*JOB_COLUMNS).where(jobs.c.id == job_id)).first()
    if row is None:
        raise NotFoundError(f"There is no job {job_id!r}. GET /v1/jobs lists them.")
    return Job(**row._mapping)


def count_queued(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> int:
    query = sa.select(sa.func.count()).where(jobs.c.status == "queued", *conditions)
    return connection.execute(query).scalar_one()


def longest_wait_seconds(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> float:
    """The age of the oldest queued job, or 0 if none is queued."""
    query = sa.select(sa.func.min(jobs.c.created_at)).where(jobs.c.status == "queued", *conditions)
    oldest = connection.scalar(query)
    return 0.0 if oldest is None else max(round((now() - oldest).total_seconds(), 3), 0.0)


def rehearse_claim(connection: sa.Connection) -> None:
    """Change nothing, but wait or fail wherever the database would make a claim do so."""
    connection.execute(sa.update(jobs).where(jobs.c.number < 0).values(status="running"))


def claim_next(connection: sa.Connection, lease_seconds: float) -> Claim | None:
    """Take the oldest queued job: a user's single job, else a book's fit, else a schedule's."""
    times = {"started_at": now(), "lease_expires_at": _lease_end(lease_seconds)}
    row = connection.execute(_CLAIM, times).first()
    return None if row is None else Claim(*row)


def claim_more(
    connection: sa.Connection, kind: str, most: int, lease_seconds: float
) -> list[Claim]:
    """Take the next jobs of a kind that have had no attempt yet, in their order."""
    times = {"started_at": now(), "lease_expires_at": _lease_end(lease_seconds)}
    rows = connection.execute(_CLAIM_ALIKE, {"of_kind": kind, "most": most, **times})
    return sorted((Claim(*row) for row in rows), key=lambda claim: claim.created_at)


def renew(connection: sa.Connection, claim: Claim, lease_seconds: float, progress: float) -> bool:
    """Extend the lease and write the progress. False if the job is cancelled or no longer ours."""
    change = _while_held(claim).where(~jobs.c.cancel_requested)
    values = {"lease_expires_at": _lease_end(lease_seconds), "progress": progress}
    return connection.execute(change.values(values)).rowcount == 1


def hold_for_result(connection: sa.Connection, claims: Sequence[Claim]) -> list[Claim]:
    """Lock the jobs' rows for this transaction. Returns those that are ours and not cancelled."""
    held = set[str]()
    for attempt in {claim.attempts for claim in claims}:
        ids = [claim.id for claim in claims if claim.attempts == attempt]
        held.update(connection.scalars(_HOLD, {"ids": ids, "attempt": attempt}))
    return [claim for claim in claims if claim.id in held]


def finish(connection: sa.Connection, ends: Sequence[tuple[Claim, str | ServiceError]]) -> None:
    """End each job with the address of its result, or with an error."""
    successes = []
    for claim, outcome in ends:
        if isinstance(outcome, ServiceError):
            failed = _ended("failed", error=outcome.problem().model_dump())
            connection.execute(_while_held(claim).values(failed))
        else:
            which = {"job_id": claim.id, "attempt": claim.attempts}
            successes.append(which | _ended("succeeded", result_url=outcome, progress=1.0))
    if successes:
        connection.execute(_IN_ATTEMPT.where(jobs.c.id == sa.bindparam("job_id")), successes)


def release(connection: sa.Connection, claim: Claim) -> None:
    """Let go of a job: cancelled if that was asked for, else queued again, its attempt unspent."""
    # In this order, a cancellation that arrives between the two statements is not overlooked.
    wanted = _while_held(claim).where(~jobs.c.cancel_requested)
    connection.execute(wanted.values(**_QUEUED_AGAIN, attempts=claim.attempts - 1))
    unwanted = _while_held(claim).where(jobs.c.cancel_requested)
    connection.execute(unwanted.values(_ended("cancelled")))


def cancel(connection: sa.Connection, job_id: str) -> None:
    """Cancel a queued job now, and flag a running one. An ended job stays as it is."""
    job = sa.update(jobs).where(jobs.c.id == job_id)
    # The first statement locks the row, so the job cannot slip from one state to the other.
    connection.execute(job.where(jobs.c.status.in_(UNFINISHED)).values(cancel_requested=True))
    connection.execute(job.where(jobs.c.status == "queued").values(_ended("cancelled")))


def recover_lost(connection: sa.Connection) -> int:
    """Queue again the jobs whose lease ran out, and fail those out of attempts."""
    expired = _UNLOCKED.where(_other.c.status == "running", _other.c.lease_expires_at < now())
    if connection.execute(expired.limit(1)).first() is None:
        return 0
    lost = sa.update(jobs).where(jobs.c.number.in_(expired))
    error = WorkerLostError(
        f"The worker died in each of {_MAX_ATTEMPTS} attempts. Look in the workers' logs for a "
        "lack of memory or a crash, or ask for less work in one job."
    )
    steps = (
        lost.where(jobs.c.cancel_requested).values(_ended("cancelled")),
        lost.where(jobs.c.attempts >= _MAX_ATTEMPTS).values(
            _ended("failed", error=error.problem().model_dump())
        ),
        lost.where(jobs.c.attempts < _MAX_ATTEMPTS).values(_QUEUED_AGAIN),
    )
    return sum(connection.execute(step).rowcount for step in steps)


_QUEUED_AGAIN = {"status": "queued", "progress": 0.0, "lease_expires_at": None}


def _while_held(claim: Claim) -> sa.Update:
    return sa.update(jobs).where(
        jobs.c.id == claim.id, jobs.c.status == "running", jobs.c.attempts == claim.attempts
    )


def _ended(status: Status, **values: Any) -> dict[str, Any]:
    return {"status": status, "finished_at": now(), "lease_expires_at": None, **values}


def _lease_end(seconds: float) -> dt.datetime:
    return now() + dt.timedelta(seconds=seconds)
