import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from engine.sample import Sample
from service.core.database import now
from tests.support.api import fit, ok, on_both_databases, upload
from tests.support.data import simulated_sample
from tests.support.series import warnings_about

SAMPLE = simulated_sample(700)


def forecast(api, series="X", **query):
    return ok(api.get(f"/v1/series/{series}/forecast", params=query))


def doubled(sample):
    return replace(sample, realized_variance=2 * sample.realized_variance)


@on_both_databases
def test_a_kept_answer_is_never_older_than_a_change(api):
    def check():
        # Another level is never kept, so it is computed from the current state.
        fresh = forecast(api, level=0.9000001)
        for kept in (forecast(api), forecast(api), ok(api.get("/v1/forecasts"))["items"][0]):
            for name in set(fresh) - {"horizons"}:
                assert kept[name] == fresh[name]
            for ours, theirs in zip(kept["horizons"], fresh["horizons"], strict=True):
                assert ours["annualized_volatility"] == theirs["annualized_volatility"]
        return (
            fresh["fit_id"],
            fresh["horizons"][0]["annualized_volatility"],
            fresh["path"][9]["date"],
        )

    upload(api, "X", SAMPLE[:690])
    first = fit(api, "X")
    changes = [
        lambda: None,
        lambda: upload(api, "X", SAMPLE[690:]),
        lambda: upload(api, "X", doubled(SAMPLE[699:])),
        lambda: fit(api, "X"),
        lambda: ok(api.put("/v1/series/X/models/thar", json={"fit_id": first["id"]})),
        lambda: ok(api.patch("/v1/series/X", json={"days_per_year": 365})),
        lambda: ok(api.patch("/v1/series/X", json={"calendar": "24/7"})),
        lambda: ok(api.delete(f"/v1/series/X/observations/{SAMPLE.dates[698]}")),
    ]
    states = [(change(), check())[1] for change in changes]
    assert all(before != after for before, after in pairwise(states))


@on_both_databases
def test_known_at_gives_the_answer_of_that_instant(api):
    before = now().isoformat()
    upload(api, "X", SAMPLE[:600])
    fit(api, "X")
    then, instant = forecast(api), now().isoformat()
    risk = ok(api.get("/v1/series/X/risk"))
    upload(api, "X", doubled(SAMPLE[590:]))
    fit(api, "X")
    fit(api, "X", model={"type": "har"})
    ok(api.patch("/v1/series/X", json={"default_model": "har", "days_per_year": 365}))
    assert forecast(api, known_at=instant) == then != forecast(api)
    assert ok(api.get("/v1/series/X/risk", params={"known_at": instant})) == risk
    assert ok(api.get(f"/v1/series/X/forecast?known_at={instant}")) == then
    assert api.get("/v1/series/X/forecast", params={"known_at": before}).status_code == 404


def test_as_of_sees_neither_later_days_nor_later_fits(api):
    upload(api, "X", SAMPLE[:500])
    early = fit(api, "X")
    upload(api, "X", SAMPLE[500:505])
    expected = forecast(api)
    upload(api, "X", SAMPLE[505:])
    late = fit(api, "X")

    friday = SAMPLE.dates[504]
    past = forecast(api, as_of=str(friday + 2))
    assert (past["as_of"], past["fit_id"], past["warnings"]) == (str(friday), early["id"], [])
    assert past["horizons"] == expected["horizons"]
    too_early = api.get("/v1/series/X/forecast", params={"as_of": str(SAMPLE.dates[400])})
    assert "Fit a study" in ok(too_early, 404)["detail"]
    by_id = ok(api.get(f"/v1/fits/{late['id']}/forecast", params={"as_of": str(friday)}))
    assert "look_ahead" in [notice["code"] for notice in by_id["notices"]]


def test_the_figures_of_a_horizon_follow_from_the_path(api):
    upload(api, "X", SAMPLE)
    fit(api, "X")
    answer = forecast(api, horizons="7,252")
    week, steps = answer["horizons"][0], answer["path"][:7]
    scale = np.sum(SAMPLE.log_return**2) / np.sum(SAMPLE.realized_variance)
    assert week["variance"] == pytest.approx(sum(step["variance"] for step in steps))
    assert week["volatility_sum"] == pytest.approx(sum(step["volatility"] for step in steps))
    assert week["return_variance"] == pytest.approx(scale * week["variance"])
    assert week["annualized_volatility"] == pytest.approx((252 * week["variance"] / 7) ** 0.5)
    assert len(answer["path"]) == 252
    simulated = forecast(api, horizons="7", method="simulation")["horizons"][0]
    assert simulated["variance"] != week["variance"]
    assert simulated["variance"] == pytest.approx(week["variance"], rel=0.05)


