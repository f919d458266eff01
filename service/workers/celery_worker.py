"""`volcast worker`: a Celery prefork pool whose one task runs the next job."""

import ctypes
import multiprocessing
from contextlib import suppress
from functools import cache

from celery import signals

from service.context import Context
from service.database import OUTAGES, Database
from service.jobs.runner import HARD_LIMIT_GRACE_SECONDS, run_next
from service.operations.heartbeats import start_heartbeat
from service.settings import Settings
from service.workers.broker import TASK, celery_app
from service.workers.works import WORKS


def run_worker(settings: Settings, broker_url: str, concurrency: int) -> None:
    app = celery_app(broker_url)
    app.conf.update(
        # The lease recovers a lost job, so a message is acknowledged on arrival.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        task_time_limit=settings.max_job_seconds + 2 * HARD_LIMIT_GRACE_SECONDS,
    )
    # Only the parent gets SIGTERM. Its children read this flag, and hand their jobs back.
    stopping = multiprocessing.RawValue(ctypes.c_bool, False)

    @cache
    def context() -> Context:
        # Made after the fork, since processes cannot share connections.
        return Context(settings, Database(settings.database()))

    @app.task(name=TASK)
    def run_next_job() -> None:
        if not stopping.value:
            with suppress(*OUTAGES):  # The job stays queued, and the scheduler calls again.
                run_next(context(), WORKS, lambda: bool(stopping.value))

    @signals.worker_ready.connect(weak=False)
    def say_alive(**details: object) -> None:
        start_heartbeat(Database(settings.database()), "worker")

    @signals.worker_shutting_down.connect(weak=False)
    def hand_jobs_back(**details: object) -> None:
        stopping.value = True

    @signals.setup_logging.connect(weak=False)
    def keep_our_logging(**details: object) -> None:
        """Celery leaves logging alone when this signal has a receiver."""

    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={concurrency}", *options])
