"""Kills job processes that have frozen, so that their pool replaces them.

A thread of each process sends a pulse down a pipe, whatever its job is doing. Silence is counted
in the watchdog's own ticks, and a wait for a core or the disk does not count. So a machine that is
overloaded or was asleep loses no process.
"""

import os
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress

import psutil
import structlog

TICK_SECONDS = 1.0
# With the time that a new process needs to start, a frozen one is replaced within 20 seconds.
MOST_SILENT_TICKS = 12

log = structlog.get_logger()


def start_pulse(pipe: int) -> None:
    def keep_pulsing() -> None:
        with suppress(OSError):  # The pool has ended.
            while True:
                os.write(pipe, b" %d " % os.getpid())
                time.sleep(TICK_SECONDS)

    threading.Thread(target=keep_pulsing, name="pulse", daemon=True).start()


class _Silence:
    """What one process has done since its last pulse."""

    def __init__(self, pid: int) -> None:
        self.process = psutil.Process(pid)
        self.still_ticks = 0
        self.cpu_seconds = 0.0
        self._has_started = False
        self._cpu_so_far = 0.0

    def tick(self, heard: bool) -> None:
        times = self.process.cpu_times()
        earlier, self._cpu_so_far = self._cpu_so_far, times.user + times.system
        if heard:
            self.still_ticks, self.cpu_seconds, self._has_started = 0, 0.0, True
        elif self._cpu_so_far > earlier:
            self.still_ticks = 0
            self.cpu_seconds += self._cpu_so_far - earlier if self._has_started else 0
        elif self.process.status() not in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP):
            self.still_ticks += 1


class Watchdog:
    def __init__(self, lease_seconds: float) -> None:
        self._pulses, self.pipe = os.pipe()
        # One call that holds the GIL silences a process too. By this time its job is lost anyway.
        self._most_silent_cpu_seconds = lease_seconds + MOST_SILENT_TICKS * TICK_SECONDS
        self._heard: set[bytes] = set()
        self._watched: dict[int, _Silence] = {}

    def start(self, living: Callable[[], Collection[int]]) -> None:
        """`living` gives the ids of the pool's processes. It is called once a tick."""

        def listen() -> None:
            while pulses := os.read(self._pulses, 2**16):
                self._heard.update(pulses.split())

        def watch() -> None:
            while True:
                time.sleep(TICK_SECONDS)
                self._check(living())

        for task in (listen, watch):
            threading.Thread(target=task, name=f"watchdog-{task.__name__}", daemon=True).start()

    def _check(self, pids: Collection[int]) -> None:
        heard, self._heard = self._heard, set()
        known, self._watched = self._watched, {}
        for pid in pids:
            with suppress(psutil.Error):
                silence = self._watched[pid] = known.get(pid) or _Silence(pid)
                silence.tick(b"%d" % pid in heard)
                is_spinning = silence.cpu_seconds > self._most_silent_cpu_seconds
                if is_spinning or silence.still_ticks >= MOST_SILENT_TICKS:
                    log.error("worker_stalled", process=pid, cause="It is frozen.")
                    del self._watched[pid]
                    silence.process.kill()
