"""The life of a process that runs jobs, in either mode.

It looks at the queue when it is woken, after each job, and once a second. So a lost message, or a
broker or scheduler that is away, delays a job by a second at most.
"""

import os
import threading
import time
from collections.abc import Callable

import sqlalchemy as sa
import structlog

from service.core.context import Context
from service.core.database import OUTAGES, log_outage
from service.jobs import queue
from service.jobs.heartbeats import BEAT_SECONDS, beat
from service.jobs.runner import run_next
from service.workers.memory import settle_memory
from service.workers.works import WORKS

_LOOK_SECONDS = 1.0
# A free process whose last look at the queue is older than this cannot be said to take jobs.
_FRESH_SECONDS = 3.0
# It ends itself after this many checks in a row at which the database would have allowed a claim.
_MOST_DOUBTS = 8
# A batch grows while it ends within this time, which is what a user's job may have to wait.
_BATCH_SECONDS = 0.3
_LARGEST_BATCH = 32

log = structlog.get_logger()


class JobLoop:
    def __init__(self, context: Context, worker_id: int, stopping: Callable[[], bool]) -> None:
        """Processes that share a `worker_id` are reported as one worker."""
        self._context = context
        self._worker_id = worker_id
        self._stopping = stopping
        self._woken = threading.Event()
        self._turn_ended = threading.Condition()
        self._has_job = False
        self._batch = 1
        self._last_look = self._next_beat = time.monotonic()

    def run(self) -> None:
        """Take jobs until told to stop. A bug ends the process, which is then replaced."""
        settle_memory()
        threading.Thread(target=self._watch, name="self-check", daemon=True).start()
        try:
            while not self._stopping():
                self._woken.clear()
                if not self._take_turn():
                    self._woken.wait(_LOOK_SECONDS)
        except Exception:
            log.critical("crashed", exc_info=True)
            os._exit(1)

    def wake(self) -> None:
        self._woken.set()

    def wake_for_one_turn(self) -> None:
        """Return when a job has ended, or the queue was found empty."""
        with self._turn_ended:
            self.wake()
            while not self._stopping() and not self._turn_ended.wait(_LOOK_SECONDS):
                pass

    def _take_turn(self) -> bool:
        try:
            started = time.monotonic()
            found = run_next(
                self._context, WORKS, self._stopping, self._note_claim, self._beat, self._batch
            )
            self._last_look = time.monotonic()
            in_time = int(found * _BATCH_SECONDS / max(self._last_look - started, 1e-3))
            self._batch = max(min(in_time, 2 * found, _LARGEST_BATCH), 1)
            if self._last_look >= self._next_beat:
                with self._context.database.autocommit() as connection:
                    self._beat(connection)
        except OUTAGES as outage:
            log_outage(outage)
            found = 0
        self._has_job = False
        with self._turn_ended:
            self._turn_ended.notify_all()
        return found > 0

    def _note_claim(self) -> None:
        self._has_job = True

    def _beat(self, connection: sa.Connection) -> None:
        """Called only after a look at the queue or a renewal of a lease, which it vouches for."""
        if time.monotonic() >= self._next_beat:
            beat(connection, "worker", self._worker_id)
            self._next_beat = time.monotonic() + BEAT_SECONDS

    def _watch(self) -> None:
        """End this process if it has stopped taking jobs, and the database is not to blame."""
        doubts = 0
        while not self._stopping():
            try:
                if self._has_job or time.monotonic() - self._last_look < _FRESH_SECONDS:
                    doubts = 0
                else:
                    with self._context.database.autocommit() as connection:
                        queue.rehearse_claim(connection)
                    doubts += 1
            except sa.exc.SQLAlchemyError:
                doubts = 0  # A new process would fare no better.
            if doubts >= _MOST_DOUBTS:
                log.error(
                    "worker_stalled", process=os.getpid(), cause="It has stopped taking jobs."
                )
                os._exit(1)
            time.sleep(_LOOK_SECONDS)
