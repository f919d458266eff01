"""The job protocol, step by step in one process. tests/faults proves it on real processes."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.jobs import queue, runner
from service.jobs.runner import run_next
from service.jobs.tables import jobs
from service.workers import scheduler
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.data import simulated_sample
from tests.support.servers import eventually


@pytest.fixture
def submit(api):
    upload(api, "X", simulated_sample(300))
    return lambda **options: ok(api.post("/v1/series/X/fits", **options), 202)["id"]


def state(api, job_id):
    return ok(api.get(f"/v1/jobs/{job_id}"))


def claim(context, lease_seconds=30):
    with context.database.autocommit() as connection:
        return queue.claim_next(connection, lease_seconds)


def recover(context):
    with context.database.autocommit() as connection:
        return queue.recover_lost(connection)


def endless(context, claim, progress):
    while True:
        progress(0.25)
        time.sleep(0.01)


@on_both_databases
def test_each_job_is_claimed_once(context, submit):
    submitted = [submit() for _ in range(12)]
    with ThreadPoolExecutor(6) as pool:
        claims = list(pool.map(lambda _: claim(context), range(30)))
    assert sorted(c.id for c in claims if c) == sorted(submitted)


@on_both_databases
def test_an_idempotency_key_makes_one_job(api, submit):
    headers = {"Idempotency-Key": "k"}
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: submit(headers=headers), range(8)))) == 1
    other = api.post("/v1/series/X/fits", json={"window": 200}, headers=headers)
    assert "another body" in ok(other, 422)["detail"]


@on_both_databases
def test_a_lost_job_is_queued_again_and_fails_after_three_attempts(api, context, submit):
    job = submit()
    for attempt in (1, 2, 3):
        assert claim(context, lease_seconds=-1).attempts == attempt
        recover(context)
    ended = state(api, job)
    assert (ended["status"], ended["error"]["type"]) == (
        "failed",
        "urn:volcast:problem:worker-lost",
    )


@on_both_databases
def test_the_default_lease_frees_a_lost_job_within_a_minute(context, submit):
    """The fault tests shorten the lease. One tick queues the job, and a worker takes it at once."""
    submit()
    with context.database.autocommit() as connection:
        queue.claim_next(connection, context.settings.lease_seconds)
        job = connection.execute(jobs.select()).one()
    lease = (job.lease_expires_at - job.started_at).total_seconds()
    assert 0 < lease + scheduler._GRACE_SECONDS + scheduler._TICK_SECONDS < 60


def test_too_many_replications_are_refused_with_the_limit(api):
    body = {"type": "linearity", "replications": 100_001}
    (error,) = ok(api.post("/v1/series/X/tests", json=body), 422)["errors"]
    assert (error["field"], error["message"].split()[-1]) == ("replications", "100000")


def test_a_worker_that_lost_its_lease_writes_nothing(api, context, submit):
    job, written = submit(), []

    def overtaken(context, held, progress):
        with context.database.autocommit() as connection:
            queue.renew(connection, held, -1, 0.5)
        recover(context)
        work(context)
        return written.append

    run_next(context, {"fit": overtaken})
    assert (written, state(api, job)["status"], state(api, job)["attempts"]) == ([], "succeeded", 2)
    assert len(ok(api.get("/v1/series/X/fits"))["items"]) == 1


@on_both_databases
def test_a_result_that_fails_halfway_leaves_nothing(api, context, submit):
    def store(connection):
        connection.exec_driver_sql("UPDATE series SET description = 'half'")
        raise RuntimeError("secret")

    job = submit()
    run_next(context, {"fit": lambda *arguments: store})
    error = state(api, job)["error"]
    assert "RuntimeError" in error["detail"]
    assert "secret" not in error["detail"]
    assert ok(api.get("/v1/series/X"))["description"] is None


def test_cancelling_a_queued_a_running_and_an_ended_job(api, context, submit):
    assert ok(api.post(f"/v1/jobs/{submit()}/cancel"))["status"] == "cancelled"
    running = submit()
    worker = threading.Thread(target=run_next, args=(context, {"fit": endless}))
    worker.start()
    eventually(lambda: state(api, running)["progress"] == 0.25)
    ok(api.post(f"/v1/jobs/{running}/cancel"))
    ended = ok(api.get(f"/v1/jobs/{running}", headers={"Prefer": "wait=30"}))
    worker.join()
    assert (ended["status"], ended["result_url"]) == ("cancelled", None)
    done = submit()
    work(context)
    assert ok(api.post(f"/v1/jobs/{done}/cancel"))["status"] == "succeeded"
    assert len(ok(api.get("/v1/jobs?status=cancelled&series=X"))["items"]) == 2


def test_a_stopping_worker_hands_its_job_back(api, context, submit):
    job = submit()
    run_next(context, {"fit": endless}, stopping=lambda: True)
    assert (state(api, job)["status"], state(api, job)["attempts"]) == ("queued", 0)


@pytest.mark.parametrize("settings", [{"max_job_seconds": 0.1}], indirect=True)
def test_the_time_limit_is_named(api, context, submit):
    job = submit()
    run_next(context, {"fit": endless})
    assert "VOLCAST_MAX_JOB_SECONDS" in state(api, job)["error"]["detail"]


@pytest.mark.parametrize("settings", [{"max_queued_jobs": 2}], indirect=True)
def test_a_full_queue_answers_429(api, submit):
    first = submit(headers={"Idempotency-Key": "k"})
    submit()
    refusal = api.post("/v1/series/X/fits")
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "10")
    assert submit(headers={"Idempotency-Key": "k"}) == first


def test_a_users_job_goes_before_scheduled_ones(api, context, submit):
    fit(api, "X")
    upload(api, "X", simulated_sample(301))
    ok(api.post("/v1/schedules/nightly/runs"), 202)
    mine = submit()
    assert (claim(context).id, claim(context).kind) == (mine, "refit")


def test_waiting_ends_with_the_time(api, submit):
    answer = api.post("/v1/series/X/fits", headers={"Prefer": "respond-async, wait=0.1"})
    job = ok(answer, 202)
    assert (job["status"], answer.headers["Location"]) == ("queued", f"/v1/jobs/{job['id']}")


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
@pytest.mark.parametrize("settings", [{"lease_seconds": 0.5}], indirect=True)
def test_a_worker_that_freezes_while_it_stores_blocks_nobody(api, context, submit, monkeypatch):
    monkeypatch.setattr(queue, "renew", lambda *arguments: True)  # Its lease thread freezes too.
    job = submit()

    def frozen(connection):
        connection.exec_driver_sql("UPDATE series SET description = 'late'")
        eventually(lambda: recover(context))
        work(context)
        connection.exec_driver_sql("SELECT 1")
        return "/late"

    run_next(context, {"fit": lambda *arguments: frozen})
    ended = state(api, job)
    assert (ended["status"], ended["attempts"]) == ("succeeded", 2)
    assert ended["result_url"].startswith("/v1/fits/")
    assert ok(api.get("/v1/series/X"))["description"] is None


@pytest.mark.parametrize("settings", [{"lease_seconds": 1}], indirect=True)
def test_a_statement_that_a_working_database_keeps_refusing_ends_the_job(
    api, context, submit, monkeypatch
):
    monkeypatch.setattr(runner, "_MOST_REFUSALS", 1)
    job = submit()
    refused = "PRAGMA wal_checkpoint"  # "locked" within a transaction
    run_next(context, {"fit": lambda *arguments: lambda c: c.exec_driver_sql(refused)})
    assert "kept refusing" in state(api, job)["error"]["detail"]
