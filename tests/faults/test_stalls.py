"""A worker with a free process takes queued jobs, mends itself or exits."""

import time

import pytest

from service.workers.watchdog import MOST_SILENT_TICKS
from tests.support.api import ok
from tests.support.processes import is_gone
from tests.support.servers import eventually
from tests.support.stacks import LEASE_SECONDS, PATIENCE

pytestmark = pytest.mark.slow
distributed = pytest.mark.parametrize("stack", ["distributed"], indirect=True)


def free_processes(stack):
    running = stack.occupy_workers()
    for job in running:
        ok(stack.client.post(f"/v1/jobs/{job}/cancel"))
        stack.ended(job)
    return [stack.runner_of(job) for job in running]


def test_a_frozen_process_is_replaced_and_a_long_job_is_left_alone(stack):
    frozen, healthy = free_processes(stack)
    stack.freeze(frozen)
    long_job = stack.endless_job()
    assert stack.runner_of(long_job) == healthy
    stack.check_one_result(stack.quick_job(), attempts=1)
    assert is_gone(frozen)
    assert stack.logged("worker_stalled", process=frozen.pid)
    time.sleep(LEASE_SECONDS + 2)
    assert stack.state(long_job) == ("running", 1)
    assert not stack.logged("worker_stalled", process=healthy.pid)


@distributed
def test_jobs_run_while_celery_and_the_schedulers_are_frozen(stack):
    free_processes(stack)
    for process in (stack.workers, *stack.schedulers):
        stack.freeze(process.popen)
    stack.check_one_result(stack.quick_job(), attempts=1)


@distributed
def test_a_worker_exits_if_it_cannot_replace_a_process(stack):
    victim, survivor = free_processes(stack)
    failures = stack.workers.output().count("broker_unavailable")
    stack.redis.stop()
    eventually(lambda: stack.workers.output().count("broker_unavailable") > failures)
    victim.kill()
    assert stack.workers.popen.wait(PATIENCE) == 1
    assert stack.logged("worker_stalled", process=stack.workers.popen.pid)
    eventually(lambda: is_gone(survivor))
    stack.start_workers()  # As its supervisor would, with Redis still away
    stack.check_one_result(stack.quick_job(), attempts=1)


@distributed
def test_a_worker_that_cannot_claim_is_not_counted_and_waits_for_the_database(stack):
    def workers():
        return ok(stack.client.get("/readyz"))["workers"]

    processes = free_processes(stack)
    eventually(lambda: workers() == 1)
    with stack.database.write() as connection:
        connection.exec_driver_sql("LOCK TABLE jobs IN EXCLUSIVE MODE")
        started = time.monotonic()
        eventually(lambda: workers() == 0 and time.monotonic() - started > MOST_SILENT_TICKS + 3)
    eventually(lambda: workers() == 1)
    assert not any(map(is_gone, processes))
