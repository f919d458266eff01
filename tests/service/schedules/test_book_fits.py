"""One request fits a book, and a schedule picks up new series."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic import command

from engine.models.garch.spec import GarchSpec
from service.core import migrate
from service.core.database import metadata, now
from service.jobs import queue
from service.jobs.tables import jobs
from service.workers.scheduler import keep_timetable, purge_old_refits
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(400)
HAR = {"type": "har"}


def ended(api, address="/v1/fits", **body):
    started = api.post(address, json=body)
    ok(started, 202)
    work(api.app.state.context)
    return ok(api.get(started.headers["Location"]))


def counts(run):
    return run["status"], run["succeeded"], run["failed"], run["skipped"]


def names(api, series):
    return {m["name"]: m["default"] for m in ok(api.get(f"/v1/series/{series}/models"))["items"]}


@on_both_databases
def test_a_book_is_fitted_past_its_failures(api, context):
    for name, days in (("EU.A", 400), ("EU.SHORT", 10), ("EU.Z", 400), ("US.A", 400)):
        upload(api, name, SAMPLE[:days])
    run = ended(api, series=["EU.*", "EU.A", "TYPO"], model=HAR)

    assert counts(run) == ("succeeded", 2, 2, 0)
    causes = {failure["series"]: failure["error"]["detail"] for failure in run["failures"]}
    assert "Too few days" in causes["EU.SHORT"]
    assert "no series TYPO" in causes["TYPO"]
    assert [names(api, name) for name in ("EU.Z", "US.A")] == [{"har": True}, {}]
    assert len(ok(api.get("/v1/series/EU.A/track-record"))["items"]) == 1
    [made] = ok(api.get("/v1/series/EU.A/fits"))["items"]
    assert fit(api, "EU.A", **made["request"])["parameters"] == made["parameters"]

    keep_timetable(context.database)
    with context.database.autocommit() as connection:
        connection.execute(jobs.update().values(finished_at=now() - dt.timedelta(days=31)))
    purge_old_refits(context.database)
    assert ok(api.get(f"/v1/fit-runs/{run['id']}")) == run


def test_the_default_model_changes_only_on_request(api):
    upload(api, "X", simulated_sample(700))
    fit(api, "X", model=HAR)
    assert counts(ended(api)) == ("succeeded", 1, 0, 0)
    assert names(api, "X") == {"ensemble": False, "har": True}
    ended(api, model=HAR, name="desk", make_default=True)
    assert names(api, "X") == {"desk": True, "ensemble": False, "har": False}


def test_a_fit_that_may_not_serve_is_a_failure(api, monkeypatch):
    upload(api, "X", SAMPLE)
    fit(api, "X", model=HAR)
    fit(api, "X", model={"type": "garch"})
    estimate = GarchSpec.estimate
    monkeypatch.setattr(
        GarchSpec, "estimate", lambda *a: estimate(*a).model_copy(update={"converged": False})
    )
    [failure] = ended(api, model={"type": "garch"}, make_default=True)["failures"]
    assert "did not converge" in failure["error"]["detail"]
    assert names(api, "X") == {"garch": False, "har": True}


def test_a_book_goes_after_single_fits_and_before_nightly_ones(api, context):
    for name in ("nightly", "book", "single"):
        upload(api, name, SAMPLE[:399])
    fit(api, "nightly", model=HAR)
    upload(api, "nightly", SAMPLE[399:])
    ok(api.post("/v1/schedules/nightly/runs"), 202)
    run = ok(api.post("/v1/fits", json={"series": ["book"]}, headers={"Prefer": "wait=0.1"}), 202)
    assert (run["status"], run["pending"]) == ("queued", 1)
    ok(api.post("/v1/series/single/fits"), 202)
    with context.database.autocommit() as connection:
        order = [queue.claim_next(connection, 30).subject for _ in range(3)]
    assert order == ["single", "book", "nightly"]


@on_both_databases
def test_a_key_makes_one_run(api):
    upload(api, "X", SAMPLE)

    def post(**body):
        return api.post("/v1/fits", json=body, headers={"Idempotency-Key": "k"})

    ok(post(series=["NONE*"]), 422)
    with ThreadPoolExecutor(4) as pool:
        assert len({ok(answer, 202)["id"] for answer in pool.map(lambda _: post(), range(4))}) == 1
    assert len(ok(api.get("/v1/jobs"))["items"]) == 1
    assert "another body" in ok(post(model=HAR), 422)["detail"]


@pytest.mark.parametrize(
    "body", [{"series": []}, {"series": ["a b"]}, {"model": {"type": "x"}}, {"end": "2020-01-01"}]
)
def test_a_bad_request_queues_nothing(api, body):
    upload(api, "X", SAMPLE[:5])
    assert ok(api.post("/v1/fits", json=body), 422)["errors"][0]["field"].startswith(*body)
    assert ok(api.get("/v1/jobs"))["items"] == []


def test_a_run_takes_one_place_in_the_queue(api, context, monkeypatch):
    monkeypatch.setitem(vars(context.settings), "max_queued_jobs", 2)
    for name in "ABC":
        upload(api, name, SAMPLE[:5])
    assert [api.post("/v1/fits").status_code for _ in range(3)] == [202, 202, 429]


@on_both_databases
def test_a_schedule_fits_the_series_that_serve_nothing(api):
    for name in ("EU.NEW", "EU.OLD", "EU.RETIRED", "EU.WAITING", "US.NEW"):
        upload(api, name, SAMPLE)
    fit(api, "EU.OLD")
    fit(api, "EU.RETIRED", model=HAR)
    api.delete("/v1/series/EU.RETIRED/models/har")
    assert counts(ended(api, "/v1/schedules/nightly/runs")) == ("succeeded", 0, 0, 1)

    body = {"cron": "0 18 * * *", "series": ["EU.*"], "first_model": HAR}
    saved = ok(api.put("/v1/schedules/europe", json=body))
    assert saved == ok(api.get("/v1/schedules/europe"))
    assert saved["first_model"]["type"] == "har"
    ok(api.post("/v1/series/EU.WAITING/fits"), 202)
    assert counts(ended(api, "/v1/schedules/europe/runs")) == ("succeeded", 1, 0, 2)
    served = [list(names(api, name)) for name in ("EU.NEW", "EU.RETIRED", "EU.WAITING", "US.NEW")]
    assert served == [["har"], [], ["thar"], []]
    assert counts(ended(api, "/v1/schedules/europe/runs")) == ("succeeded", 0, 0, 3)


def test_a_promoted_study_is_brought_up_to_date(api):
    upload(api, "X", SAMPLE)
    study = fit(api, "X", model=HAR, end=str(SAMPLE.dates[200]))
    ok(api.put("/v1/series/X/models/har", json={"fit_id": study["id"]}))
    assert counts(ended(api, "/v1/schedules/nightly/runs")) == ("succeeded", 1, 0, 0)
    assert ok(api.get("/v1/series/X/forecast"))["sample_end"] == str(SAMPLE.dates[-1])
    assert counts(ended(api, "/v1/schedules/nightly/runs")) == ("succeeded", 0, 0, 1)


@on_both_databases
def test_an_upgrade_keeps_runs_and_puts_waiting_refits_last(api, context):
    with context.database.write() as connection:
        metadata.drop_all(connection)
        connection.exec_driver_sql("DROP TABLE alembic_version")
        config = migrate._config()
        config.attributes["connection"] = connection
        command.upgrade(config, "0005")
        connection.exec_driver_sql(
            "INSERT INTO schedule_runs (id, schedule, due_at, skipped)"
            " VALUES ('r', 'nightly', '2024-01-02 03:30:00.000000', 7)"
        )
        connection.exec_driver_sql(
            "INSERT INTO jobs (id, kind, series, series_key, request, run_id, priority, status,"
            " progress, attempts, cancel_requested, created_at) VALUES ('j', 'refit', 'X', 1,"
            """ '{"name": "har"}', 'r', 1, 'queued', 0, 0, false, '2024-01-02 03:30:00.000000')"""
        )
    migrate.migrate(context.database)

    [run] = ok(api.get("/v1/schedules/nightly/runs"))["items"]
    assert (run["id"], run["skipped"], run["pending"]) == ("r", 7, 1)
    assert ok(api.get("/v1/schedules/nightly"))["first_model"] is None
    assert api.delete("/v1/schedules/nightly").status_code == 204
    with context.database.read() as connection:
        assert connection.scalar(sa.select(jobs.c.priority)) == queue.SCHEDULE_PRIORITY
        assert connection.scalar(sa.text("SELECT count(*) FROM schedule_runs")) == 0
