import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from service.evaluations.work import evaluation_work
from service.jobs.runner import run_next
from tests.support.api import fit, ok, on_both_databases, result_of, run_job, upload
from tests.support.data import reference_sample, simulated_sample
from tests.support.reports import ODD_NAMES
from tests.support.servers import eventually

SAMPLE = simulated_sample(700)
PATH = "/v1/series/X/evaluations"
HAR, GARCH = {"type": "har"}, {"type": "garch"}
TABLES = ("scores", "comparisons", "confidence_sets", "regime_scores", "risk", "coverage")


@pytest.fixture
def x(api):
    upload(api, "X", SAMPLE)
    return api


def rows(table, **wanted):
    return [row for row in table if wanted.items() <= row.items()]


def forecasts(api, result, **query):
    path = f"/v1/evaluations/{result['id']}/forecasts"
    return ok(api.get(path, params={"limit": 10_000, **query}))["items"]


def csv_rows(api, result, **query):
    path = f"/v1/evaluations/{result['id']}/forecasts"
    return list(
        csv.DictReader(
            io.StringIO(api.get(path, params=query, headers={"Accept": "text/csv"}).text)
        )
    )


def test_tables_5_and_6_of_pypko_by_one_request(api):
    upload(api, "X", reference_sample("spx_kernel.csv"))
    body = {"first_forecast": "2008-01-03", "end": "2014-06-11", "window": 1989, "rescale": False}
    body |= {"periods": {"2008": ["2008-01-03", "2008-12-31"]}, "risk_levels": [0.99]}
    result = result_of(api, PATH, body)
    # From a separate implementation: n; RMSE, MAE, R²; RMSE and MAE over HAR's, GARCH's and GJR's.
    table = {
        ("all", 1): (1614, (3.80, 2.24, 0.752), (0.978, 0.988), (0.77, 0.67, 0.84, 0.73)),
        ("all", 5): (1610, (16.61, 9.53, 0.776), (0.989, 0.981), (0.76, 0.64, 0.84, 0.71)),
        ("all", 10): (1605, (33.81, 19.33, 0.752), (0.993, 0.973), (0.78, 0.63, 0.85, 0.71)),
        ("2008", 1): (245, (7.05, 4.17, 0.700), (0.962, 0.974), (0.78, 0.68, 0.87, 0.77)),
    }
    for (period, horizon), (n, own, over_har, over_garch) in table.items():
        thar, *rivals = rows(result["scores"], period=period, horizon=horizon)
        ratios = [thar[name] / rival[name] for rival in rivals for name in ("rmse", "mae")]
        assert thar["n"] == n
        found = 1e3 * thar["rmse"], 1e3 * thar["mae"], thar["mz_r2"], *ratios[:2]
        assert found == pytest.approx(own + over_har, rel=0.004)
        assert ratios[2:] == pytest.approx(over_garch, rel=0.02)
    wanted = {"period": "all", "horizon": 1}
    (test,) = rows(
        result["comparisons"], **wanted, against="har", loss="absolute", test="giacomini_white"
    )
    assert test["p_value"] == pytest.approx(0.46, abs=0.005)
    violations = [row["violations"] for row in rows(result["risk"], **wanted)]
    assert violations == pytest.approx([16] * 4, abs=8)  # two binomial standard errors
    assert all(0.88 < row["observed"] < 0.92 for row in rows(result["coverage"], period="all"))

    report = api.get(f"/v1/evaluations/{result['id']}/report").text
    assert "no significant difference between <bdi>thar</bdi> and <bdi>har</bdi>" in report
    assert "<bdi>thar</bdi> forecast significantly better than <bdi>garch</bdi>." in report


@on_both_databases
def test_an_empty_body_is_stored_in_full_and_repeats_after_a_correction(x):
    first = result_of(x, PATH)
    request = first["request"]
    assert list(request["models"]) == ["thar", "har", "garch", "gjr"]
    assert (request["first_forecast"], request["end"]) == (str(SAMPLE.dates[350]), "2012-09-07")
    assert (request["window"], request["data_version"], first["risk"]) == (350, 1, [])
    assert {row["level"] for row in first["coverage"]} == {0.9}

    upload(x, "X", replace(SAMPLE, realized_variance=1.5 * SAMPLE.realized_variance)[500:])
    again = result_of(x, PATH, request)
    assert all(again[name] == first[name] for name in (*TABLES, "request", "data_version"))
    assert forecasts(x, again) == forecasts(x, first)
    newer = result_of(x, PATH, {"models": {"har": HAR}})
    assert newer["data_version"] == 2

    page = ok(x.get(PATH, params={"limit": 2}))
    listed = page["items"] + ok(x.get(PATH, params={"cursor": page["next_cursor"]}))["items"]
    assert listed == [{name: each[name] for name in listed[0]} for each in (newer, again, first)]
    assert x.delete("/v1/series/X").is_success
    for part in ("", "/forecasts", "/report"):
        assert x.get(f"/v1/evaluations/{first['id']}{part}").status_code == 404


