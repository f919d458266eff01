"""Workers that die, freeze, hang or are told to stop."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from service.core.database import now
from service.jobs import queue
from service.jobs.tables import jobs
from tests.support.api import ok
from tests.support.processes import is_gone
from tests.support.servers import eventually
from tests.support.stacks import ENDLESS, PATIENCE, SLOTS

pytestmark = pytest.mark.slow


def test_a_killed_workers_job_runs_again(stack):
    job = stack.long_job()
    stack.runner_of(job).kill()
    stack.check_one_result(job, attempts=2)


def test_a_job_that_kills_its_workers_fails_after_three_attempts(stack):
    job = stack.endless_job()
    for start in (1, 2, 3):
        stack.runner_of(job, start).kill()
    ended = stack.ended(job)
    assert (ended["status"], ended["attempts"]) == ("failed", 3)
    assert ended["error"]["type"] == "urn:volcast:problem:worker-lost"
    assert stack.results_of(job) == []
    assert len({stack.runner_of(job).pid for job in stack.occupy_workers()}) == SLOTS


def test_a_worker_that_wakes_after_losing_its_lease_adds_nothing(stack):
    job = stack.long_job()
    sleeper = stack.runner_of(job)
    stack.freeze(sleeper)
    with stack.database.write() as connection:  # At once, before the watchdog ends the sleeper
        connection.execute(jobs.update().filter_by(id=job).values(lease_expires_at=now()))
        queue.recover_lost(connection)
    stack.runner_of(job, start=2)
    sleeper.resume()
    (late,) = eventually(lambda: stack.logged("job_ended", job_id=job, attempt=1), PATIENCE)
    assert late["outcome"] == "released"
    stack.check_one_result(job, attempts=2)


def test_cancelling_a_queued_and_a_running_job(stack):
    running, _ = stack.occupy_workers()
    queued = stack.quick_job()
    assert ok(stack.client.post(f"/v1/jobs/{queued}/cancel"))["status"] == "cancelled"
    runner = stack.runner_of(running)
    ok(stack.client.post(f"/v1/jobs/{running}/cancel"))
    assert stack.ended(running)["status"] == "cancelled"
    following = stack.quick_job()
    stack.check_one_result(following, attempts=1)
    assert stack.runner_of(following) == runner
    assert stack.state(queued) == ("cancelled", 0)
    assert stack.results_of(queued) == stack.results_of(running) == []


@pytest.mark.parametrize("whom", ["parent", "every process"])
def test_sigterm_hands_the_job_back_with_its_attempt_unspent(stack, whom):
    job = stack.long_job()
    stack.await_progress(job)
    parent, *children = stack.workers.family()
    for process in [parent] if whom == "parent" else [parent, *children]:
        process.send_signal(signal.SIGTERM)
    assert parent.wait(PATIENCE) == 0
    assert all(map(is_gone, children))
    assert stack.state(job) == ("queued", 0)
    stack.start_workers()
    stack.check_one_result(job, attempts=1)


def test_sigterm_answers_a_caller_who_waits_for_an_accepted_job(stack):
    waiting = {"Prefer": "wait=60", "X-Request-ID": "waiting"}
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(stack.post_test, ENDLESS, headers=waiting)
        eventually(lambda: stack.logged("job_accepted", request_id="waiting"))
        stack.api.popen.send_signal(signal.SIGTERM)
        assert ok(answer.result(), 202)["status"] in ("queued", "running")
    assert stack.api.popen.wait(PATIENCE) == 0


def test_killing_the_parents_leaves_no_orphan_and_loses_no_job(stack):
    job = stack.long_job()
    stack.await_progress(job)
    families = [process.family() for process in {stack.workers, stack.api}]
    for parent, *_ in families:
        parent.kill()
        parent.wait()
    eventually(lambda: all(is_gone(member) for family in families for member in family))
    stack.start_missing()
    # An embedded worker sees its server die and hands the job back. Celery's are killed.
    stack.check_one_result(job, attempts=1 if stack.database.is_sqlite else 2)


@contextmanager
def endless_reads(database):
    """Reading a history is one call that never returns."""
    if not database.is_sqlite:
        with database.write() as connection:
            connection.exec_driver_sql("LOCK TABLE packed_days")
            yield
        return
    for_ever = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n"
    with database.autocommit() as connection:
        execute = connection.exec_driver_sql
        execute("ALTER TABLE packed_days RENAME TO kept")
        execute(f"CREATE VIEW packed_days AS SELECT * FROM kept WHERE ({for_ever})")
        try:
            yield
        finally:
            execute("DROP VIEW packed_days")
            execute("ALTER TABLE kept RENAME TO packed_days")


def test_a_stuck_job_loses_its_process_and_names_the_limit(stack):
    job = stack.endless_job()
    stack.await_progress(job)
    stack.stop_workers()
    with endless_reads(stack.database):
        stack.start_workers(max_job_seconds=1)
        try:
            ended = stack.ended(job)
            stuck = stack.logged("job_started", job_id=job)[1]["process"]

            def replaced():
                living = {child.pid for child in stack.workers.family()[1:] if not is_gone(child)}
                return len(living - {stuck}) == len(living) == SLOTS

            eventually(replaced)
        finally:
            stack.workers.kill()
    assert (ended["status"], ended["attempts"]) == ("failed", 1)
    assert "VOLCAST_MAX_JOB_SECONDS" in ended["error"]["detail"]
    assert stack.logged("job_stuck", job_id=job)