def test_stale_data_and_a_stale_fit_are_named(api):
    dates = np.busday_offset(now().date(), np.arange(-699, 1), roll="backward")
    recent = replace(SAMPLE, dates=dates)
    upload(api, "X", recent[:660])
    fit(api, "X")
    assert [w.split(":")[0] for w in forecast(api)["warnings"]] == ["The data is stale"]
    upload(api, "X", recent[660:696])
    stale = [w.split(":")[0] for w in forecast(api)["warnings"]]
    assert stale == ["The fit is stale", "The data is stale"]
    upload(api, "X", recent[696:697])
    fit(api, "X")
    assert forecast(api)["warnings"] == []


def test_a_newest_day_without_its_measure_is_named(api):
    upload(api, "X", SAMPLE[:699])
    fit(api, "X")
    upload(api, "X", Sample.of(SAMPLE.dates[699:], log_return=[-0.05]))
    answer = forecast(api)
    assert answer["as_of"] == str(SAMPLE.dates[699])
    assert any(f"return on {SAMPLE.dates[699]}" in text for text in answer["warnings"])


def news(api, series="X"):
    """The warnings of the forecast, which the risk figures share, but that old data is old."""
    warnings = forecast(api, series)["warnings"]
    assert ok(api.get(f"/v1/series/{series}/risk"))["warnings"] == warnings
    return " ".join(warning for warning in warnings if "is stale" not in warning)


@pytest.mark.parametrize("model_type", ["har", "garch"])
def test_a_day_far_outside_the_sample_is_named(api, model_type):
    upload(api, "X", SAMPLE[:699])
    fit(api, "X", model={"type": model_type})
    for times, named in ((1.4, False), (3, True)):
        fall = [-times * np.abs(SAMPLE.log_return[:699]).max()]
        variance = [times**2 * SAMPLE.realized_variance[:699].max()]
        upload(api, "X", Sample.of(SAMPLE.dates[699:], log_return=fall, realized_variance=variance))
        assert (f"{SAMPLE.dates[699]} was {times} times as volatile" in news(api)) == named


def test_a_fit_on_values_that_were_since_corrected_is_named(api):
    variance = SAMPLE.realized_variance.copy()
    variance[300] *= 30
    for series in "XY":
        upload(api, series, replace(SAMPLE, realized_variance=variance))
        fit(api, series)
    upload(api, "X", replace(SAMPLE, realized_variance=1.01 * variance)[690:])
    assert news(api) == ""
    upload(api, "X", SAMPLE[300:301])
    ok(api.delete(f"/v1/series/Y/observations/{SAMPLE.dates[300]}"))
    for series in "XY":
        assert "since been corrected (realized_variance" in news(api, series)
        fit(api, series)
        assert "corrected" not in news(api, series)


def test_a_hole_after_the_fit_is_named_and_not_scored(api):
    upload(api, "X", SAMPLE[:600])
    fit(api, "X")
    upload(api, "X", SAMPLE[np.r_[600:603, 620:640]])
    assert f"from {SAMPLE.dates[602]} to {SAMPLE.dates[620]}" in news(api)

    def outcomes():
        (issued,) = ok(api.get("/v1/series/X/track-record"))["items"]
        return [horizon["actual_variance"] for horizon in issued["horizons"]]

    assert outcomes() == [SAMPLE.realized_variance[600], None, None]
    upload(api, "X", SAMPLE[603:620])
    assert outcomes() == pytest.approx(SAMPLE.realized_variance[600:].cumsum()[[0, 4, 9]])
    assert news(api) == ""


@pytest.mark.parametrize(
    ("accept", "media_type"),
    [
        ("text/csv; charset=utf-8", "text/csv"),
        ("application/json;q=0.5, text/csv", "text/csv"),
        ("application/json, text/csv;q=0.1", "application/json"),
        ("text/csv;q=0", "application/json"),
    ],
)
def test_csv_comes_only_to_those_who_prefer_it(api, accept, media_type):
    answer = api.get("/v1/forecasts", headers={"Accept": accept})
    assert answer.headers["content-type"].startswith(media_type)


@on_both_databases
def test_many_series_each_with_its_answer_or_its_error(api):
    for name in ("A", "=B", "C"):
        upload(api, name, SAMPLE[:300])
    fit(api, "A")
    fit(api, "=B")
    asked = ok(api.get("/v1/forecasts", params={"series": "C,A,nowhere"}))["items"]
    assert [item.get("error", {}).get("status") for item in asked] == [404, None, 404]
    assert asked[1] == forecast(api, "A")
    first = ok(api.get("/v1/forecasts?limit=2&horizons=3"))
    rest = ok(api.get("/v1/forecasts", params={"cursor": first["next_cursor"]}))
    assert sorted(item["series"] for item in first["items"] + rest["items"]) == ["=B", "A", "C"]

    for path, column in (("/v1/forecasts", "variance"), ("/v1/risk", "value_at_risk")):
        lines = list(
            csv.DictReader(api.get(path, headers={"Accept": "text/csv"}).text.splitlines())
        )
        assert {line["series"] for line in lines} == {"'=B", "A", "C"}
        assert all(bool(line[column]) != bool(line["error"]) for line in lines)


