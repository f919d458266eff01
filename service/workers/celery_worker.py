"""`volcast worker`: a Celery prefork pool. Its one task wakes the job loop of a pool process.

Where the pool spawns instead of forking, as on macOS, a process inherits nothing. It imports this
module, and finds what it shares with its parent in the application's configuration.
"""

import ctypes
import json
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Any

import psutil
import structlog
from billiard.connection import Connection
from billiard.sharedctypes import RawValue
from celery import current_app, shared_task, signals
from celery.utils.log import get_multiprocessing_logger
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown

from service.core.context import Context
from service.core.database import Database
from service.core.logs import configure_logging
from service.core.settings import Settings
from service.workers.broker import TASK, Broker, celery_app, log_broker_failure
from service.workers.job_loop import JobLoop
from service.workers.watchdog import MOST_SILENT_TICKS, Watchdog, start_pulse

_RECONNECT_SECONDS = 1
_HAND_BACK_SECONDS = 3
# A Redis host that vanishes closes no connection, and the system would notice after two hours.
_KEEPALIVE = {
    getattr(socket, name): value
    for name, value in (("TCP_KEEPIDLE", 10), ("TCP_KEEPINTVL", 5), ("TCP_KEEPCNT", 3))
    if hasattr(socket, name)
}

log = structlog.get_logger()


def run_worker(settings: Settings, broker_url: str, concurrency: int) -> None:
    app = celery_app(
        broker_url,
        socket_connect_timeout=3,
        socket_timeout=3,  # Else a frozen Redis keeps the worker from stopping.
        socket_keepalive=True,
        socket_keepalive_options=_KEEPALIVE,
    )
    watchdog = Watchdog(settings.lease_seconds)
    # Usually only the parent gets SIGTERM. Its children read this flag, and hand their jobs back.
    stopping = RawValue(ctypes.c_bool, False)
    app.conf.update(
        imports=[__name__],
        volcast_settings=settings,
        volcast_worker_id=os.getpid(),
        volcast_stopping=stopping,
        volcast_pulses=Connection(watchdog.pipe, readable=False),
        # The lease recovers a lost job, so a message is acknowledged on arrival.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,  # As when Redis becomes a replica
        worker_consumer=_Consumer,
        worker_enable_prefetch_count_reduction=False,
        # No task is acknowledged late, so this only spares the log a warning.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        # The watchdog can tell a frozen start from a slow one, and Celery's timer cannot.
        worker_proc_alive_timeout=24 * 3600,
    )

    @signals.worker_init.connect(weak=False)
    def watch_the_pool(sender: Any, **details: object) -> None:
        watchdog.start(_Roll(sender, concurrency, stopping).call)

    @signals.worker_shutting_down.connect(weak=False)
    def hand_jobs_back(**details: object) -> None:
        stopping.value = True

    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", f"--concurrency={concurrency}", *options])


class _Consumer(Consumer):
    connection_errors: tuple[type[Exception], ...]

    def start(self) -> None:
        # An entry of the list that is no JSON at all would otherwise end the worker.
        self.connection_errors += (json.JSONDecodeError, UnicodeDecodeError)
        self._broker = Broker(self.app.conf["volcast_settings"].broker_url)
        super().start()

    def ensure_connected(self, conn: Any) -> Any:
        """Wait, at a steady pace, for a Redis that takes writes. Celery's own pauses grow to half
        a minute for a server that is down, and are nil for a replica."""
        while True:
            maybe_shutdown()
            try:
                if self._broker.answers():
                    return conn.ensure_connection(max_retries=0, reraise_as_library_errors=False)
            except self.connection_errors as error:
                log_broker_failure(error)
            time.sleep(_RECONNECT_SECONDS)


class _Roll:
    """Ends the worker if Celery fails to replace a process, as it does while Redis is away."""

    def __init__(self, worker: Any, size: int, stopping: Any) -> None:
        self._worker, self._size, self._stopping = worker, size, stopping
        self._ticks_short = 0

    def call(self) -> list[int]:
        """The ids of the pool's living processes."""
        try:
            pids = self._worker.pool.info["processes"]
        except AttributeError:  # The pool has yet to start.
            return []
        living = []
        for pid in pids:
            with suppress(psutil.Error):
                if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                    living.append(pid)
        is_short = len(living) < self._size and not self._stopping.value
        self._ticks_short = self._ticks_short + 1 if is_short else 0
        if self._ticks_short >= MOST_SILENT_TICKS:
            cause = "It has not replaced a process that ended."
            log.error("worker_stalled", process=os.getpid(), cause=cause)
            self._stopping.value = True
            time.sleep(_HAND_BACK_SECONDS)
            os._exit(1)
        return living


@signals.setup_logging.connect
def _keep_our_logging(**details: object) -> None:
    """Celery leaves logging alone when this signal has a receiver."""
    configure_logging()
    if pool_log := get_multiprocessing_logger():  # It tells of children that died.
        pool_log.propagate = True


class _PoolProcess:
    """Jobs run in a thread of their own, where no signal's handler can break into a kernel."""

    def __init__(self) -> None:
        shared = current_app.conf
        settings, worker_id = shared["volcast_settings"], shared["volcast_worker_id"]
        pool_is_stopping = shared["volcast_stopping"]
        self._is_ending = False

        def stopping() -> bool:
            return self._is_ending or pool_is_stopping.value or os.getppid() != worker_id

        start_pulse(shared["volcast_pulses"].fileno())
        self.loop = JobLoop(Context(settings, Database(settings.database())), worker_id, stopping)
        self._thread = threading.Thread(target=self.loop.run, name="jobs", daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._is_ending = True
        self.loop.wake()
        self._thread.join()


_this_process = cache(_PoolProcess)


@signals.worker_process_init.connect
def _start_taking_jobs(**details: object) -> None:
    _this_process()


@signals.worker_process_shutdown.connect
def _hand_job_back(**details: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd signals the children too.
    _this_process().end()


@shared_task(name=TASK)
def _run_next_job() -> None:
    # While this lasts, Celery gives the next messages to other processes.
    _this_process().loop.wake_for_one_turn()
