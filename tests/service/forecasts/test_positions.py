from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from engine.sample import Sample
from tests.support.api import fit, ok, upload
from tests.support.data import simulated_sample, weekdays
from tests.support.series import bars, only, send

SAMPLE = simulated_sample(700)


def get(api, part, series="X", **query):
    return ok(api.get(f"/v1/series/{series}/{part}", params=query))


def figures(answer):
    return {name: value for name, value in answer.items() if name != "data_version"}


def test_each_side_gets_its_own_tail(api):
    shocks = stats.gamma(4, loc=-2, scale=0.5)  # mean 0, deviation 1, and a long right tail
    returns = 0.01 * shocks.rvs(3000, random_state=1)
    upload(api, "X", Sample.of(weekdays(3000), log_return=returns))
    fit(api, "X", model={"type": "garch"})
    truth = {"long": -0.01 * shocks.ppf(0.025), "short": 0.01 * shocks.ppf(0.975)}
    for side, expected in truth.items():
        answer = get(api, "risk", side=side, horizons=1, levels=0.975)
        assert answer["side"] == side
        assert answer["measures"][0]["value_at_risk"] == pytest.approx(expected, rel=0.12)


def test_the_short_side_is_never_answered_by_the_kept_long_one(api):
    for name, sign in (("X", 1), ("Y", -1)):
        upload(api, name, replace(SAMPLE, log_return=sign * SAMPLE.log_return))
        fit(api, name, model={"type": "har"})
    short = get(api, "risk", side="short")
    assert get(api, "risk")["measures"] != short["measures"] == get(api, "risk", "Y")["measures"]
    assert ok(api.get("/v1/risk?series=X&side=short"))["items"] == [short]
    assert api.get("/v1/series/X/risk?side=both").status_code == 422


def test_a_study_has_the_risk_that_it_would_serve(api):
    upload(api, "X", SAMPLE)
    study = fit(api, "X", model={"type": "gjr"}, serve=False)
    query = {"side": "short", "horizons": "1,3", "next_return": 0.01}
    before = ok(api.get(f"/v1/fits/{study['id']}/risk", params=query))
    ok(api.put("/v1/series/X/models/gjr", json={"fit_id": study["id"]}))
    assert before == get(api, "risk", model="gjr", **query)
    assert api.get("/v1/fits/nothing/risk").status_code == 404


@pytest.mark.parametrize("kind", ["thar", "gjr", "ensemble"])
@pytest.mark.parametrize("more", [{}, {"realized_variance": 9e-4}])
def test_next_return_gives_what_the_upload_of_that_day_gives(api, kind, more):
    upload(api, "X", SAMPLE)
    fit(api, "X", model={"type": kind})
    kept = get(api, "forecast")
    query = {"next_return": -0.05} | {f"next_{name}": value for name, value in more.items()}
    supposed = [get(api, part, **query) for part in ("forecast", "risk")]
    assert get(api, "forecast") == kept
    assert supposed[0]["horizons"][0]["return_variance"] > kept["horizons"][0]["return_variance"]

    send(api, [{"date": kept["path"][0]["date"], "log_return": -0.05, **more}])
    uploaded = [get(api, part) for part in ("forecast", "risk")]
    assert list(map(figures, supposed)) == list(map(figures, uploaded))


def test_next_return_follows_prices_the_calendar_and_as_of(api):
    rows = bars(400)
    holiday_eve = "2023-07-03"
    dates = np.busday_offset(holiday_eve, np.arange(-399, 1))
    send(api, [row | {"date": str(date)} for row, date in zip(rows, dates, strict=True)])
    ok(api.patch("/v1/series/X", json={"calendar": "XNYS"}))
    fit(api, "X", model={"type": "har"})
    supposed = get(api, "forecast", next_return=0.03)
    assert supposed["as_of"] == "2023-07-05"

    send(api, only([{"date": "2023-07-05", "close": rows[-1]["close"] * np.exp(0.03)}], "close"))
    found, expected = (answer["horizons"][2] for answer in (supposed, get(api, "forecast")))
    assert found["variance"] == pytest.approx(expected["variance"], rel=1e-9)
    again = get(api, "forecast", as_of=holiday_eve, next_return=0.03)
    assert (again["as_of"], again["horizons"]) == (supposed["as_of"], supposed["horizons"])


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("next_return=-5", "next_return"),
        ("next_return=nan", "next_return"),
        ("next_realized_variance=1e-4", "needs next_return"),
        ("next_return=0.01&next_realized_variance=0", "next_realized_variance"),
    ],
)
@pytest.mark.parametrize("part", ["forecast", "risk"])
def test_a_bad_next_day_is_refused_with_its_cause(api, part, query, cause):
    answer = ok(api.get(f"/v1/series/X/{part}?{query}"), 422)
    assert cause in answer["detail"]
