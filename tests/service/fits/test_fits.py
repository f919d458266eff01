import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.models.registry import SPECS
from tests.support.api import fit, ok, on_both_databases, result_of, run_job, upload, work
from tests.support.data import reference_sample, simulated_sample

SAMPLE = simulated_sample(700)


def served(api):
    return {m["name"]: m["fit_id"] for m in ok(api.get("/v1/series/X/models"))["items"]}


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


@pytest.mark.parametrize("model_type", SPECS)
def test_every_type_is_fitted_served_and_refitted(api, model_type):
    upload(api, "X", SAMPLE[:690])
    made = fit(api, "X", model={"type": model_type})
    assert made["name"] == made["model"]["type"] == model_type
    names = [(parameter["name"], parameter["regime"]) for parameter in made["parameters"]]
    assert len(set(names)) == len(names) > 0
    ok(api.get(f"/v1/fits/{made['id']}/regimes"))
    ok(api.get(f"/v1/fits/{made['id']}/profile"))

    upload(api, "X", SAMPLE[690:])
    forecast = ok(api.get("/v1/series/X/forecast"))
    assert (forecast["as_of"], forecast["fit_id"]) == (str(SAMPLE.dates[-1]), made["id"])
    for horizon in forecast["horizons"]:
        interval = horizon["interval"]
        assert 0 < interval["lower"] < horizon["annualized_volatility"] < interval["upper"] < 2
    for measure in ok(api.get("/v1/series/X/risk"))["measures"]:
        assert 0 < measure["value_at_risk"] <= measure["expected_shortfall"] < 0.5

    run = api.post("/v1/schedules/nightly/runs")
    work(api.app.state.context)
    assert ok(api.get(run.headers["Location"]))["failures"] == []
    assert ok(api.get("/v1/series/X/forecast"))["sample_end"] == str(SAMPLE.dates[-1])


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


def test_a_job_reads_the_version_that_was_newest_at_submission(api, context):
    upload(api, "X", SAMPLE[:600])
    job = ok(api.post("/v1/series/X/fits"), 202)
    upload(api, "X", SAMPLE[600:])
    work(context)
    made = ok(api.get(ok(api.get(f"/v1/jobs/{job['id']}"))["result_url"]))
    assert (made["data_version"], made["sample"]["end"]) == (1, str(SAMPLE.dates[599]))
    assert ok(api.get("/v1/series/X/forecast"))["as_of"] == str(SAMPLE.dates[-1])


@on_both_databases
def test_studies_promotion_and_retirement(api):
    upload(api, "X", SAMPLE)
    study = fit(api, "X", end=str(SAMPLE.dates[500]))
    fit(api, "X", serve=False)
    assert served(api) == {}
    assert "serves no model" in ok(api.get("/v1/series/X/forecast"), 404)["detail"]

    har, thar = fit(api, "X", model={"type": "har"}), fit(api, "X")
    assert served(api) == {"har": har["id"], "thar": thar["id"]}
    assert ok(api.get("/v1/series/X"))["default_model"] == "har"

    ok(api.put("/v1/series/X/models/thar", json={"fit_id": study["id"]}))
    assert ok(api.get("/v1/series/X/forecast?model=thar"))["fit_id"] == study["id"]
    assert api.delete("/v1/series/X/models/har").status_code == 204
    assert ok(api.get("/v1/series/X/forecast"))["model"] == "thar"
    assert "It serves thar" in ok(api.get("/v1/series/X/forecast?model=har"), 404)["detail"]

    first = ok(api.get("/v1/series/X/fits?limit=3"))
    rest = ok(api.get("/v1/series/X/fits", params={"cursor": first["next_cursor"]}))
    assert first["items"][0]["id"] == thar["id"]
    assert ([f["id"] for f in rest["items"]], rest["next_cursor"]) == ([study["id"]], None)


def test_another_series_fit_cannot_be_promoted(api):
    upload(api, "X", SAMPLE)
    upload(api, "Y", SAMPLE)
    refusal = api.put("/v1/series/X/models/thar", json={"fit_id": fit(api, "Y")["id"]})
    assert "made on Y" in ok(refusal, 422)["detail"]