@pytest.mark.parametrize("target", ["volatility_sum", "variance"])
@pytest.mark.parametrize("kind", ["thar", "har", "gjr", "ensemble"])
def test_a_backtest_forecast_is_the_forecast_routes(x, kind, target):
    body = {"models": {"m": {"type": kind}}, "window": 600, "target": target, "rescale": False}
    result = result_of(x, PATH, body)
    model = {"type": kind}
    if threshold := fit(x, "X", model=model, end=str(SAMPLE.dates[599]))["threshold"]:
        model |= {"lag": threshold["lag"], "thresholds": threshold["values"]}
    origin = str(SAMPLE.dates[660])
    study = fit(x, "X", model=model, end=origin, window=600)
    served = ok(x.get(f"/v1/fits/{study['id']}/forecast", params={"as_of": origin}))
    backtest = [row["forecast"] for row in forecasts(x, result, start=origin, end=origin)]
    assert backtest == pytest.approx([row[target] for row in served["horizons"]], rel=1e-6)


def test_the_forecasts_table_pages_filters_and_gives_the_scores(x):
    result = result_of(x, PATH, {"models": {"har": HAR, "garch": GARCH}, "window": 650})
    whole, paged, query = forecasts(x, result), [], {"limit": 100}
    while query.get("cursor", True):
        page = ok(x.get(f"/v1/evaluations/{result['id']}/forecasts", params=query))
        paged += page["items"]
        query["cursor"] = page["next_cursor"]
    assert paged == whole
    assert csv_rows(x, result) == [{name: str(v) for name, v in row.items()} for row in whole]
    assert whole[0]["origin"] == str(SAMPLE.dates[649])
    assert whole[0]["actual"] == pytest.approx(SAMPLE.realized_variance[650] ** 0.5)
    for score in result["scores"]:
        chosen = forecasts(x, result, model=score["model"], horizon=score["horizon"])
        assert len(chosen) == score["n"] == 51 - score["horizon"]
        errors = [abs(row["actual"] - row["forecast"]) for row in chosen]
        assert np.mean(errors) == pytest.approx(score["mae"])
    assert forecasts(x, result, horizon=2) == []
    assert x.get(f"/v1/evaluations/{result['id']}/forecasts?model=gjr").status_code == 422


def test_names_stay_text_in_json_and_csv(x):
    span = [str(SAMPLE.dates[690]), str(SAMPLE.dates[699])]
    body = {"models": dict.fromkeys(ODD_NAMES, HAR), "periods": dict.fromkeys(ODD_NAMES, span)}
    result = result_of(x, PATH, body | {"window": 690, "horizons": [1]})
    assert [row["model"] for row in rows(result["scores"], period=ODD_NAMES[0])] == list(ODD_NAMES)
    for name in ODD_NAMES:
        assert {row["model"] for row in forecasts(x, result, model=name)} == {name}
        guard = "'" if name[0] in "=+-@" else ""
        assert {row["model"] for row in csv_rows(x, result, model=name)} == {guard + name}


def test_a_single_model_and_identical_models(x):
    alone = result_of(x, PATH, {"models": {"a": HAR}})
    assert alone["comparisons"] == []
    assert all(row["included"] for row in alone["confidence_sets"])
    twins = result_of(x, PATH, {"models": {"a": HAR, "b": HAR}})
    assert rows(twins["scores"], model="a") == alone["scores"]
    assert {(row["p_value"], row["reason"]) for row in twins["comparisons"]} == {
        (None, "The two models' losses are identical.")
    }


def test_fewer_forecasts_than_the_horizon(x):
    result = result_of(x, PATH, {"window": 697, "horizons": [10], "risk_levels": [0.99]})
    for name in ("scores", "comparisons", "risk", "coverage"):
        assert {(row["n"], bool(row["reason"])) for row in result[name]} == {(0, True)}
    assert forecasts(x, result) == csv_rows(x, result) == []
    assert "too few forecasts" in x.get(f"/v1/evaluations/{result['id']}/report").text


def test_a_series_with_returns_alone(api):
    missing = np.full(len(SAMPLE), np.nan)
    upload(api, "X", replace(SAMPLE, realized_variance=missing, bipower_variation=missing))
    assert "needs realized_variance" in ok(api.post(PATH), 422)["detail"]
    body = {"models": {"garch": GARCH, "gjr": {"type": "gjr"}}, "target": "variance"}
    assert 'Set proxy to "squared_return"' in ok(api.post(PATH, json=body), 422)["detail"]
    result = result_of(api, PATH, body | {"proxy": "squared_return", "risk_levels": [0.95]})
    for name in ("scores", "risk", "coverage"):
        assert [row["n"] for row in rows(result[name], horizon=1)] == [350, 350]
    assert api.get(f"/v1/evaluations/{result['id']}/report").status_code == 200


