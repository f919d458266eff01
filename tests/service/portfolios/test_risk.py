import io

import numpy as np
import pandas as pd
import pytest

from engine.covariance.forecast import forecast_covariance
from engine.portfolio.positions import Position
from engine.portfolio.risk import portfolio_risk
from service.core.database import now
from service.portfolios import risk_routes
from tests.support.api import ok, on_both_databases
from tests.support.portfolios import (
    DATES,
    DESK,
    NAMES,
    POSITIONS,
    RETURNS,
    SAMPLES,
    put,
    refusal,
    upload_days,
)

LAST = str(DATES[-1])
CSV = {"Accept": "text/csv"}
AMOUNTS = ["volatility", "value_at_risk", "expected_shortfall"]


@pytest.fixture
def desk(api):
    upload_days(api)
    put(api)


def risk(api, **options):
    return ok(api.get(f"{DESK}/risk", params={"as_of": LAST, **options}))


def messages(answer):
    return {notice["code"]: notice["message"] for notice in answer["notices"]}


def test_the_matrix_comes_in_the_order_asked_for(api, desk, monkeypatch):
    monkeypatch.setattr(risk_routes, "_NUMBERS_A_CHUNK", 12)
    address = f"/v1/covariance?series=C,X*,?,C&horizon=5&as_of={LAST}"
    answer, order = ok(api.get(address)), ["C", "X:EURUSD", "A", "B"]
    expected = forecast_covariance({name: SAMPLES[name] for name in order}, 5).matrix
    assert (answer["series"], answer["as_of"], answer["warnings"]) == (order, LAST, [])
    assert answer["data_versions"] == dict.fromkeys(order, 1)
    np.testing.assert_allclose(answer["covariance"], expected, rtol=1e-12)
    table = pd.read_csv(io.StringIO(api.get(address, headers=CSV).text), index_col="series")
    np.testing.assert_allclose(table.loc[order, order], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("address", "complaint"),
    [
        ("/v1/covariance?series=A,NOPE", "no series NOPE"),
        ("/v1/covariance?series=Z*", "No series matches"),
        ("/v1/covariance?as_of=1999-01-01", "No member has a return"),
        ("/v1/covariance?horizon=253", "horizon"),
        (f"{DESK}/risk?trades=NOPE:5", "no series NOPE"),
        (f"{DESK}/risk?trades=A:1,000", "is no trade"),
        (f"{DESK}/risk?trades=A:nan", "is no trade"),
        (f"{DESK}/risk?trades=A", "is no trade"),
        (f"{DESK}/risk?horizons={','.join(map(str, range(1, 14)))}", "at most 12"),
        (f"{DESK}/stress?start=2013-01-02&end=2013-01-01", "Swap"),
        (f"{DESK}/stress?start=2030-01-01", "Choose other dates"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(api, address, complaint):
    upload_days(api, slice(30))
    put(api)
    assert complaint in refusal(api.get(address))


def test_the_figures_are_the_engines_and_the_contributions_sum_to_them(api, desk):
    answer = risk(api)
    positions = [Position(**position) for position in POSITIONS]
    expected = portfolio_risk(SAMPLES, positions, [1, 10], [0.99, 0.975]).measures
    assert answer["measures"] == [pytest.approx(measure.model_dump()) for measure in expected]
    assert answer["data_versions"] == {"A": 1, "B": 1, "X:EURUSD": 1}
    parts = pd.DataFrame(answer["contributions"])
    sums = parts.groupby(["days", "level"], sort=False)[AMOUNTS].sum()
    np.testing.assert_allclose(sums, pd.DataFrame(answer["measures"])[AMOUNTS])
    table = pd.read_csv(io.StringIO(api.get(f"{DESK}/risk", headers=CSV).text))
    pd.testing.assert_frame_equal(table[parts.columns], parts)
    sums = table.groupby(["days", "level"])["value_at_risk"].transform("sum")
    np.testing.assert_allclose(table["total_value_at_risk"], sums)
    assert set(table["severity"]) == {"caution"}


@pytest.mark.parametrize("day", [{"log_return": 1e300}, {"log_return": -900.0}])
def test_a_member_that_would_overflow_is_named(api, desk, day):
    rows = [{"date": LAST, **day}]
    ok(api.post("/v1/series/B/observations?check_scale=false", json={"observations": rows}))
    for address in ("/v1/covariance", f"{DESK}/risk", f"{DESK}/stress"):
        assert "B has a daily log return" in refusal(api.get(address))


def test_trades_answer_as_the_traded_portfolio_would_and_store_nothing(api, desk):
    traded = ok(api.get(f"{DESK}/risk?as_of={LAST}&trades=B:+1e5,X:EURUSD:-5e4,B:100000"))
    assert risk(api, trades="") == risk(api) != traded
    put(api, [POSITIONS[0], POSITIONS[1] | {"value": -2e5}, {"series": "X:EURUSD", "value": -5e4}])
    assert risk(api) == traded | {"version": 2}


@on_both_databases
def test_a_past_answer_can_be_given_again(api):
    upload_days(api, slice(-20), NAMES[:2])
    put(api, {"A": 1e6, "B": -4e5})
    addresses = (f"{DESK}/risk", f"{DESK}/stress", "/v1/covariance")
    then, instant = [ok(api.get(address)) for address in addresses], now().isoformat()
    upload_days(api)
    assert risk(api, as_of=then[0]["as_of"])["measures"] == then[0]["measures"]
    upload_days(api, slice(-30, None), returns=2 * RETURNS)
    put(api)
    assert [ok(api.get(address, params={"known_at": instant})) for address in addresses] == then
    late = api.get("/v1/covariance", params={"series": "A,C", "known_at": instant})
    assert "C had no data at known_at" in refusal(late, 404)


def test_stress_replays_the_positions_exactly(api, desk):
    span = slice(100, 160)
    options = {"start": str(DATES[span][0]), "end": str(DATES[span][-1]), "horizon": 1}
    answer = ok(api.get(f"{DESK}/stress", params=options))
    a, b = RETURNS[0, span], RETURNS[1, span] - RETURNS[3, span]
    losses = 4e5 * np.expm1(b) - 1e6 * np.expm1(a)
    assert answer["total_loss"] == pytest.approx(4e5 * np.expm1(b.sum()) - 1e6 * np.expm1(a.sum()))
    worst = {"date": str(DATES[span][losses.argmax()]), "loss": pytest.approx(losses.max())}
    assert answer["worst_days"][0] == worst


def test_old_data_is_stale_and_a_late_member_is_named(api):
    upload_days(api, slice(-4))
    upload_days(api, names=NAMES[:1])
    put(api, {"A": 1, "B": 1})
    assert f"its last day, {LAST}," in messages(ok(api.get(f"{DESK}/risk")))["stale_data"]
    assert "last day of B is" in messages(risk(api))["stale_data"]
    assert messages(risk(api, as_of=str(DATES[-2]))) == {}


def test_the_members_serious_notices_reach_the_portfolio(api):
    returns = RETURNS.copy()
    returns[0, np.arange(len(DATES)) % 5 != 4] = np.nan  # weekly
    returns[1, -20:][np.arange(20) % 5 != 4] = np.nan  # lately weekly
    returns[2, -8:] = 0  # halted
    upload_days(api, returns=returns)
    ok(api.patch("/v1/series/X:EURUSD", json={"return_definition": "open_to_close"}))
    put(api, dict.fromkeys(NAMES, 1e6))
    found = messages(risk(api))
    assert found["sparse_member"].startswith("A:")
    assert found["mixed_spacing"].startswith("B:")
    assert found["stale_prices"].startswith("C:")
    assert found["nights_left_out"].startswith("X:EURUSD:")


def test_days_that_have_not_come_are_named_and_not_used(api, desk):
    before = ok(api.get(f"{DESK}/risk"))
    ok(api.post("/v1/series/A/observations", content="date,log_return\n2099-01-05,0.05\n"))
    after = ok(api.get(f"{DESK}/risk"))
    assert after["measures"] == before["measures"]
    assert messages(after)["future_days"].startswith("A:")


def test_stress_keeps_the_whole_move_that_ends_a_halt(api):
    returns = RETURNS.copy()
    returns[0, 300:310], returns[0, 310] = 0, -0.06
    upload_days(api, names=NAMES[:1], returns=returns)
    put(api, {"A": 1e6})
    answer = ok(api.get(f"{DESK}/stress?start={DATES[290]}&end={DATES[320]}"))
    assert answer["total_loss"] == pytest.approx(-1e6 * np.expm1(returns[0, 290:321].sum()))
    assert answer["worst_days"][0]["loss"] == pytest.approx(-1e6 * np.expm1(-0.06))