def test_a_slow_job_does_not_undo_a_later_promotion(api, context):
    upload(api, "X", SAMPLE)
    study = fit(api, "X", serve=False)
    job = ok(api.post("/v1/series/X/fits"), 202)
    ok(api.put("/v1/series/X/models/thar", json={"fit_id": study["id"]}))
    work(context)
    assert served(api) == {"thar": study["id"]}
    late = ok(api.get(ok(api.get(f"/v1/jobs/{job['id']}"))["result_url"]))
    assert "Not served as thar" in late["warnings"][-1]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"window": 30}, "Too few days"),
        ({"model": {"type": "thar", "trigger": "move"}}, "has the covariates vix"),
        ({"model": {"type": "thar", "regime": 2}}, "regime: not a known field"),
        ({"model": {"type": "arima"}}, "arima"),
        ({"start": "2012-01-01", "end": "2011-01-01"}, "start is after end"),
        ({"end": 20120101}, "YYYY-MM-DD"),
        ({"data_version": 9}, "no data version 9"),
    ],
)
def test_what_can_be_refused_is_refused_at_once(api, body, cause):
    upload(api, "X", SAMPLE)
    refusal = api.post("/v1/series/X/fits", json=body)
    assert refusal.headers["content-type"] == "application/problem+json"
    assert cause in ok(refusal, 422)["detail"]
    assert ok(api.get("/v1/jobs"))["items"] == []


@pytest.mark.parametrize(
    ("resource", "body", "field", "cure"),
    [
        ("fits", {"model": {"type": "thar", "regimes": 4}}, "model.regimes", "2 or 3"),
        ("fits", {"model": {"type": "thar", "thar": 1}}, "model.thar", "not a known field"),
        ("fits", {"model": {"type": "thar", "thresholds": 0}}, "model.thresholds", "list"),
        ("fits", {"model": {"type": "arima"}}, "model.type", "one of 'thar'"),
        ("fits", {"model": {}}, "model.type", "required"),
        ("fits", {"model": "thar"}, "model", '{"type": "thar"}'),
        ("fits", {"name": "a b"}, "name", "letters, digits"),
        ("tests", {}, "type", "required"),
        ("tests", {"type": "linearity", "seed": -1}, "seed", "equal to 0"),
        ("tests", {"type": "linearity", "model": {"type": "har"}}, "model.type", "'thar'"),
        ("tests", {"type": "linearity", "model": {"trim": 1}}, "model.trim", "0.45"),
    ],
)
def test_a_refusal_names_the_field_as_it_was_written(api, resource, body, field, cure):
    (fault,) = ok(api.post(f"/v1/series/X/{resource}", json=body), 422)["errors"]
    assert fault["field"] == field
    assert cure in fault["message"]


def test_a_covariate_trigger_is_found_in_the_case_that_it_was_uploaded_in(api):
    upload(api, "X", replace(SAMPLE, covariates={"VIX": SAMPLE.covariates["vix"]}))
    assert fit(api, "X", model={"type": "thar", "trigger": "VIX"})["threshold"]["trigger"] == "vix"


def test_a_constant_series_is_refused(api):
    upload(api, "X", replace(SAMPLE, realized_variance=np.full(700, 1e-4)))
    assert "constant" in ok(api.post("/v1/series/X/fits"), 422)["detail"]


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


def test_model_types_list_their_options(api):
    types = {item["type"]: item for item in ok(api.get("/v1/models"))["items"]}
    assert set(types) == set(SPECS)
    assert types["thar"]["options"]["scale"]["default"] == "volatility"
    assert types["garch"]["fields"] == ["log_return"]


@on_both_databases
def test_hypothesis_tests_run_as_jobs(api):
    upload(api, "X", SAMPLE)
    body = {"type": "linearity", "replications": 40, "seed": 3}
    first, second = (result_of(api, "/v1/series/X/tests", body) for _ in range(2))
    assert first["statistic"] == pytest.approx(fit(api, "X")["statistics"]["f_statistic"])
    assert first["critical_values"] == second["critical_values"]
    assert first["request"]["bootstrap"] == "wild"
    count = result_of(api, "/v1/series/X/tests", {"type": "regime_count"})
    assert sum(count["posterior"].values()) == pytest.approx(1)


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
    assert served(api) == {}


def test_a_warm_start_reaches_the_same_fit_and_needs_the_same_model(api):
    upload(api, "WARM", simulated_sample(600))
    cold = fit(api, "WARM", model={"type": "garch"})
    warm = fit(api, "WARM", model={"type": "garch"}, warm_start=cold["id"])
    assert warm["statistics"] == pytest.approx(cold["statistics"])
    other = {"model": {"type": "gjr"}, "warm_start": cold["id"]}
    (error,) = ok(api.post("/v1/series/WARM/fits", json=other), 422)["errors"]
    assert error["field"] == "warm_start"
