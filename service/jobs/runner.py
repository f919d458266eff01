"""Runs one job under a lease. Celery's workers and the embedded ones both call `run_next`."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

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
from service.jobs.queue import Claim
from service.jobs.schemas import TimeLimitError

# Writes a result inside the transaction that ends the job. It returns the result's address or,
# to fail the job and still keep what it wrote, an error.
Store = Callable[[sa.Connection], str | ServiceError]
Work = Callable[[Context, Claim, Progress], Store]

_BEAT_SECONDS = 0.5
# A job's statement may fail this often while the database takes the lease's: then it is no outage.
_MOST_REFUSALS = 10

log = structlog.get_logger()


class _AbandonedError(Exception):
    """The job was cancelled or taken over, or its worker is stopping."""


def run_next(
    context: Context,
    works: Mapping[str, Work],
    stopping: Callable[[], bool] = lambda: False,
    on_claim: Callable[[], object] = lambda: None,
    on_renewal: Callable[[sa.Connection], object] = lambda connection: None,
) -> bool:
    """Run the job that is first in line. False if none is waiting."""
    with context.database.autocommit() as connection:
        claim = queue.claim_next(connection, context.settings.lease_seconds)
    if claim is None:
        return False
    on_claim()
    subject: dict[str, str] = {claim.subject_kind: claim.subject}
    with structlog.contextvars.bound_contextvars(
        job_id=claim.id, kind=claim.kind, **subject, attempt=claim.attempts
    ):
        started = time.monotonic()
        log.info("job_started", process=os.getpid())
        with _Lease(context, claim, stopping, on_renewal) as lease:
            outcome = _attempt_through_outages(context, claim, works, lease)
        log.info("job_ended", outcome=outcome, seconds=round(time.monotonic() - started, 3))
    return True


def _attempt_through_outages(
    context: Context, claim: Claim, works: Mapping[str, Work], lease: "_Lease"
) -> str:
    store: Store | None = None
    refusals, renewals = 0, lease.renewals
    while True:
        try:
            try:
                store = store or works[claim.kind](context, claim, lease.progress)
                return _end(context, claim, store)
            except _AbandonedError:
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
        if not queue.hold_for_result(connection, claim):
            queue.release(connection, claim)
            return "released"
        outcome = store(connection)
        queue.finish(connection, claim, outcome)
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


class _Lease:
    """A thread that renews the lease, writes the progress and learns of a cancellation."""

    def __init__(
        self,
        context: Context,
        claim: Claim,
        stopping: Callable[[], bool],
        on_renewal: Callable[[sa.Connection], object],
    ) -> None:
        self._context = context
        self._claim = claim
        self._stopping = stopping
        self._on_renewal = on_renewal
        self._share = 0.0
        self._held = True
        self.renewals = 0
        self._deadline = time.monotonic() + context.settings.max_job_seconds
        # A job that is stuck in one call cannot see its time limit, and loses its process.
        self._hard_deadline = self._deadline + context.settings.lease_seconds / 2
        self._done = threading.Event()

    def __enter__(self) -> "_Lease":
        threading.Thread(target=self._beat, name="lease", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()

    def progress(self, share: float) -> None:
        self._share = min(max(self._share, float(share)), 1.0)
        if not self._held or self._stopping():
            raise _AbandonedError
        if time.monotonic() > self._deadline:
            raise self._too_long()

    def worth_waiting(self) -> bool:
        """Whether to sit out a database outage. After that, the scheduler recovers the job."""
        return time.monotonic() < self._deadline and not self._stopping()

    def _beat(self) -> None:
        lease_seconds = self._context.settings.lease_seconds
        while not self._done.wait(min(_BEAT_SECONDS, lease_seconds / 4)):
            with (
                suppress(sa.exc.SQLAlchemyError),
                self._context.database.autocommit() as connection,
            ):
                if time.monotonic() > self._hard_deadline:
                    # Nothing can interrupt a compiled kernel; the supervisor starts a new process.
                    queue.finish(connection, self._claim, self._too_long())
                    log.error("job_stuck", job_id=self._claim.id)
                    os._exit(1)
                self._held = self._held and queue.renew(
                    connection, self._claim, lease_seconds, self._share
                )
                self.renewals += 1
                self._on_renewal(connection)

    def _too_long(self) -> TimeLimitError:
        return TimeLimitError(
            f"The job passed the limit of {self._context.settings.max_job_seconds:g} seconds "
            "(VOLCAST_MAX_JOB_SECONDS). Ask for less work, or raise the limit."
        )
