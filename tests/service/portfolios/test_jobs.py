"""A portfolio as the subject of jobs: backtests, and the figures that schedule runs issue."""

import io

import numpy as np
import pandas as pd
import pytest

from service.jobs import queue
from tests.support.api import fit, ok, on_both_databases, result_of, work
from tests.support.portfolios import DATES, DESK, NAMES, RETURNS, put, refusal, upload_days

RECENT = {"first_forecast": str(DATES[-30])}


def run(api, schedule="nightly"):
    address = api.post(f"/v1/schedules/{schedule}/runs").headers["Location"]
    work(api.app.state.context)
    return ok(api.get(address))


def losses(api):
    """The 1-day and the 10-day loss of each issue."""
    record = ok(api.get(f"{DESK}/track-record"))
    return [[measure["loss"] for measure in item["measures"][::2]] for item in record["items"]]


def loss_of_desk(days):
    a, b, _, fx = RETURNS[:, days].sum(axis=1)
    return pytest.approx(4e5 * np.expm1(b - fx) - 1e6 * np.expm1(a))


@on_both_databases
def test_a_backtest_is_an_evaluation_of_exactly_what_is_served(api):
    upload_days(api)
    put(api, currency="CHF")
    result = result_of(api, f"{DESK}/evaluations", RECENT)
    assert (result["portfolio"], result["series"], result["currency"]) == ("desk", "", "CHF")
    assert result["data_versions"] == {"A": 1, "B": 1, "X:EURUSD": 1}
    assert [row["model"] for row in result["risk"][::2]] == ["default", "historical", "riskmetrics"]
    assert ok(api.get(f"{DESK}/evaluations"))["items"][0].items() <= result.items()

    address, origin = f"/v1/evaluations/{result['id']}", str(DATES[-15])
    where = {"model": "default", "horizon": 10, "start": origin, "end": origin}
    (row,) = ok(api.get(f"{address}/risk", params=where))["items"]
    (served,) = ok(api.get(f"{DESK}/risk?as_of={origin}&horizons=10&levels=0.99"))["measures"]
    assert row["value_at_risk"] == pytest.approx(served["value_at_risk"])
    assert row["loss"] == loss_of_desk(slice(-14, -4))
    assert len(ok(api.get(f"{address}/forecasts", params=where))["items"]) == 1
    report = api.get(f"{address}/report").text
    assert "Risk backtest: portfolio desk" in report
    assert "CHF thousands" in report
    assert "long position" not in report

    assert api.delete(DESK).status_code == 204
    assert api.get(address).status_code == 404


def test_a_backtest_reads_the_versions_of_its_submission_and_can_be_repeated(api, context):
    upload_days(api)
    put(api)
    first = result_of(api, f"{DESK}/evaluations", RECENT | {"risk_levels": []})
    assert api.get(f"/v1/evaluations/{first['id']}/report").status_code == 200
    job = ok(api.post(f"{DESK}/evaluations", json=RECENT | {"risk_levels": []}), 202)
    upload_days(api, slice(-20, None), returns=2 * RETURNS)
    put(api, {"C": 1e6})
    work(context)
    second = ok(api.get(ok(api.get(f"/v1/jobs/{job['id']}"))["result_url"]))
    third = result_of(api, f"{DESK}/evaluations", first["request"])
    assert first["scores"] == second["scores"] == third["scores"]


@pytest.mark.parametrize("settings", [{"max_job_seconds": 0.01}], indirect=True)
def test_a_backtest_that_cannot_run_is_refused_at_once(api):
    upload_days(api, slice(200))
    put(api)
    for body, complaint in [
        ({}, "VOLCAST_MAX_JOB_SECONDS"),
        ({"first_forecast": str(DATES[5])}, "needs 60 days"),
        ({"first_forecast": "2013-01-02", "end": "2012-01-02"}, "Swap"),
        ({"version": 2}, "no version 2"),
        ({"data_versions": {"A": 2}}, "no data version 2"),
        ({"data_versions": {"C": 1}}, "does not hold C"),
        ({"models": {}}, "not a known field"),
    ]:
        assert complaint in refusal(api.post(f"{DESK}/evaluations", json=body))
    assert ok(api.get("/v1/jobs"))["items"] == []


