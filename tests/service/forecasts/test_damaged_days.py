"""What a real book contains, from the upload to the answer."""

import numpy as np
import pytest

from engine.models.garch.spec import GjrSpec
from tests.support.api import fit, ok, result_of, work
from tests.support.data import simulated_sample, weekdays
from tests.support.notices import codes
from tests.support.series import bars, scaled, send, stored

RETURNS = simulated_sample(900, seed=2).log_return
BARS = bars(700, seed=1)


def dated(name, values):
    days = weekdays(len(values))
    return [{"date": str(day), name: value} for day, value in zip(days, values, strict=True)]


def closes(returns):
    return dated("close", 50 * np.exp(np.cumsum(returns)))


def served(api, rows, model, series="X"):
    send(api, rows, series)
    return fit(api, series, model={"type": model})


def risk(api, series="X"):
    return ok(api.get(f"/v1/series/{series}/risk", params={"levels": 0.99}))


def forecast(api, series="X"):
    return ok(api.get(f"/v1/series/{series}/forecast", params={"horizons": "1,10,22"}))


def one_day(answer):
    return answer["measures"][0]["value_at_risk"]


def severity(answer, code):
    return {notice["code"]: notice["severity"] for notice in answer["notices"]}.get(code)


def is_usable(answer):
    return all(notice["severity"] != "unreliable" for notice in answer["notices"])


def violations(api, returns, days, series="X"):
    """At 95% and 99%, in a backtest of the last `days`."""
    rows = dated("log_return", returns)
    send(api, rows, series)
    request = {
        "models": {"gjr": {"type": "gjr"}},
        "proxy": "squared_return",
        "first_forecast": rows[-days]["date"],
        "horizons": [1],
        "risk_levels": [0.95, 0.99],
    }
    scores = result_of(api, f"/v1/series/{series}/evaluations", request)["risk"]
    return np.array([score["violations"] for score in scores])


@pytest.mark.parametrize("model", ["gjr", "ensemble"])
def test_a_broken_peg_raises_the_risk_before_and_after_the_refit(api, model):
    rows = closes([*RETURNS / 8, -0.2])
    served(api, rows[:-1], model)
    calm = one_day(risk(api))
    send(api, rows[-1:])
    before = risk(api)
    refit = fit(api, "X", model={"type": model})
    after = risk(api)
    assert after["fit_id"] == refit["id"]
    for answer in (before, after):
        assert 15 * calm < one_day(answer) < 0.3
        assert severity(answer, "extrapolation") == "caution"


@pytest.mark.parametrize("model", ["ensemble", "thar"])
def test_a_peg_that_broke_a_year_ago_does_not_own_the_figures(api, model):
    sample = simulated_sample(1100, seed=3)
    level = np.where(np.arange(1100) < 850, 0.15, 0.5)
    returns, variances = level * sample.log_return, level**2 * sample.realized_variance
    returns[850], variances[850] = -0.2, 0.05
    rows = dated("log_return", returns)
    rows = [row | {"realized_variance": v} for row, v in zip(rows, variances, strict=True)]
    served(api, rows, model)
    worst_loss = -np.convolve(returns, np.ones(10)).min()
    assert risk(api)["measures"][1]["expected_shortfall"] < worst_loss
    recent = np.sqrt(252 * variances[-22:].mean())
    for horizon in forecast(api)["horizons"]:
        assert 0.6 < horizon["annualized_volatility"] / recent < 1.6


@pytest.mark.parametrize("prices", [("close",), ("open", "high", "low", "close")])
@pytest.mark.parametrize("model", ["ensemble", "thar"])
def test_days_locked_at_the_limit_count(api, model, prices):
    served(api, BARS[:-3], model)
    calm = one_day(risk(api))
    locked = [
        {"date": bar["date"], **dict.fromkeys(prices, BARS[-4]["close"] * 0.9**day)}
        for day, bar in enumerate(BARS[-3:], 1)
    ]
    send(api, locked)
    answer = risk(api)
    assert answer["as_of"] == forecast(api)["as_of"] == locked[-1]["date"]
    assert one_day(answer) > 2 * calm
    assert severity(answer, "variance_implied") == "caution"


def test_a_halt_leaves_the_risk_as_it_was(api):
    rows = closes([*RETURNS, *[0] * 90])
    served(api, rows[:-90], "gjr")
    before = one_day(risk(api))
    served(api, rows[-90:], "gjr")
    answer = risk(api)
    assert one_day(answer) == pytest.approx(before, rel=1e-4)
    assert (answer["as_of"], severity(answer, "stale_prices")) == (rows[-1]["date"], "caution")


def test_a_backtest_after_a_halt_is_as_good_as_without_it(api):
    halted = violations(api, np.insert(RETURNS, 650, np.zeros(150)), 250)
    assert np.all(np.abs(halted - violations(api, RETURNS, 250, "CLEAN")) <= 1)


