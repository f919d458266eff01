"""Redis loses, repeats, garbles and withholds messages."""

import signal

import pytest
import redis

from service.workers.broker import QUEUE, TASK, celery_app
from tests.support.api import ok
from tests.support.servers import eventually
from tests.support.stacks import SERIES

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("stack", ["distributed"], indirect=True)]


@pytest.fixture
def messages(stack):
    """Redis, once the worker listens to it."""
    stack.check_one_result(stack.quick_job(), attempts=1)
    with redis.Redis.from_url(stack.redis.url) as client:
        yield client


def test_redis_restarted_empty_loses_no_job(stack, messages):
    running = stack.long_job()
    stack.runner_of(running)
    stack.freeze(stack.workers.popen)
    queued = [stack.quick_job() for _ in range(3)]
    eventually(lambda: messages.llen(QUEUE) >= len(queued))
    stack.redis.stop()
    stack.redis.start()
    stack.workers.popen.resume()
    for job in (running, *queued):
        stack.check_one_result(job, attempts=1)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["down", "frozen"])
def test_without_redis_jobs_are_accepted_and_forecasts_are_served(stack, messages, fault):
    forecast = ok(stack.client.get(f"{SERIES}/forecast?horizons=3"))
    stack.redis.process.send_signal(fault)
    answers = [stack.post_test() for _ in range(3)]
    assert max(answer.elapsed.total_seconds() for answer in answers) < 3
    assert ok(stack.client.get("/readyz"))["broker"] == "unavailable"
    assert ok(stack.client.get(f"{SERIES}/forecast?horizons=3")) == forecast
    if fault == signal.SIGKILL:
        stack.redis.process.wait()
    stack.restore_servers()
    for answer in answers:
        stack.check_one_result(ok(answer, 202)["id"], attempts=1)
    assert ok(stack.client.get("/readyz"))["broker"] == "ok"


def test_a_frozen_redis_does_not_keep_a_worker_from_stopping(stack, messages):
    job = stack.endless_job()
    stack.runner_of(job)
    stack.redis.process.send_signal(signal.SIGSTOP)
    stack.stop_workers()
    assert stack.state(job) == ("queued", 0)


def test_a_message_delivered_twice_runs_its_job_once(stack, messages):
    stack.freeze(stack.workers.popen)
    job = stack.long_job()
    message = eventually(lambda: messages.lindex(QUEUE, 0))
    messages.lpush(QUEUE, message, message)
    stack.workers.popen.resume()
    stack.check_one_result(job, attempts=1)
    eventually(lambda: messages.llen(QUEUE) == 0)
    assert len(stack.logged("job_started", job_id=job)) == 1


def test_the_worker_refuses_what_is_not_json_and_carries_on(stack, messages):
    with celery_app(stack.redis.url) as app:
        app.send_task(TASK, serializer="pickle")
    eventually(lambda: "untrusted content of type pickle" in stack.workers.output())
    messages.lpush(QUEUE, b"no message", b"\xff")
    stack.check_one_result(stack.quick_job(), attempts=1)
    assert stack.workers.is_running()
