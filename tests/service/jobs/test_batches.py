"""Refits in batches keep every promise of the job protocol."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from service.jobs import lease, queue
from service.jobs.runner import run_next
from service.serving.refits import refit_work
from service.workers.works import WORKS
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.data import simulated_sample
from tests.support.servers import eventually

SAMPLE = simulated_sample(120)


@pytest.fixture
def night(api, monkeypatch):
    """Queues a refit of each of four series. Returns a function that gives the jobs by series."""
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 60)
    for name in "ABCD":
        upload(api, name, SAMPLE[:-1])
        fit(api, name, model={"type": "har"})
        upload(api, name, SAMPLE[-1:])
    ok(api.post("/v1/schedules/nightly/runs"), 202)

    def states(*fields):
        jobs = [job for job in ok(api.get("/v1/jobs"))["items"] if job["kind"] == "refit"]
        jobs.sort(key=lambda job: job["series"])
        return [" ".join(str(job[name]) for name in fields or ("status",)) for job in jobs]

    return states


def run(context, during, **options):
    """One batch, which calls `during` with each series' id before its refit."""

    def compute(context, due, progress):
        during(due.source.series.id)
        return refit_work.compute(context, due, progress)

    return run_next(context, {"refit": replace(refit_work, compute=compute)}, most=9, **options)


def fits_by_series(api, names="ABCD"):
    return [len(ok(api.get(f"/v1/series/{name}/fits"))["items"]) for name in names]


def lose_leases(context):
    with context.database.autocommit() as connection:
        connection.exec_driver_sql("UPDATE jobs SET lease_expires_at = created_at")
        return queue.recover_lost(connection)


@on_both_databases
def test_a_batch_gives_the_answers_of_single_refits(api, context, night):
    assert [run_next(context, WORKS, most=most) for most in (1, 9, 9)] == [1, 3, 0]
    assert night("status", "attempts") == ["succeeded 1"] * 4

    def answers(name):
        served = ok(api.get(f"/v1/series/{name}/models"))["items"][0]
        found = [ok(api.get(f"/v1/series/{name}/{kind}")) for kind in ("forecast", "risk")]
        assert {each.pop("fit_id") for each in found} == {served["fit_id"]}
        issued = ok(api.get(f"/v1/series/{name}/track-record"))["items"]
        assert (served["data_version"], issued[-1]["fit_id"]) == (2, served["fit_id"])
        return [each | {"series": None} for each in found]

    assert answers("A") == answers("B") == answers("D")


@on_both_databases
def test_workers_that_claim_together_share_no_job(context, night):
    def claim(_):
        with context.database.autocommit() as connection:
            return queue.claim_more(connection, "refit", 2, 30)

    with ThreadPoolExecutor(4) as pool:
        batches = [*pool.map(claim, range(4)), claim(0), claim(0)]
    assert max(map(len, batches)) == 2
    assert len({each.id for batch in batches for each in batch}) == sum(map(len, batches)) == 4


def test_a_users_job_goes_first_and_alone(api, context, night):
    job = ok(api.post("/v1/series/A/fits", json={"model": {"type": "har"}, "serve": False}), 202)
    assert run_next(context, WORKS, most=9) == 1
    assert ok(api.get(f"/v1/jobs/{job['id']}"))["status"] == "succeeded"
    assert night() == ["queued"] * 4


@on_both_databases
def test_a_cancellation_a_deletion_and_a_crash_each_end_their_own_job(api, context, night):
    def during(name):
        if name == "C":
            ok(api.post(f"/v1/jobs/{night('id')[0]}/cancel"))
            assert api.delete("/v1/series/B").status_code == 204
            upload(api, "B", SAMPLE)
            raise ZeroDivisionError

    assert run(context, during) == 4
    assert night() == ["cancelled", "failed", "failed", "succeeded"]
    assert "was deleted" in night("error")[1]
    assert "ZeroDivisionError" in night("error")[2]
    assert fits_by_series(api) == [1, 0, 1, 2]


def test_jobs_that_another_worker_took_over_are_stored_once_and_ran_alone(api, context, night):
    def during(name):
        if name == "D":
            assert lose_leases(context) == 4
            assert [run_next(context, WORKS, most=9) for _ in range(2)] == [1, 1]

    run(context, during)
    assert night("status", "attempts") == ["succeeded 2"] * 2 + ["queued 1"] * 2
    work(context)
    assert fits_by_series(api) == [2] * 4


def test_no_job_waits_behind_a_slow_one(context, night, monkeypatch):
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 0.01)

    def during(name):
        eventually(lambda: night("status", "attempts")[-1] == "queued 0")
        time.sleep(0.05)

    assert run(context, during) == 1
    assert night("status", "attempts") == ["succeeded 1"] + ["queued 0"] * 3


def test_a_stopping_worker_stores_what_is_done_and_hands_back_the_rest(context, night):
    begun = []
    run(context, begun.append, stopping=lambda: "B" in begun)
    assert night("status", "attempts") == ["succeeded 1"] + ["queued 0"] * 3


def test_a_result_that_cannot_be_stored_fails_no_other(api, context, night):
    def store(connection, results):
        outcomes = refit_work.store(connection, results)
        if any(result.series.id == "B" for result in results):
            raise ValueError
        return outcomes

    run_next(context, {"refit": replace(refit_work, store=store)}, most=9)
    assert night() == ["succeeded", "failed", "succeeded", "succeeded"]
    assert fits_by_series(api) == [2, 1, 2, 2]