@pytest.mark.parametrize(("side", "move"), [("long", -0.2), ("short", 0.2)])
def test_a_backtest_bears_the_whole_loss_that_ends_a_halt(api, side, move):
    rows = dated("log_return", np.insert(RETURNS, 650, [0.0] * 100 + [move]))
    send(api, rows, "X")
    request = {
        "models": {"ewma": {"type": "ewma"}},
        "proxy": "squared_return",
        "horizons": [1, 5],
        "risk_levels": [0.99],
        "risk_side": side,
    }
    result = result_of(api, "/v1/series/X/evaluations", request)
    before = {"start": rows[649]["date"], "end": rows[649]["date"]}
    day, week = ok(api.get(f"/v1/evaluations/{result['id']}/risk", params=before))["items"]
    assert day["loss"] == pytest.approx(0.2)
    assert week["loss"] == pytest.approx(0.2 + np.sign(move) * RETURNS[650:654].sum())
    assert day["value_at_risk"] < 0.1
    assert any(f"{move:+} on {rows[750]['date']}" in text for text in result["warnings"])


@pytest.mark.parametrize("halted", [2, 3, 61])
def test_the_calendar_does_not_move_the_ensembles_figures_in_a_halt(api, halted):
    rows = closes(np.append(RETURNS, np.zeros(halted)))
    served(api, rows[:-halted], "ensemble")
    before = risk(api)
    send(api, rows[-halted:], "X")
    assert risk(api)["measures"] == before["measures"]


@pytest.mark.parametrize(
    ("factor", "prices"), [(0.7, ["low"]), (0.01, ["low"]), (100, ["high"]), (100, [])]
)
@pytest.mark.parametrize("model", ["ensemble", "har"])
def test_a_wrong_bar_is_named_and_stored_and_moves_nothing(api, model, factor, prices):
    served(api, BARS, model, "CLEAN")
    [wrong] = scaled([BARS[250]], factor, *prices)
    notices = send(api, [*BARS[:250], wrong, *BARS[251:]])["notices"]
    assert any(n["code"] == "bad_day" and wrong["date"] in n["message"] for n in notices)
    assert wrong.items() <= stored(api)[250].items()
    fit(api, "X", model={"type": model})
    for ours, clean in zip(*(forecast(api, s)["horizons"] for s in ("X", "CLEAN")), strict=True):
        assert ours["return_variance"] == pytest.approx(clean["return_variance"], rel=0.05)


def test_a_study_sees_the_days_as_stored_and_is_not_served(api):
    repaired = served(api, [*BARS[:250], *scaled([BARS[250]], 0.01, "low"), *BARS[251:]], "har")
    study = fit(api, "X", model={"type": "har"}, repair=False)
    assert "bad_day" in set(codes(repaired)) - set(codes(study))
    assert study["parameters"] != repaired["parameters"]
    assert forecast(api)["fit_id"] == repaired["id"]


def test_a_crawling_peg_keeps_its_value_at_risk(api):
    returns = RETURNS / 12 - 0.002
    floating = violations(api, RETURNS, 500, "FLOATING")
    assert np.all(np.abs(violations(api, returns, 500) - floating) <= 2), floating
    fit(api, "X", model={"type": "gjr"})
    assert one_day(risk(api)) > 0.003
    assert is_usable(risk(api))
    assert is_usable(forecast(api))


@pytest.mark.parametrize("model", ["gjr", "sv", "ewma"])
def test_accrued_interest_is_not_taken_for_volatility_without_a_word(api, model):
    noise = RETURNS[:400] / 400
    served(api, closes(2e-4 + noise), model)
    answer = forecast(api)
    ratio = answer["horizons"][2]["annualized_volatility"] / (noise.std() * 252**0.5)
    assert is_usable(answer) == (0.6 < ratio < 1.6)
    assert is_usable(answer) or model != "gjr"


def estimating(monkeypatch, **parameters):
    """From now on every GJR fit ends with these parameters."""
    estimate = GjrSpec.estimate
    monkeypatch.setattr(
        GjrSpec, "estimate", lambda *given: estimate(*given).model_copy(update=parameters)
    )


def test_a_refit_that_ignores_a_crash_does_not_replace_one_that_reacts(api, monkeypatch):
    rows = closes([*RETURNS, -0.2])
    sane = served(api, rows[:-1], "gjr")
    send(api, rows[-1:])
    estimating(monkeypatch, alpha=0.0, gamma=0.0, beta=0.0, omega=RETURNS.var())

    deaf = fit(api, "X", model={"type": "gjr"})
    assert severity(deaf, "implausible_forecast") == "unreliable"
    assert "not_served" in codes(deaf)
    assert not is_usable(ok(api.get(f"/v1/fits/{deaf['id']}/forecast")))
    run = api.post("/v1/schedules/nightly/runs").headers["Location"]
    work(api.app.state.context)
    assert ok(api.get(run))["failed"] == 1
    assert risk(api)["fit_id"] == sane["id"]
    assert is_usable(risk(api))


@pytest.mark.parametrize(
    ("parameters", "code"),
    [
        ({"converged": False}, "not_converged"),
        ({"alpha": 0.06, "gamma": 0.0, "beta": 0.94}, "persistence_at_limit"),
    ],
)
def test_the_doubts_of_a_fit_reach_its_answers(api, monkeypatch, parameters, code):
    estimating(monkeypatch, **parameters)
    served(api, closes(RETURNS), "gjr")
    assert severity(forecast(api), code) == severity(risk(api), code) == "caution"


def test_a_value_at_risk_that_keeps_failing_is_unreliable(api):
    returns = RETURNS.copy()
    returns[-240::16] = -0.06
    served(api, closes(returns), "gjr")
    assert severity(risk(api), "frequent_violations") == "unreliable"
