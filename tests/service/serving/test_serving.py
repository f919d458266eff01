from dataclasses import replace

import numpy as np
import pytest

from engine.models.registry import SPECS
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(700)


def served(api):
    return {m["name"]: m["fit_id"] for m in ok(api.get("/v1/series/X/models"))["items"]}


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


def test_model_types_list_their_options(api):
    types = {item["type"]: item for item in ok(api.get("/v1/models"))["items"]}
    assert set(types) == set(SPECS)
    assert types["thar"]["options"]["scale"]["default"] == "volatility"
    assert types["garch"]["fields"] == ["log_return"]


def test_a_warm_start_reaches_the_same_fit_and_needs_the_same_model(api):
    upload(api, "WARM", simulated_sample(600))
    cold = fit(api, "WARM", model={"type": "garch"})
    warm = fit(api, "WARM", model={"type": "garch"}, warm_start=cold["id"])
    assert warm["statistics"] == pytest.approx(cold["statistics"])
    other = {"model": {"type": "gjr"}, "warm_start": cold["id"]}
    (error,) = ok(api.post("/v1/series/WARM/fits", json=other), 422)["errors"]
    assert error["field"] == "warm_start"
