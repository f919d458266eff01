import numpy as np
import pytest
from scipy import stats

from engine.basics import InputError
from engine.covariance.forecast import forecast_covariance
from engine.portfolio.positions import Position, gains, with_trades
from engine.portfolio.risk import portfolio_risk
from tests.support.notices import codes
from tests.support.panels import held, measure, returns_of, samples_of, series, weekdays

RETURNS = returns_of(tails=6)
BASE = samples_of(RETURNS)
BOOK = held(S00=3e6, S01=2e6, S02=1e6, S03=-1e6, S04=5e5)


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_volatility_and_its_parts_are_those_of_the_served_matrix(horizon):
    values, matrix = np.array([p.value for p in BOOK]), forecast_covariance(BASE, horizon).matrix
    risk = portfolio_risk(BASE, BOOK, [horizon], [0.99])
    volatility = np.sqrt(values @ matrix @ values)
    assert risk.measures[0].volatility == pytest.approx(volatility)
    assert risk.contributions[0, :, 0] == pytest.approx(values * (matrix @ values) / volatility)


def test_contributions_sum_to_the_totals_and_a_hedges_are_negative():
    risk = portfolio_risk(BASE, BOOK, [1, 10], [0.99, 0.975])
    totals = [[m.volatility, m.value_at_risk, m.expected_shortfall] for m in risk.measures]
    assert risk.contributions.sum(axis=1) == pytest.approx(np.array(totals))
    assert (risk.contributions[:, 3] < 0).all()
    assert not risk.notices


def test_figures_and_contributions_match_a_known_normal_covariance():
    scales = np.array([1, 2, 0.5, 1.5, 1])
    values, truth = np.array([p.value for p in BOOK]), 1e-4 * (0.6 * np.eye(5) + 0.4)
    truth *= np.outer(scales, scales)
    parts = values * (truth @ values) / np.sqrt(values @ truth @ values)
    panels = [samples_of(returns_of(seed=seed) * scales[:, None]) for seed in range(30)]
    found = np.mean([portfolio_risk(p, BOOK, [1], [0.99]).contributions[0] for p in panels], 0)
    expected = np.outer(parts, [1, 2.326, 2.665])
    assert found[:, 0].sum() == pytest.approx(parts.sum(), rel=0.04)
    # The forecast's own noise fattens the tail of its errors, which the rules rightly count.
    assert found.sum(axis=0)[1:] / expected.sum(axis=0)[1:] == pytest.approx([1.05] * 2, abs=0.05)
    assert found / found.sum(0) == pytest.approx(expected / expected.sum(0), abs=0.025)


def test_contributions_move_little_more_from_day_to_day_than_the_volatilitys():
    days = [day.item() for day in weekdays(1600)[-40:]]
    parts = np.array([portfolio_risk(BASE, BOOK, [1], [0.99], d).contributions[0] for d in days])
    shares = parts / parts.sum(axis=1, keepdims=True)
    moves = np.abs(np.diff(shares, axis=0)).mean(axis=(0, 1))
    assert moves[0] < 0.02
    assert (moves[1:] < 1.3 * moves[0]).all()


def test_fat_tails_and_joint_crashes_are_kept():
    even = held(**dict.fromkeys((f"S{row:02}" for row in range(20)), 1e6))

    def multiple(returns):
        found = measure(samples_of(returns), even)
        return found.expected_shortfall / found.volatility

    calm = returns_of(20, correlation=0)
    crashing = calm - 0.02 * (np.random.default_rng(1).random(1600) < 0.012)
    assert multiple(calm) == pytest.approx(2.665, rel=0.12)
    assert multiple(crashing) > 4.5
    fat = np.mean([multiple(returns_of(20, seed=seed, tails=4)) for seed in range(8)])
    assert fat == pytest.approx(stats.t(4).expect(lb=stats.t(4).ppf(0.99)) * 100 / 2**0.5, rel=0.15)


def test_positions_are_revalued_exactly():
    """Mirrored returns give a long and a short position the same tail in log returns."""
    wild = 15 * returns_of(1)[0]
    long = measure({"A": series(wild)}, held(A=1), 10)
    short = measure({"A": series(-wild)}, held(A=-1), 10)
    assert long.expected_shortfall < 1 < short.value_at_risk
    assert -np.log1p(-long.value_at_risk) == pytest.approx(np.log1p(short.value_at_risk), rel=0.15)