def test_a_series_without_returns_has_intervals_and_no_value_at_risk(api):
    upload(api, "X", replace(SAMPLE, log_return=np.full(len(SAMPLE), np.nan)))
    body = {"models": {"har": HAR}}
    refusal = ok(api.post(PATH, json=body | {"risk_levels": [0.99]}), 422)
    assert "needs returns" in refusal["detail"]
    assert result_of(api, PATH, body)["coverage"][0]["observed"] == pytest.approx(0.9, abs=0.04)


def test_what_cannot_work_is_refused_at_once_by_name(x):
    many = {"models": {str(n): HAR for n in range(20)}, "horizons": list(range(1, 13))}
    periods = {str(n): ["2012-01-02", "2012-06-01"] for n in range(31)}
    some = dict(list(periods.items())[:10])
    refusals = [
        ({"models": {}}, "models: Dictionary should have at least 1"),
        ({"models": {str(n): HAR for n in range(21)}}, "at most 20"),
        ({"periods": periods}, "at most 30"),
        ({"horizons": list(range(1, 14))}, "at most 12"),
        ({"horizons": [253]}, "252"),
        (many | {"compare": "all", "periods": some}, "may not exceed 4000"),
        (many | {"periods": some, "risk_levels": [n / 100 for n in range(90, 99)]}, "20000"),
        ({"models": {"a": {"type": "arima"}}}, "arima"),
        ({"models": {"": HAR}}, "at least 1 character"),
        ({"models": {"a\x00": HAR}}, "pattern"),
        ({"periods": {"all": ["2012-01-02", "2012-06-01"]}}, "reserved"),
        ({"periods": {"a": [0, 86400]}}, "YYYY-MM-DD"),
        ({"end": 0}, "YYYY-MM-DD"),
        ({"risk_levels": [99]}, "risk_levels"),
        ({"windows": 100}, "not a known field"),
        ({"window": 5000}, "No day is left"),
        ({"first_forecast": "2010-01-20"}, "Too few days"),
        ({"data_version": 2}, "no data version 2"),
    ]
    for body, words in refusals:
        assert words in ok(x.post(PATH, json=body), 422)["detail"]
    for half_a_character in (
        rb'{"models": {"\ud800": {"type": "har"}}}',
        rb'{"periods": {"\ud800": ["2012-01-02", "2012-06-01"]}}',
    ):
        headers = {"Content-Type": "application/json"}
        assert x.post(PATH, content=half_a_character, headers=headers).status_code == 422
    assert x.post("/v1/series/Y/evaluations").status_code == 404
    assert ok(x.get("/v1/jobs"))["items"] == []


@pytest.mark.parametrize("settings", [{"max_job_seconds": 3}], indirect=True)
def test_too_much_work_is_refused_and_less_accepted(x):
    body = {"models": {"ms": {"type": "ms_amem"}}}
    assert "3 (VOLCAST_MAX_JOB_SECONDS)" in ok(x.post(PATH, json=body), 422)["detail"]
    ok(x.post(PATH, json=body | {"refit_every": 22}), 202)


def test_a_first_window_that_cannot_be_fitted_fails_the_job_by_name(x):
    job = run_job(x, PATH, {"models": {"far": {"type": "thar", "thresholds": [5.0]}}})
    assert (job["status"], job["error"]["status"]) == ("failed", 422)
    assert job["error"]["detail"].startswith("Model 'far'")


@pytest.mark.parametrize("settings", [{"lease_seconds": 0.4}], indirect=True)
def test_a_running_evaluation_shows_progress_and_can_be_cancelled(x, context):
    job = "/v1/jobs/" + ok(x.post(PATH, json={"refit_every": 5}), 202)["id"]
    shares = []

    def watched_work(context, claim, progress):
        def watch(share):
            progress(share)
            shares.append(share)
            if share > 0.3:
                eventually(lambda: ok(x.get(job))["progress"] == share, 30)
                assert x.post(f"{job}/cancel").is_success
                eventually(lambda: progress(share), 30)  # raises once the worker has heard

        return evaluation_work(context, claim, watch)

    run_next(context, {"evaluation": watched_work})
    assert shares == sorted(shares)
    assert len(shares) > 50
    assert 0.3 < shares[-1] < 0.32
    assert (ok(x.get(job))["status"], ok(x.get(PATH))["items"]) == ("cancelled", [])


@pytest.mark.parametrize(("horizons", "field"), [([0], "horizons.0"), ([], "horizons")])
def test_one_bad_horizon_is_one_error(api, horizons, field):
    refusal = ok(api.post(PATH, json={"horizons": horizons}), 422)
    assert [error["field"] for error in refusal["errors"]] == [field]
