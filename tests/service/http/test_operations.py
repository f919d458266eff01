import datetime as dt
import json
import re
from pathlib import Path

import pytest
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families
from structlog.testing import capture_logs

from service.core.database import now
from service.core.logs import _without_secrets
from service.core.settings import Settings
from service.jobs import queue
from service.jobs.runner import run_next
from service.jobs.tables import jobs
from tests.support.api import fit, ok, on_both_databases, rows_of, upload
from tests.support.data import simulated_sample


def metrics(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@on_both_databases
def test_metrics_count_requests_jobs_and_stale_series(api, context):
    served = ("volcast_http_request_duration_seconds_count", "GET", "/v1/series/{series_id}", "200")
    before = metrics(api).get(served, 0)
    upload(api, "X", simulated_sample(300))
    fit(api, "X")
    for _ in range(3):
        api.post("/v1/series/X/fits")
    run_next(context, {})
    ok(api.get("/v1/series/X"))
    found = metrics(api)
    assert found[served] == before + 1
    assert found["volcast_queue_depth", "user"] == 2
    assert found["volcast_jobs_failed", "fit"] == found["volcast_jobs_succeeded", "fit"] == 1
    assert found["volcast_job_duration_seconds", "fit", "0.5"] > 0
    assert found["volcast_stale_series",] == 1


@on_both_databases
def test_readiness_and_metrics_give_the_age_of_the_oldest_queued_job(api, context):
    assert ok(api.get("/readyz"))["oldest_queued_job_seconds"] == 0
    waits = [(None, "queued", 1), (None, "queued", 2), ("run", "queued", 3), (None, "running", 4)]
    with context.database.write() as connection:
        for run, status, hours in waits:
            changes = {"status": status, "created_at": now() - dt.timedelta(hours=hours)}
            connection.execute(jobs.insert(), queue.new_job("fit", "X", 1, {}, run) | changes)
    ages = [metrics(api)["volcast_oldest_queued_job_seconds", who] for who in ("user", "schedule")]
    ages.append(ok(api.get("/readyz"))["oldest_queued_job_seconds"])
    assert ages == pytest.approx([2 * 3600, 3 * 3600, 3 * 3600], abs=120)


def test_readiness_does_not_need_workers(api):
    ready = ok(api.get("/readyz"))
    assert (ready["status"], ready["broker"], ready["workers"]) == ("ok", "embedded", 0)


def test_a_crash_is_a_logged_problem_with_a_request_id(api, monkeypatch):
    monkeypatch.setattr(queue, "find_job", lambda *arguments: 1 / 0)
    with capture_logs() as logs:
        answer = api.get("/v1/jobs/x", headers={"X-Request-ID": "mine"})
    assert ok(answer, 500)["type"] == "urn:volcast:problem:internal-error"
    assert answer.headers["X-Request-ID"] == "mine"
    assert [entry["event"] for entry in logs] == ["request_crashed", "request"]


@on_both_databases
def test_a_missing_column_is_no_outage(api, context):
    with context.database.write() as connection:
        connection.exec_driver_sql("ALTER TABLE series DROP COLUMN description")
    with capture_logs():
        assert ok(api.get("/v1/series"), 500)["type"] == "urn:volcast:problem:internal-error"


def test_a_full_disk_is_named_and_reads_go_on(api, context):
    upload(api, "X", simulated_sample(300))
    context.database.close()
    sa.event.listen(
        context.database.engine, "connect", lambda c, _: c.execute("PRAGMA max_page_count = 1")
    )
    body = {"observations": rows_of(simulated_sample(3000))}
    assert "disk is full" in ok(api.post("/v1/series/Y/observations", json=body), 503)["detail"]
    assert [series["id"] for series in ok(api.get("/v1/series"))["items"]] == ["X"]


def test_an_unknown_route_is_a_problem_too(api):
    assert ok(api.get("/v1/nowhere"), 404)["type"] == "urn:volcast:problem:not-found"
    assert "GET" in api.put("/v1/jobs").headers["Allow"]


def test_the_manual_has_every_setting_with_its_default_and_every_metric(api):
    manual = (Path(__file__).parents[3] / "docs" / "operations.md").read_text()
    documented = dict(re.findall(r"^\| `VOLCAST_(\w+)` \| (?:`(.+?)` )?\|", manual, re.M))
    assert documented.pop("KERNEL_CACHE")
    fields = Settings.model_fields.items()
    assert documented == {name.upper(): str(field.default or "") for name, field in fields}
    for family in text_string_to_metric_families(api.get("/metrics").text):
        assert f"`{family.name.removesuffix('_created')}`" in manual


@pytest.mark.parametrize(
    ("text", "logged"),
    [
        ("postgresql://desk:s3cret@db/volcast", "postgresql://desk:[hidden]@db/volcast"),
        ("redis://:s3cret@cache:6379/0", "redis://:[hidden]@cache:6379/0"),
        (f"/v1/volcast_{'a-' * 21}_/x", "/v1/[hidden]/x"),
        ("http://127.0.0.1:8000/a@b volcast_queue_depth", None),
    ],
)
def test_secrets_are_masked_in_logs(text, logged):
    assert json.loads(_without_secrets({"event": text})) == {"event": logged or text}
