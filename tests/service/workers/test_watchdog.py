"""Which silent processes are killed. The tests tick the watchdog themselves."""

import os
import sys
import threading
from contextlib import contextmanager

import psutil
from structlog.testing import capture_logs

from service.jobs.heartbeats import count_alive
from service.workers import job_loop, watchdog
from service.workers.watchdog import MOST_SILENT_TICKS, Watchdog
from tests.support.servers import eventually


@contextmanager
def watched(lease_seconds=30):
    """A busy process that has sent one pulse, and a function that ticks and says if it lives."""
    guard = Watchdog(lease_seconds)
    with psutil.Popen([sys.executable, "-Sc", "while True: pass"]) as child:

        def survives(ticks):
            with capture_logs() as logs:
                for _ in range(ticks):
                    guard._check([child.pid])
            return not logs

        try:
            guard._heard.add(b"%d" % child.pid)
            survives(1)
            yield child, survives
        finally:
            if child.poll() is None:
                child.kill()


def test_a_stopped_process_is_killed_after_its_ticks_and_no_sooner():
    with watched() as (child, survives):
        child.suspend()
        eventually(lambda: child.status() == psutil.STATUS_STOPPED)
        assert survives(MOST_SILENT_TICKS - 1)
        assert not survives(2)
        assert child.wait(60) == -9


def test_a_process_that_gets_no_core_is_spared():
    # These ticks follow each other so fast that it computes next to nothing between them.
    with watched() as (child, survives):
        eventually(lambda: child.cpu_times().user > 0.1)
        assert survives(20 * MOST_SILENT_TICKS)


def test_a_silent_computation_is_killed_only_after_it_has_outlasted_its_lease(monkeypatch):
    monkeypatch.setattr(watchdog, "TICK_SECONDS", 0)
    with watched(lease_seconds=0.5) as (child, survives):
        spent = []
        eventually(lambda: spent.append(sum(child.cpu_times()[:2])) or not survives(1))
        assert spent[-1] > 0.45


def test_a_loop_that_hangs_between_jobs_never_beats_and_ends_its_process(context, monkeypatch):
    exits, released = [], threading.Event()

    def exit_(code):
        with context.database.read() as connection:
            exits.append({"code": code, "counted": count_alive(connection, "worker")})
        released.set()

    monkeypatch.setattr(job_loop, "_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(job_loop, "_FRESH_SECONDS", 0.03)
    monkeypatch.setattr(job_loop, "run_next", lambda *arguments: not released.wait(60))
    monkeypatch.setattr(os, "_exit", exit_)
    with capture_logs() as logs:
        job_loop.JobLoop(context, os.getpid(), released.is_set).run()
    assert exits == [{"code": 1, "counted": 0}]
    assert [entry["event"] for entry in logs] == ["worker_stalled"]