@pytest.mark.parametrize(("inverted", "sign"), [(False, 1), (True, -1)])
def test_a_currencys_return_adds_to_the_positions(inverted, sign):
    foreign = [Position(series="S00", value=1e6, fx="S01", fx_inverted=inverted)]
    pair = forecast_covariance({name: BASE[name] for name in ("S00", "S01")}, 1).matrix
    found = measure(BASE, foreign)
    assert found.volatility == pytest.approx(1e6 * np.sqrt([1, sign] @ pair @ [1, sign]))
    joined = measure({"A": series(RETURNS[0] + sign * RETURNS[1])}, held(A=1e6))
    assert found.value_at_risk == pytest.approx(joined.value_at_risk, rel=0.15)


def test_trades_add_to_positions_or_open_them():
    book = [Position(series="S00", value=5, fx="S01")]
    assert with_trades(book, {"S00": -2, "S02": 7}) == [
        Position(series="S00", value=3, fx="S01"),
        Position(series="S02", value=7),
    ]


def test_weights_may_sum_to_zero_and_positions_may_cancel():
    assert measure(BASE, held(S00=1e6, S01=-1e6)).volatility == pytest.approx(11_000, rel=0.3)
    risk = portfolio_risk(BASE, held(S00=1e6) + held(S00=-1e6), [1], [0.99])
    assert (risk.measures[0].volatility, risk.measures[0].expected_shortfall) == (0, 0)
    assert not risk.contributions.any()


def test_an_answer_is_deterministic_and_sees_nothing_after_its_day():
    day, altered = weekdays(1600)[1200].item(), RETURNS.copy()
    altered[:, 1201:] *= -9
    first, second = (
        portfolio_risk(samples, BOOK, [1, 10], [0.99], day)
        for samples in (BASE, samples_of(altered))
    )
    assert (first.as_of, first.measures) == (day, second.measures)
    assert np.array_equal(first.contributions, second.contributions)


def test_a_short_history_assumes_its_tail_and_says_so():
    risk = portfolio_risk(samples_of(RETURNS[:, :80]), BOOK, [1, 30], [0.99])
    assert codes(risk) == ["assumed_tail", "long_horizon"]


def test_an_unknown_series_and_an_empty_book_are_refused():
    with pytest.raises(InputError, match="'EUR' has no data"):
        measure(BASE, [Position(series="S00", value=1, fx="EUR")])
    with pytest.raises(InputError, match="no positions"):
        measure(BASE, [])


@pytest.mark.parametrize("days", [80, 1600])
@pytest.mark.parametrize("side", [1, -1])
def test_a_lone_positions_loss_is_that_of_its_log_return_at_any_size(days, side):
    returns = side * returns_of(1, days, tails=5)[0]
    tiny, wild = (measure({"A": series(k * returns)}, held(A=side), 10) for k in (1e-3, 8))
    exact = -side * np.expm1(-side * 8e3 * np.array([tiny.value_at_risk, tiny.expected_shortfall]))
    assert wild.value_at_risk == pytest.approx(exact[0], rel=0.002)
    assert wild.expected_shortfall == pytest.approx(exact[1], rel=0.05)


def test_a_hedge_of_log_returns_still_loses_on_large_moves():
    returns, noise = 3 * returns_of(2, correlation=0)
    samples = {"A": series(returns), "B": series(2 * returns + noise / 100)}
    found = measure(samples, held(A=2e6, B=-1e6))
    assert found.value_at_risk == pytest.approx(1e6 * (2.576 * 0.03) ** 2, rel=0.5)


def test_a_crash_leaves_a_lone_index_credible_figures():
    returns = returns_of(1, tails=5)[0]
    returns[-16:] = np.array([-3, -3, 0, -5, 0, 4, -3, 4, -3, -2, -8, 5, -5, -10, 8, -12]) / 100
    day, ten = (measure({"A": series(returns)}, held(A=1), horizon) for horizon in (1, 10))
    assert 0.04 < day.volatility < 0.07
    assert 0.2 < ten.value_at_risk < ten.expected_shortfall < 0.5


def test_the_gains_of_scenarios_are_exact_for_returns_of_any_size():
    sizes = np.append(np.geomspace(1e-12, 40, 2000), [0, 0.25, np.nextafter(0.25, 1)])
    returns = np.array([sizes, -sizes])
    for values in np.eye(2):
        exact = values @ np.expm1(returns)
        assert gains(values, returns) == pytest.approx(exact, rel=1e-15, abs=0)
    assert not gains(np.array([3e6, -3e6]), np.array([sizes, sizes])).any()
