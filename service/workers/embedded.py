"""The embedded mode's workers: supervised processes that take jobs from SQLite.

A byte on a worker's standard input wakes it. The end of that input stops it, so no worker outlives
the server, however the server ends.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

from service.core.settings import Settings
from service.workers.watchdog import Watchdog

_STOP_SECONDS = 5


class WorkerPool:
    def __init__(self, settings: Settings, size: int) -> None:
        self._environment = {**os.environ, "VOLCAST_DATABASE_URL": settings.database()}
        self._size = size
        self._workers: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._watchdog = Watchdog(settings.lease_seconds)
        self._watchdog.start(lambda: [worker.pid for worker in self._workers])

    def start_missing(self) -> None:
        with self._lock:
            self._workers = [worker for worker in self._workers if worker.poll() is None]
            self._workers += [self._spawn() for _ in range(self._size - len(self._workers))]

    def wake_worker(self) -> None:
        with self._lock:
            for worker in self._workers:
                assert worker.stdin is not None
                with suppress(OSError):  # A dead worker is replaced at the next tick.
                    worker.stdin.write(b".")

    def stop(self) -> None:
        with self._lock:
            workers, self._workers, self._size = self._workers, [], 0
        for worker in workers:
            assert worker.stdin is not None
            worker.stdin.close()
        deadline = time.monotonic() + _STOP_SECONDS
        for worker in workers:
            try:
                worker.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                worker.kill()
                worker.wait()

    def _spawn(self) -> subprocess.Popen[bytes]:
        # -P keeps the current folder off the import path. In a session of its own, the worker
        # misses the terminal's Ctrl-C, and gets to hand its job back.
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", "service.workers.embedded_worker"],
            stdin=subprocess.PIPE,
            stdout=self._watchdog.pipe,
            bufsize=0,
            env=self._environment,
            start_new_session=True,
        )
        assert worker.stdin is not None
        if os.name == "posix":
            os.set_blocking(worker.stdin.fileno(), False)  # A frozen worker must not block the API.
        return worker
