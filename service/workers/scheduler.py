"""Starts due runs, recovers lost jobs and makes up for lost messages. Several may run at once."""

import datetime as dt
import threading
import time
from collections.abc import Callable

import structlog

from service.database import OUTAGES, Database, now
from service.jobs import queue
from service.jobs.tables import jobs
from service.operations.heartbeats import start_heartbeat
from service.schedules.runs import close_ended_runs, start_due_runs

TICK_SECONDS = 1.0
REFIT_JOBS_KEPT = dt.timedelta(days=30)
_PURGE_EVERY_SECONDS = 3600

log = structlog.get_logger()


def run_scheduler(
    database: Database, wake_workers_for: Callable[[int], object], stop: threading.Event
) -> None:
    """Tick until `stop` is set. `wake_workers_for` is given the number of queued jobs."""
    start_heartbeat(database, "scheduler")
    next_purge = time.monotonic()
    while True:
        try:
            wake_workers_for(tick(database))
            if time.monotonic() >= next_purge:
                purge_old_refits(database)
                next_purge = time.monotonic() + _PURGE_EVERY_SECONDS
        except OUTAGES as outage:
            log.warning("database_unavailable", error=str(outage).partition("\n")[0])
        except Exception:
            log.exception("tick_failed")
        if stop.wait(TICK_SECONDS):
            return


def tick(database: Database) -> int:
    """One round of the scheduler's duties. Returns the number of queued jobs."""
    with database.read() as connection:
        if lost := queue.recover_lost(connection):
            log.warning("leases_expired", jobs=lost)
        for run in close_ended_runs(connection):
            counts = run.model_dump(include={"succeeded", "failed", "skipped"})
            log.info("run_ended", run_id=run.id, schedule=run.schedule, **counts)
    for run_id in start_due_runs(database, now()):
        log.info("run_started", run_id=run_id)
    with database.read() as connection:
        return queue.count_queued(connection)


def purge_old_refits(database: Database) -> None:
    """A run keeps its counts and failures, so its jobs can go."""
    old = jobs.c.run_id.is_not(None) & (jobs.c.finished_at < now() - REFIT_JOBS_KEPT)
    with database.read() as connection:
        connection.execute(jobs.delete().where(old))