def test_a_series_and_a_portfolio_of_one_name_keep_their_jobs_apart(api, context):
    upload_days(api)
    put(api, address="/v1/portfolios/A")
    key = {"Idempotency-Key": "k"}
    body = {"models": {"ewma": {"type": "ewma"}}, "proxy": "squared_return"}
    of_series = ok(api.post("/v1/series/A/evaluations", json=body, headers=key), 202)
    of_portfolio = ok(api.post("/v1/portfolios/A/evaluations", headers=key), 202)
    assert ok(api.post("/v1/portfolios/A/evaluations", headers=key), 202) == of_portfolio
    assert ok(api.get("/v1/jobs?series=A"))["items"] == [of_series]
    assert ok(api.get("/v1/jobs?portfolio=A"))["items"] == [of_portfolio]

    ok(api.post(f"/v1/jobs/{of_series['id']}/cancel"))
    assert api.delete("/v1/portfolios/A").status_code == 204
    put(api, address="/v1/portfolios/A")
    work(context)
    error = ok(api.get(f"/v1/jobs/{of_portfolio['id']}"))["error"]
    assert "portfolio A was deleted" in error["detail"]


@on_both_databases
def test_issued_figures_stand_beside_the_loss_of_that_days_positions(api):
    upload_days(api, slice(-12))
    put(api)
    assert ok(api.get(f"{DESK}/track-record"))["items"] == []
    served = ok(api.get(f"{DESK}/risk"))
    assert (run(api)["succeeded"], run(api)["skipped"]) == (1, 1)
    put(api, {"C": 1e6})
    run(api)
    assert losses(api) == [[None, None]] * 2

    crash = RETURNS.copy()
    crash[2, -11] = -0.2
    upload_days(api, slice(-12, -11))
    run(api)
    upload_days(api, returns=crash)
    record = ok(api.get(f"{DESK}/track-record"))
    first, *_, last = record["items"]
    assert [(i["version"], i["scored"]) for i in record["items"]] == [(1, 1), (2, 0), (2, 1)]
    assert all(
        m.items() <= i.items() for m, i in zip(served["measures"], first["measures"], strict=True)
    )
    assert (first["notices"], first["data_versions"]) == (
        served["notices"],
        served["data_versions"],
    )
    assert losses(api)[0] == [loss_of_desk(slice(-12, -11)), loss_of_desk(slice(-12, -2))]
    assert last["measures"][0]["loss"] == pytest.approx(-1e6 * np.expm1(-0.2))
    assert record["risk"][0] == {"horizon": 1, "level": 0.99, "n": 2, "violations": 1}
    table = api.get(f"{DESK}/track-record?start={DATES[-12]}", headers={"Accept": "text/csv"})
    assert pd.read_csv(io.StringIO(table.text))["violated"].tolist() == [True] * 4


def test_a_loss_waits_for_a_late_member_but_not_for_one_that_has_ended(api):
    upload_days(api, slice(-12))
    put(api, {"A": 1e6, "B": 1e6})
    run(api)
    upload_days(api, slice(-12, -10), NAMES[:1])
    assert losses(api) == [[None, None]]
    upload_days(api, slice(-12, -7), NAMES[:1])
    assert losses(api) == [[pytest.approx(-1e6 * np.expm1(RETURNS[0, -12])), None]]
    assert ok(api.get(f"{DESK}/track-record"))["warnings"][0].startswith("B: no new price")

    put(api, {"A": 1e6})
    assert api.delete("/v1/series/B").status_code == 204
    assert losses(api) == [[None, None]]
    assert ok(api.get(f"{DESK}/track-record"))["notices"][0]["code"] == "member_deleted"


def test_a_run_issues_after_its_refits_and_only_for_holders_of_its_series(api, context):
    upload_days(api, slice(-1))
    put(api)
    put(api, {"C": 1}, "/v1/portfolios/other")
    fit(api, "A", model={"type": "ewma"})
    upload_days(api)
    ok(api.put("/v1/schedules/some", json={"cron": "0 18 * * 1-5", "series": ["A"]}))
    ok(api.post("/v1/schedules/some/runs"), 202)
    assert ok(api.post("/v1/schedules/some/runs"), 202)["skipped"] == 2
    with context.database.autocommit() as connection:
        claims = [queue.claim_next(connection, 30) for _ in range(3)]
    assert [c and (c.kind, c.subject) for c in claims] == [("refit", "A"), ("issue", "desk"), None]


def test_a_run_names_the_portfolio_that_failed_and_goes_on(api):
    upload_days(api, names=NAMES[:1])
    ok(api.post("/v1/series/NEW/observations", content="date,close\n2012-01-02,5\n"))
    put(api, {"NEW": 1}, "/v1/portfolios/bare")
    put(api, {"A": 1})
    ended = run(api)
    (failure,) = ended["failures"]
    assert (ended["succeeded"], failure["portfolio"], failure["series"]) == (1, "bare", "")
    assert "No member has a return" in failure["error"]["detail"]