@pytest.mark.parametrize(
    "query",
    [
        *("horizons=0", "horizons=253", "horizons=1,x", "level=1", "level=nan", "horizon=5"),
        *("known_at=2024", "known_at=2024-03-01", "known_at=2024-03-01T10:00:00"),
    ],
)
def test_bad_options_are_refused(api, query):
    refusal = ok(api.get(f"/v1/series/X/forecast?{query}"), 422)
    assert refusal["errors"][0]["field"].startswith(query.split("=")[0])


def test_a_series_without_returns_has_no_risk(api):
    upload(api, "X", Sample.of(SAMPLE.dates, realized_variance=SAMPLE.realized_variance))
    fit(api, "X", model={"type": "har"})
    assert forecast(api)["horizons"][0]["return_variance"] is None
    assert "needs returns" in ok(api.get("/v1/series/X/risk"), 422)["detail"]


@on_both_databases
def test_the_track_record_is_never_rewritten(api):
    upload(api, "X", SAMPLE[:600])
    fit(api, "X")
    said, limit = forecast(api), ok(api.get("/v1/series/X/risk"))["measures"][0]["value_at_risk"]
    upload(api, "X", doubled(SAMPLE[599:600]))
    fit(api, "X")
    returns = SAMPLE.log_return.copy()
    returns[600] = -1.01 * limit
    upload(api, "X", replace(SAMPLE, log_return=returns)[600:605])
    forecast(api)

    record = ok(api.get("/v1/series/X/track-record"))
    first, second = record["items"]
    assert (first["scored"], first["data_version"], first["fit_id"]) == (True, 1, said["fit_id"])
    assert (second["scored"], second["data_version"]) == (False, 2)
    for issued, original in zip(first["horizons"], said["horizons"], strict=True):
        assert original.items() <= issued.items()
    actual = SAMPLE.realized_variance[600:605].sum()
    assert first["horizons"][1]["actual_variance"] == pytest.approx(actual)
    assert first["horizons"][2]["actual_variance"] is None
    ratio = actual / said["horizons"][1]["variance"]
    assert [score["n"] for score in record["scores"]] == [1, 1, 0]
    assert record["scores"][1]["qlike"] == pytest.approx(ratio - np.log(ratio) - 1)
    assert record["risk"][0] == {"horizon": 1, "level": 0.99, "n": 1, "violations": 1}


def test_risk_says_which_return_it_describes(api):
    def definition():
        return ok(api.get("/v1/series/X/risk"))["return_definition"]

    def send(**columns):
        rows = [
            {"date": str(day), **{name: values[row] for name, values in columns.items()}}
            for row, day in enumerate(SAMPLE.dates)
        ]
        ok(api.post("/v1/series/X/observations", json={"observations": rows}))

    upload(api, "X", SAMPLE)
    fit(api, "X")
    assert definition() == "as_uploaded"
    ok(api.patch("/v1/series/X", json={"return_definition": "close_to_close"}))
    assert definition() == "close_to_close"
    closes = 100 * np.exp(np.cumsum(SAMPLE.log_return + 0.001))
    send(open=closes / np.exp(SAMPLE.log_return), close=closes)
    assert definition() == "open_to_close"
    send(log_return=[None] * len(SAMPLE))
    assert definition() == "close_to_close"


@pytest.mark.timeout(30, func_only=True)
def test_a_read_does_not_wait_for_a_long_write(api, context, fitted_then_extended):
    with context.database.write():
        assert forecast(api)["as_of"] == str(SAMPLE.dates[-1])


@pytest.fixture
def fitted_then_extended(api):
    upload(api, "X", SAMPLE[:699])
    fit(api, "X")
    upload(api, "X", SAMPLE[699:])


def test_seven_day_data_is_warned_of_until_it_has_a_calendar(api):
    assert not warnings_about("weekends", upload(api, "WEEKDAYS", SAMPLE))
    daily = replace(SAMPLE, dates=SAMPLE.dates[0] + np.arange(len(SAMPLE)))
    assert warnings_about("24/7 and 365", upload(api, "X", daily[:-2]))
    assert warnings_about("weekends", upload(api, "X", daily[-2:-1]))
    fit(api, "X")
    assert warnings_about("weekends", forecast(api))
    ok(api.patch("/v1/series/X", json={"calendar": "24/7", "days_per_year": 365}))
    assert not warnings_about("weekends", upload(api, "X", daily[-1:]))
    answer = forecast(api)
    assert not warnings_about("weekends", answer)
    following = daily.dates[-1] + np.arange(1, 11)
    assert [step["date"] for step in answer["path"]] == following.astype(str).tolist()
