"""`volcast worker`: a Celery prefork pool whose one task runs the next job."""

import ctypes
import json
import multiprocessing
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import structlog
from celery import signals
from celery.utils.log import get_multiprocessing_logger
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown

from service.core.context import Context
from service.core.database import OUTAGES, Database
from service.core.settings import Settings
from service.jobs.heartbeats import start_heartbeat
from service.jobs.runner import hard_limit_seconds, run_next
from service.workers.broker import TASK, celery_app
from service.workers.works import WORKS

_RECONNECT_SECONDS = 2
# A Redis host that vanishes closes no connection, and the system would notice after two hours.
_KEEPALIVE = {
    getattr(socket, name): value
    for name, value in (("TCP_KEEPIDLE", 10), ("TCP_KEEPINTVL", 5), ("TCP_KEEPCNT", 3))
    if hasattr(socket, name)
}

log = structlog.get_logger()


class _Consumer(Consumer):
    connection_errors: tuple[type[Exception], ...]

    def start(self) -> None:
        # An entry of the list that is no JSON at all would otherwise end the worker.
        self.connection_errors += (json.JSONDecodeError, UnicodeDecodeError)
        super().start()

    def ensure_connected(self, conn: Any) -> Any:
        """Try for ever at a steady pace. Celery's own pauses grow to half a minute."""
        return conn.ensure_connection(
            lambda error, pause: log.warning("broker_unavailable", error=str(error)),
            interval_start=_RECONNECT_SECONDS,
            interval_step=0,
            callback=maybe_shutdown,
        )


@contextmanager
def _sigterm_deferred() -> Iterator[list[int]]:
    """systemd signals the children too. Celery's handler raises, which would fail a kernel call."""
    received: list[int] = []
    usual = signal.signal(signal.SIGTERM, lambda number, frame: received.append(number))
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, usual)
        if received:
            signal.raise_signal(signal.SIGTERM)


def run_worker(settings: Settings, broker_url: str, concurrency: int) -> None:
    app = celery_app(broker_url)
    app.conf.update(
        # The lease recovers a lost job, so a message is acknowledged on arrival.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "socket_connect_timeout": 3,
            "socket_timeout": 3,  # Else a frozen Redis keeps the worker from stopping.
            "socket_keepalive": True,
            "socket_keepalive_options": _KEEPALIVE,
        },
        worker_consumer=_Consumer,
        worker_enable_prefetch_count_reduction=False,
        # No task is acknowledged late, so this only spares the log a warning.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        # On a busy machine, a new child needs more than the default four seconds to report.
        worker_proc_alive_timeout=60,
        # The last resort, for a process so stuck that it cannot end itself.
        task_time_limit=hard_limit_seconds(settings) + settings.lease_seconds,
    )
    # Usually only the parent gets SIGTERM. Its children read this flag, and hand their jobs back.
    stopping = multiprocessing.RawValue(ctypes.c_bool, False)

    @cache
    def context() -> Context:
        # Made after the fork, since processes cannot share connections.
        return Context(settings, Database(settings.database()))

    @app.task(name=TASK)
    def run_next_job() -> None:
        if not stopping.value:
            # In an outage the job stays queued, and the scheduler calls again.
            with _sigterm_deferred() as received, suppress(*OUTAGES):
                run_next(context(), WORKS, lambda: bool(stopping.value or received))

    @signals.worker_ready.connect(weak=False)
    def say_alive(**details: object) -> None:
        start_heartbeat(Database(settings.database()), "worker")

    @signals.worker_shutting_down.connect(weak=False)
    def hand_jobs_back(**details: object) -> None:
        stopping.value = True

    @signals.setup_logging.connect(weak=False)
    def keep_our_logging(**details: object) -> None:
        """Celery leaves logging alone when this signal has a receiver."""
        if pool_log := get_multiprocessing_logger():  # It tells of children that died.
            pool_log.propagate = True

    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={concurrency}", *options])
