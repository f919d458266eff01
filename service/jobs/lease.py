"""Holds a worker's jobs while it works on them."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import sqlalchemy as sa
import structlog

from service.core.context import Context
from service.jobs import queue
from service.jobs.queue import Claim
from service.jobs.schemas import TimeLimitError

_BEAT_SECONDS = 0.5

log = structlog.get_logger()


class AbandonedError(Exception):
    """The job was cancelled or taken over, or its worker is stopping."""


class Lease:
    """A thread that renews the leases, writes the progress and learns of a cancellation.

    The first job begins at once. Those that have not begun by the first beat go back to the queue,
    so none waits behind a slow one.
    """

    def __init__(
        self,
        context: Context,
        claims: Sequence[Claim],
        stopping: Callable[[], bool],
        on_renewal: Callable[[sa.Connection], object],
    ) -> None:
        self._context = context
        self._begun, self._waiting = [claims[0]], deque(claims[1:])
        self._stopping = stopping
        self._on_renewal = on_renewal
        self._shares: dict[str, float] = {}
        self._lost: set[str] = set()
        self.renewals = 0
        self._deadline = time.monotonic() + context.settings.max_job_seconds
        # A job that is stuck in one call cannot see its time limit, and loses its process.
        self._hard_deadline = self._deadline + context.settings.lease_seconds / 2
        self._done = threading.Event()

    def __enter__(self) -> "Lease":
        threading.Thread(target=self._beat, name="lease", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        if self._waiting:
            # Should this fail, their leases run out.
            with suppress(sa.exc.SQLAlchemyError), self._context.database.autocommit() as link:
                self._hand_back_the_waiting(link)

    def in_turn(self) -> Iterator[Claim]:
        """Each job as it begins."""
        yield self._begun[0]
        while not self._stopping() and (claim := self._take_a_waiting_one()):
            self._begun.append(claim)
            yield claim

    def progress(self, claim: Claim, share: float) -> None:
        self._shares[claim.id] = min(max(self._shares.get(claim.id, 0.0), float(share)), 1.0)
        if claim.id in self._lost or self._stopping():
            raise AbandonedError
        if time.monotonic() > self._deadline:
            raise self._too_long()

    def worth_waiting(self) -> bool:
        """Whether to sit out a database outage. After that, the scheduler recovers the job."""
        return time.monotonic() < self._deadline and not self._stopping()

    def _take_a_waiting_one(self) -> Claim | None:
        """Both threads call this, and only one gets each job."""
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _hand_back_the_waiting(self, connection: sa.Connection) -> None:
        for claim in list(iter(self._take_a_waiting_one, None)):
            queue.release(connection, claim)

    def _beat(self) -> None:
        lease_seconds = self._context.settings.lease_seconds
        while not self._done.wait(min(_BEAT_SECONDS, lease_seconds / 4)):
            with (
                suppress(sa.exc.SQLAlchemyError),
                self._context.database.autocommit() as connection,
            ):
                if time.monotonic() > self._hard_deadline:
                    # Nothing can interrupt a compiled kernel; the supervisor starts a new process.
                    queue.finish(connection, [(self._begun[-1], self._too_long())])
                    log.error("job_stuck", job_id=self._begun[-1].id)
                    os._exit(1)
                self._hand_back_the_waiting(connection)
                # One row a statement, which cannot deadlock with the transaction that ends them.
                for claim in list(self._begun):
                    share = self._shares.get(claim.id, 0.0)
                    if claim.id in self._lost or not queue.renew(
                        connection, claim, lease_seconds, share
                    ):
                        self._lost.add(claim.id)
                self.renewals += 1
                self._on_renewal(connection)

    def _too_long(self) -> TimeLimitError:
        return TimeLimitError(
            f"The job passed the limit of {self._context.settings.max_job_seconds:g} seconds "
            "(VOLCAST_MAX_JOB_SECONDS). Ask for less work, or raise the limit."
        )
