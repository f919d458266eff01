import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import engine
from tests.support.api import fit, ok, on_both_databases, result_of, run_job, upload, work
from tests.support.data import reference_sample, simulated_sample

SAMPLE = simulated_sample(700)


def test_the_papers_fit_and_forecast_over_http(api):
    upload(api, "SPX", reference_sample("spx_kernel.csv").between(None, dt.date(2014, 6, 11)))
    made = result_of(api, "/v1/series/SPX/fits")
    assert made["sample"] == {"start": "2000-01-03", "end": "2014-06-11", "n_obs": 3581}
    assert made["threshold"]["values"] == [pytest.approx(-0.01318762, abs=1e-8)]
    assert made["statistics"]["f_statistic"] == pytest.approx(318.6, abs=0.05)

    days = ok(api.get(f"/v1/fits/{made['id']}/regimes?limit=10000"))["items"]
    assert (len(days), sum(day["regime"] == 0 for day in days)) == (3581, 377)
    best = min(ok(api.get(f"/v1/fits/{made['id']}/profile"))["items"], key=lambda p: p["criterion"])
    assert (best["threshold"], best["likelihood_ratio"]) == (made["threshold"]["values"][0], 0)

    forecast = ok(api.get("/v1/series/SPX/forecast"))
    sums = [horizon["volatility_sum"] for horizon in forecast["horizons"]]
    assert sums == pytest.approx([0.00410753, 0.0216841, 0.0457939], rel=5e-6)
    variances = [horizon["variance"] for horizon in forecast["horizons"]]
    assert variances == pytest.approx([1.81361e-5, 1.02718e-4, 2.31308e-4], rel=5e-6)
    assert forecast["horizons"][1]["annualized_volatility"] == pytest.approx(0.07195, abs=5e-6)
    assert forecast["regime"] == {"current": 1, "next_probabilities": [0.0, 1.0]}
    assert forecast["path"][1]["date"] == "2014-06-13"
    assert forecast["path"][1]["regime_probabilities"][0] == pytest.approx(0.006626, abs=1e-6)


@on_both_databases
def test_a_fit_is_repeated_from_its_request_after_a_correction(api):
    upload(api, "X", SAMPLE)
    first = fit(api, "X", window=500)
    assert (first["data_version"], first["engine_version"]) == (1, engine.__version__)
    assert first["sample"]["n_obs"] == 500 - 22
    upload(api, "X", replace(SAMPLE, realized_variance=2 * SAMPLE.realized_variance)[600:610])
    assert fit(api, "X", window=500)["parameters"] != first["parameters"]
    again = fit(api, "X", **first["request"])
    for part in ("parameters", "threshold", "statistics", "diagnostics", "request"):
        assert again[part] == first[part]


def test_skipped_days_and_holes_are_reported(api):
    returns = SAMPLE.log_return.copy()
    returns[300:330] = np.nan
    upload(api, "X", replace(SAMPLE, log_return=returns))
    warnings = " ".join(fit(api, "X")["warnings"])
    assert "Skipped 30 day(s)" in warnings
    assert f"from {SAMPLE.dates[299]} to {SAMPLE.dates[330]}" in warnings


def test_regimes_as_csv_equal_the_pages(api):
    upload(api, "X", SAMPLE)
    address = f"/v1/fits/{fit(api, 'X')['id']}/regimes"
    header, *lines = api.get(address, headers={"Accept": "text/csv"}).text.splitlines()
    assert header == "date,regime,probability_0,probability_1"
    days, cursor = [], {}
    while cursor.get("cursor", "") is not None:
        page = ok(api.get(address, params={"limit": 300, **cursor}))
        days, cursor = days + page["items"], {"cursor": page["next_cursor"]}
    assert [line.split(",")[:2] for line in lines] == [[d["date"], str(d["regime"])] for d in days]


@on_both_databases
def test_deleting_a_series_removes_its_results_and_fails_its_jobs(api, context):
    upload(api, "X", SAMPLE)
    made = run_job(api, "/v1/series/X/fits")
    waiting = ok(api.post("/v1/series/X/fits"), 202)
    assert api.delete("/v1/series/X").status_code == 204
    upload(api, "X", SAMPLE)
    work(context)
    assert api.get(made["result_url"]).status_code == 404
    assert "was deleted" in ok(api.get(f"/v1/jobs/{waiting['id']}"))["error"]["detail"]
    assert ok(api.get("/v1/series/X/models"))["items"] == []
