"""Redis loses, repeats, garbles and withholds messages, restarts and fails over."""

import os
import random
import signal
import time

import pytest

from service.workers.broker import QUEUE, TASK, Broker, celery_app
from tests.support.api import ok
from tests.support.servers import Redis, eventually
from tests.support.stacks import PATIENCE, SERIES, SLOTS

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("stack", ["distributed"], indirect=True)]


def check_that_messages_are_taken(server, count=4 * SLOTS):
    """Jobs would run even if none were, since an idle process also looks for them by itself."""
    broker = Broker(server.url)
    assert all(broker.wake_worker() for _ in range(count))
    with server.client() as client:
        eventually(lambda: client.llen(QUEUE) == 0, PATIENCE)


@pytest.fixture
def messages(stack):
    """Redis, once the worker listens to it."""
    stack.check_one_result(stack.quick_job(), attempts=1)
    check_that_messages_are_taken(stack.redis)
    with stack.redis.client() as client:
        yield client


def test_redis_restarted_empty_loses_no_job(stack, messages):
    running = stack.occupy_workers()
    stack.freeze(stack.workers.popen)
    queued = [stack.quick_job() for _ in range(3)]
    eventually(lambda: messages.llen(QUEUE) >= len(queued))
    stack.redis.stop()
    stack.redis.start()
    stack.workers.popen.resume()
    for job in running:
        assert stack.state(job) == ("running", 1)
        ok(stack.client.post(f"/v1/jobs/{job}/cancel"))
    for job in queued:
        stack.check_one_result(job, attempts=1)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["down", "frozen"])
def test_without_redis_jobs_run_and_forecasts_are_served(stack, messages, fault):
    forecast = ok(stack.client.get(f"{SERIES}/forecast?horizons=3"))
    stack.redis.process.send_signal(fault)
    answers = [stack.post_test() for _ in range(3)]
    assert max(answer.elapsed.total_seconds() for answer in answers) < 3
    assert ok(stack.client.get("/readyz"))["broker"] == "unavailable"
    assert ok(stack.client.get(f"{SERIES}/forecast?horizons=3")) == forecast
    for answer in answers:
        stack.check_one_result(ok(answer, 202)["id"], attempts=1)
    stack.restore_servers()
    check_that_messages_are_taken(stack.redis)
    assert ok(stack.client.get("/readyz"))["broker"] == "ok"


def test_a_worker_listens_again_after_losing_redis_with_its_hands_full(stack, messages):
    running, broker = stack.occupy_workers(), Broker(stack.redis.url)
    for _ in range(4 * SLOTS):
        broker.wake_worker()
    eventually(lambda: messages.llen(QUEUE) <= 3 * SLOTS)
    stack.redis.stop()
    for job in running:
        ok(stack.client.post(f"/v1/jobs/{job}/cancel"))
    stack.check_one_result(stack.quick_job(), attempts=1)
    time.sleep(1)  # For the messages that it holds to be acknowledged, with Redis still away
    stack.redis.start()
    check_that_messages_are_taken(stack.redis)


def test_forty_restarts_of_redis_under_a_busy_worker(stack, messages):
    chance, accepted, family = random.Random(0), [], stack.workers.family()
    for _ in range(40):
        batch = [stack.quick_job() for _ in range(6)]
        Broker(stack.redis.url).wake_workers_for(len(batch))
        time.sleep(chance.uniform(0, 0.05))
        stack.redis.stop()
        stack.redis.start()
        check_that_messages_are_taken(stack.redis)
        accepted += batch
    for job in accepted:
        stack.check_one_result(job, attempts=1)
    assert stack.workers.family() == family


def test_a_failover_ends_no_worker_and_floods_no_log(stack, messages):
    lines, started = len(stack.workers.log_lines()), time.monotonic()
    with stack.redis.as_replica():
        assert ok(stack.client.get("/readyz"))["broker"] == "unavailable"
        stack.check_one_result(stack.quick_job(), attempts=1)
        eventually(lambda: "".join(stack.workers.log_lines()[lines:]).count("ReadOnlyError") >= 3)
    check_that_messages_are_taken(stack.redis)
    assert ok(stack.client.get("/readyz"))["broker"] == "ok"
    assert len(stack.workers.log_lines()) - lines < 5 + time.monotonic() - started
    assert stack.workers.is_running()


def test_a_worker_uses_our_tls_url_whatever_celerys_variables_say(
    stack, messages, tmp_path, monkeypatch
):
    stack.stop_workers()
    for name in ("BROKER_URL", "BROKER_READ_URL", "RESULT_BACKEND"):
        monkeypatch.setitem(stack.env, f"CELERY_{name}", stack.redis.url)
    with Redis(tls=tmp_path) as server:
        options = f"ssl_ca_certs={tmp_path}/ca.crt&ssl_cert_reqs=CERT_REQUIRED&socket_timeout=5"
        stack.start_workers(broker_url=f"rediss://127.0.0.1:{server.tls_port}?db=0&{options}")
        check_that_messages_are_taken(server)
        stack.stop_workers()


def test_a_pool_that_spawns_its_processes_works_alike(stack, messages, tmp_path, monkeypatch):
    stack.stop_workers()
    as_on_macos = "from billiard.context import _default_context as c\n"
    as_on_macos += "c._default_context = c.get_context('spawn')"
    (tmp_path / "sitecustomize.py").write_text(as_on_macos)
    folders = filter(None, (str(tmp_path), stack.env.get("PYTHONPATH")))
    monkeypatch.setitem(stack.env, "PYTHONPATH", os.pathsep.join(folders))
    stack.start_workers()
    stack.check_one_result(stack.quick_job(), attempts=1)
    check_that_messages_are_taken(stack.redis)
    job = stack.endless_job()
    assert "spawn_main" in " ".join(stack.runner_of(job).cmdline())
    stack.stop_workers()
    assert stack.state(job) == ("queued", 0)
    assert '"level": "error"' not in stack.workers.output()


def test_a_frozen_redis_does_not_keep_a_worker_from_stopping(stack, messages):
    job = stack.endless_job()
    stack.runner_of(job)
    stack.redis.process.send_signal(signal.SIGSTOP)
    stack.stop_workers()
    assert stack.state(job) == ("queued", 0)


def test_a_message_delivered_twice_runs_its_job_once(stack, messages):
    stack.freeze(stack.workers.popen)
    job = stack.long_job()
    Broker(stack.redis.url).wake_workers_for(2)  # A read that the worker had begun takes one.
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
    check_that_messages_are_taken(stack.redis)
    stack.check_one_result(stack.quick_job(), attempts=1)
    assert stack.workers.is_running()
