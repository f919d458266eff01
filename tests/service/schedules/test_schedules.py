import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import sqlalchemy as sa

from engine.basics import no_progress
from engine.models.garch.spec import GarchSpec
from service.core.database import now
from service.fits.tables import fit_states
from service.jobs import queue
from service.jobs.tables import jobs
from service.schedules.runs import start_due_runs
from service.schedules.timetable import next_due
from service.serving.refits import refit_work
from service.workers.scheduler import keep_timetable, purge_old_refits
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(400)


def run_now(api, name="nightly"):
    started = api.post(f"/v1/schedules/{name}/runs")
    ok(started, 202)
    work(api.app.state.context)
    return ok(api.get(started.headers["Location"]))


def counts(run):
    return run["status"], run["succeeded"], run["failed"], run["skipped"]


def serving(api, series="X"):
    return ok(api.get(f"/v1/series/{series}/models"))["items"][0]["fit_id"]


@pytest.mark.parametrize(
    ("cron", "after", "expected"),
    [
        # New York's clocks jump on 2026-03-08 at 02:00, and fall back on 2026-11-01 at 02:00.
        ("30 22 * * *", "2026-03-07T00:00", ["03-07 03:30", "03-08 03:30", "03-09 02:30"]),
        ("30 2 * * *", "2026-03-07T00:00", ["03-07 07:30", "03-08 07:00", "03-09 06:30"]),
        ("30 1 * * *", "2026-10-31T00:00", ["10-31 05:30", "11-01 05:30", "11-02 06:30"]),
        ("30 1 * * *", "2026-11-01T06:10", ["11-02 06:30", "11-03 06:30", "11-04 06:30"]),
        ("30 * * * *", "2026-11-01T05:00", ["11-01 05:30", "11-01 06:30", "11-01 07:30"]),
    ],
)
def test_due_times_across_daylight_saving(cron, after, expected):
    instant, times = dt.datetime.fromisoformat(after + "Z"), []
    for _ in expected:
        instant = next_due(cron, "America/New_York", instant)
        times.append(f"{instant:%m-%d %H:%M}")
    assert times == expected


@on_both_databases
def test_two_schedulers_make_up_a_missed_week_with_one_run(api, context):
    first_due = ok(api.put("/v1/schedules/daily", json={"cron": "0 3 * * *"}))["next_due_at"]
    api.delete("/v1/schedules/nightly")
    assert start_due_runs(context.database, now()) == []
    later = dt.datetime.fromisoformat(first_due) + dt.timedelta(days=7, hours=1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: start_due_runs(context.database, later), range(8)))
    (run,) = ok(api.get("/v1/schedules/daily/runs"))["items"]
    assert dt.datetime.fromisoformat(run["due_at"]) == later - dt.timedelta(hours=1)
    following = ok(api.get("/v1/schedules/daily"))["next_due_at"]
    assert dt.datetime.fromisoformat(following) == later + dt.timedelta(hours=23)


def test_nightly_exists_and_a_disabled_schedule_rests(api, context):
    keep_timetable(context.database)
    assert ok(api.get("/v1/schedules/nightly"))["next_due_at"] is not None
    ok(api.put("/v1/schedules/nightly", json={"cron": "* * * * *", "enabled": False}))
    assert start_due_runs(context.database, now() + dt.timedelta(days=9)) == []


@pytest.mark.parametrize(
    "body",
    [{"cron": "61 * * * *"}, {"cron": "0 0 30 2 *"}, {"cron": "0 0 * * *", "timezone": "Mars"}],
)
def test_a_bad_timetable_is_refused(api, body):
    assert ok(api.put("/v1/schedules/x", json=body), 422)["errors"][0]["field"] == list(body)[-1]


