"""Runs jobs under a lease. Celery's workers and the embedded ones both call `run_next`."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import sqlalchemy as sa
import structlog

from engine.basics import InputError, Progress
from service.core.context import Context
from service.core.database import OUTAGES, log_outage
from service.core.problems import (
    ServiceError,
    UnavailableError,
    as_service_error,
)
from service.jobs import queue
from service.jobs.lease import AbandonedError, Lease
from service.jobs.queue import Claim

# Writes a result inside the transaction that ends the job. It returns the result's address or,
# to fail the job and still keep what it wrote, an error.
Store = Callable[[sa.Connection], str | ServiceError]
Work = Callable[[Context, Claim, Progress], Store]
_Input = TypeVar("_Input")
_Result = TypeVar("_Result")

# A job's statement may fail this often while the database takes the lease's: then it is no outage.
_MOST_REFUSALS = 10

log = structlog.get_logger()


@dataclass(frozen=True)
class BatchWork(Generic[_Input, _Result]):
    """A `Work` whose jobs can be read together and stored together, with one item for each."""

    read: Callable[[Context, Sequence[Claim]], Sequence[_Input]]
    compute: Callable[[Context, _Input, Progress], _Result]
    store: Callable[[sa.Connection, Sequence[_Result]], Sequence[str | ServiceError]]

    def __call__(self, context: Context, claim: Claim, progress: Progress) -> Store:
        result = self.compute(context, self.read(context, [claim])[0], progress)
        return lambda connection: self.store(connection, [result])[0]


def run_next(
    context: Context,
    works: Mapping[str, Work],
    stopping: Callable[[], bool] = lambda: False,
    on_claim: Callable[[], object] = lambda: None,
    on_renewal: Callable[[sa.Connection], object] = lambda connection: None,
    most: int = 1,
) -> int:
    """Run the job that is first in line, in a batch of `most` if it can be. Returns how many."""
    lease_seconds = context.settings.lease_seconds
    with context.database.autocommit() as connection:
        first = queue.claim_next(connection, lease_seconds)
        if first is None:
            return 0
        on_claim()
        claims, work = [first], works.get(first.kind)
        # A job that has lost a worker runs alone, so that it costs no other a second attempt.
        if most > 1 and isinstance(work, BatchWork) and first.attempts == 1:
            with suppress(*OUTAGES):
                claims += queue.claim_more(connection, first.kind, most - 1, lease_seconds)
    if len(claims) > 1 and isinstance(work, BatchWork):
        with Lease(context, claims, stopping, on_renewal) as lease:
            return _run_together(context, claims, work, lease)
    with Lease(context, claims, stopping, on_renewal) as lease:
        _run_alone(context, first, works, lease)
    return 1


def _logged_as(claim: Claim) -> AbstractContextManager[object]:
    subject: dict[str, str] = {claim.subject_kind: claim.subject}
    return structlog.contextvars.bound_contextvars(
        job_id=claim.id, kind=claim.kind, **subject, attempt=claim.attempts
    )


def _run_alone(context: Context, claim: Claim, works: Mapping[str, Work], lease: Lease) -> None:
    with _logged_as(claim):
        started = time.monotonic()
        log.info("job_started", process=os.getpid())
        outcome = _attempt_through_outages(context, claim, works, lease)
        log.info("job_ended", outcome=outcome, seconds=round(time.monotonic() - started, 3))


def _run_together(
    context: Context, claims: Sequence[Claim], work: BatchWork[Any, Any], lease: Lease
) -> int:
    """The quick way. A job that it leaves unended is ended as if it had run alone."""
    begun: list[Claim] = []
    seconds, results, errors, outcomes = {}, {}, {}, {}
    try:
        inputs = dict(zip((claim.id for claim in claims), work.read(context, claims), strict=True))
        for claim in lease.in_turn():
            begun.append(claim)
            with _logged_as(claim):
                started = time.monotonic()
                log.info("job_started", process=os.getpid())
                try:
                    progress = partial(lease.progress, claim)
                    results[claim.id] = work.compute(context, inputs[claim.id], progress)
                except Exception as error:
                    errors[claim.id] = error
                seconds[claim.id] = round(time.monotonic() - started, 3)
        with context.database.write(most_idle_seconds=context.settings.lease_seconds) as connection:
            held = queue.hold_for_result(connection, [c for c in begun if c.id in results])
            stored = work.store(connection, [results.pop(claim.id) for claim in held])
            queue.finish(connection, list(zip(held, stored, strict=True)))
        outcomes = {claim.id: _word(outcome) for claim, outcome in zip(held, stored, strict=True)}
        errors |= dict.fromkeys(results, AbandonedError())
    except Exception as error:
        log.warning("batch_failed", jobs=len(claims), error=type(error).__name__)
        begun = begun or [claims[0]]
    for claim in begun:
        with _logged_as(claim):
            if claim.id not in outcomes:
                rest = partial(_raise, errors[claim.id]) if claim.id in errors else work
                outcomes[claim.id] = _attempt_through_outages(
                    context, claim, {claim.kind: rest}, lease
                )
            log.info("job_ended", outcome=outcomes[claim.id], seconds=seconds.get(claim.id, 0.0))
    return len(begun)


def _raise(error: Exception, *arguments: object) -> Store:
    raise error


def _attempt_through_outages(
    context: Context, claim: Claim, works: Mapping[str, Work], lease: Lease
) -> str:
    store: Store | None = None
    refusals, renewals = 0, lease.renewals
    while True:
        try:
            try:
                store = store or works[claim.kind](context, claim, partial(lease.progress, claim))
                return _end(context, claim, store)
            except AbandonedError:
                return _release(context, claim)
            except Exception as error:
                if isinstance(error, OUTAGES) and refusals < _MOST_REFUSALS:
                    raise
                return _end(context, claim, _failing(error))
        except OUTAGES as outage:
            log_outage(outage)
            refusals = refusals + 1 if lease.renewals > renewals else 0
            renewals = lease.renewals
            if not lease.worth_waiting():
                return "left to the lease"
            time.sleep(1)


def _release(context: Context, claim: Claim) -> str:
    with context.database.autocommit() as connection:
        queue.release(connection, claim)
    return "released"


def _end(context: Context, claim: Claim, store: Store) -> str:
    with context.database.write(most_idle_seconds=context.settings.lease_seconds) as connection:
        if not queue.hold_for_result(connection, [claim]):
            queue.release(connection, claim)
            return "released"
        outcome = store(connection)
        queue.finish(connection, [(claim, outcome)])
    return _word(outcome)


def _word(outcome: str | ServiceError) -> str:
    return "failed" if isinstance(outcome, ServiceError) else "succeeded"


def _failing(error: Exception) -> Store:
    failure = _failure(error)
    return lambda connection: failure


def _failure(error: Exception) -> ServiceError:
    if isinstance(error, ServiceError | InputError):
        return as_service_error(error)
    if isinstance(error, OUTAGES):
        return UnavailableError(
            "The database kept refusing this job's statements. The worker's log has the cause, "
            "under this job's id; look for a full disk or a time-out."
        )
    log.error("job_crashed", exc_info=error)
    return ServiceError(
        f"The job hit an unexpected {type(error).__name__}. The worker's log has the cause, "
        "under this job's id."
    )
