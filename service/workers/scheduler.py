"""Starts due runs, recovers lost jobs and makes up for lost messages. Several may run at once."""

import datetime as dt
import os
import threading
import time
from collections.abc import Callable
from functools import partial

import structlog

from service.core.context import Context
from service.core.database import OUTAGES, Database, log_outage, now
from service.jobs import queue
from service.jobs.heartbeats import BEAT_SECONDS, beat
from service.jobs.tables import jobs
from service.schedules.runs import close_ended_runs, start_due_runs

_TICK_SECONDS = 1.0
# After the database was away, living workers get this long to renew their leases.
_GRACE_SECONDS = 5
_REFIT_JOBS_KEPT = dt.timedelta(days=30)
_PURGE_EVERY_SECONDS = 3600
_MOST_WAKINGS = 64  # a woken process works on until the queue is empty

log = structlog.get_logger()


def run_scheduler(
    context: Context, wake_workers_for: Callable[[int], object], stop: threading.Event
) -> None:
    """Tick until `stop` is set. `wake_workers_for` is given the number of queued jobs."""
    database = context.database

    def wake() -> None:
        with database.read() as connection:
            queued = queue.count_queued(connection)
        wake_workers_for(min(queued, _MOST_WAKINGS))

    def say_alive() -> None:
        with database.autocommit() as connection:
            beat(connection, "scheduler", os.getpid())

    # Each duty with the seconds between its turns. One that fails holds up no other.
    duties: dict[Callable[[], None], float] = {
        _LeaseWatch(context).recover_lost_jobs: 0,
        partial(keep_timetable, database): 0,
        wake: 0,
        say_alive: BEAT_SECONDS,
        partial(purge_old_refits, database): _PURGE_EVERY_SECONDS,
    }
    next_turn = dict.fromkeys(duties, time.monotonic())
    while True:
        for duty, interval in duties.items():
            try:
                if time.monotonic() >= next_turn[duty]:
                    next_turn[duty] = time.monotonic() + interval
                    duty()
            except OUTAGES as outage:
                log_outage(outage)
            except Exception:
                log.exception("duty_failed")
        if stop.wait(_TICK_SECONDS):
            return


class _LeaseWatch:
    """While the database is down or locked, no lease can be renewed. That is no worker's fault."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._last_look = self._trusted_from = float("-inf")

    def recover_lost_jobs(self) -> None:
        with self._context.database.write(most_idle_seconds=_GRACE_SECONDS) as connection:
            earlier, self._last_look = self._last_look, time.monotonic()
            if self._last_look - earlier > max(self._context.settings.lease_seconds / 2, 3):
                self._trusted_from = self._last_look + _GRACE_SECONDS
            if self._last_look >= self._trusted_from and (lost := queue.recover_lost(connection)):
                log.warning("leases_expired", jobs=lost)


def keep_timetable(database: Database) -> None:
    with database.autocommit() as connection:
        for run in close_ended_runs(connection):
            counts = run.model_dump(include={"succeeded", "failed", "skipped"})
            log.info("run_ended", run_id=run.id, schedule=run.schedule, **counts)
    for run_id in start_due_runs(database, now()):
        log.info("run_started", run_id=run_id)


def purge_old_refits(database: Database) -> None:
    """A run keeps its counts and failures, so its jobs can go."""
    old = jobs.c.run_id.is_not(None) & (jobs.c.finished_at < now() - _REFIT_JOBS_KEPT)
    with database.autocommit() as connection:
        connection.execute(jobs.delete().where(old))