@on_both_databases
def test_a_run_refits_skips_and_carries_on_past_a_failure(api, context):
    for name in ("fresh", "idle", "shrunk"):
        upload(api, name, SAMPLE[:399])
    before = {name: fit(api, name, window=300)["id"] for name in ("fresh", "idle")}
    before["shrunk"] = fit(api, "shrunk", start=str(SAMPLE.dates[200]))["id"]
    upload(api, "fresh", SAMPLE[399:])
    cleared = [{"date": str(day), "realized_variance": None} for day in SAMPLE.dates[200:370]]
    ok(api.post("/v1/series/shrunk/observations", json={"observations": cleared}))

    run = run_now(api)
    assert counts(run) == ("succeeded", 1, 1, 1)
    causes = {failure["series"]: failure["error"]["detail"] for failure in run["failures"]}
    assert "Too few days" in causes["shrunk"]
    assert [name for name in before if serving(api, name) != before[name]] == ["fresh"]
    refit = ok(api.get(f"/v1/fits/{serving(api, 'fresh')}"))
    assert refit["sample"] == {
        "start": str(SAMPLE.dates[100]),
        "end": str(SAMPLE.dates[-1]),
        "n_obs": 278,
    }
    issued = ok(api.get("/v1/series/shrunk/track-record"))["items"]
    assert [(item["fit_id"], item["data_version"]) for item in issued] == [
        (before["shrunk"], 1),
        (before["shrunk"], 2),
    ]

    keep_timetable(context.database)
    with context.database.autocommit() as connection:
        connection.execute(jobs.update().values(finished_at=now() - dt.timedelta(days=31)))
    purge_old_refits(context.database)
    assert {job["kind"] for job in ok(api.get("/v1/jobs"))["items"]} == {"fit"}
    assert ok(api.get("/v1/schedules/nightly/runs"))["items"] == [run]


def test_a_fit_that_does_not_converge_replaces_nothing(api, monkeypatch):
    upload(api, "X", SAMPLE[:399])
    good = fit(api, "X", model={"type": "garch"})
    estimate = GarchSpec.estimate

    def stalled(*arguments):
        return estimate(*arguments).model_copy(update={"converged": False})

    monkeypatch.setattr(GarchSpec, "estimate", stalled)
    upload(api, "X", SAMPLE[399:])
    assert "did not converge" in run_now(api)["failures"][0]["error"]["detail"]
    assert "Not served" in fit(api, "X", model={"type": "garch"})["warnings"][-1]
    assert serving(api) == good["id"]


def test_only_matching_series_are_refitted_and_only_once(api, context):
    for name in ("EU.A", "EU.B", "US.A"):
        upload(api, name, SAMPLE[:399])
        fit(api, name)
        upload(api, name, SAMPLE[399:])
    ok(api.put("/v1/schedules/europe", json={"cron": "0 18 * * *", "series": ["EU.*"]}))
    keyed = {"Idempotency-Key": "k"}
    first = ok(api.post("/v1/schedules/europe/runs", headers=keyed), 202)
    assert (first["status"], first["pending"]) == ("queued", 2)
    assert ok(api.post("/v1/schedules/europe/runs", headers=keyed), 202) == first
    assert counts(run_now(api)) == ("succeeded", 1, 0, 2)


def test_refits_keep_their_parameters_but_not_their_states(api, context):
    upload(api, "X", SAMPLE[:390])
    fit(api, "X")
    answers = {}
    for day in range(390, 394):
        upload(api, "X", SAMPLE[day : day + 1])
        run_now(api)
        for part in ("", "/regimes?limit=1000", "/profile"):
            address = f"/v1/fits/{serving(api)}{part}"
            answers[address] = ok(api.get(address))
    upload(api, "X", replace(SAMPLE, log_return=-SAMPLE.log_return)[:390])
    with context.database.read() as connection:
        assert connection.scalar(sa.select(sa.func.count()).select_from(fit_states)) == 1
    assert {address: ok(api.get(address)) for address in answers} == answers


@pytest.mark.parametrize("newer_ends_first", [False, True])
def test_of_two_overlapping_refits_the_one_on_newer_data_serves(api, context, newer_ends_first):
    upload(api, "X", SAMPLE[:398])
    fit(api, "X")
    stores = []
    for day in (398, 399):
        upload(api, "X", SAMPLE[day : day + 1])
        ok(api.post("/v1/schedules/nightly/runs"), 202)
        with context.database.autocommit() as connection:
            claim = queue.claim_next(connection, 30)
        stores.append(refit_work(context, claim, no_progress))
    for store in reversed(stores) if newer_ends_first else stores:
        with context.database.write() as connection:
            store(connection)
    assert ok(api.get(f"/v1/fits/{serving(api)}"))["data_version"] == 3
