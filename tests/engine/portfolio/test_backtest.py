import numpy as np
import pandas as pd
import pytest

from engine.basics import InputError
from engine.evaluation.design import Design
from engine.portfolio.backtest import backtest_portfolio, resolve
from engine.portfolio.positions import Position
from tests.support.notices import codes
from tests.support.panels import held, measure, returns_of, samples_of, series, weekdays, without

DATES = weekdays(1600).tolist()
DESIGN = Design(first_forecast=DATES[1560], horizons=(1, 10), risk_levels=(0.99,))


def figures(result, model, horizon):
    return next(f for f in result.risk_figures if (f.model, f.horizon) == (model, horizon))


def untidy():
    returns, days = returns_of(6, tails=5), np.arange(1600)
    returns[0, 1570:1572] += [2, -2]
    returns[1] = without(returns[1], (days >= 1575) & (days < 1583), carried=True)
    returns[2] = without(returns[2], days % 13 == 0)
    returns[3, :1565] = returns[4, 1580:] = np.nan
    samples = samples_of(returns)
    samples["S05"] = series(returns[5], events={"earnings": weekdays(1700)[::21]})
    every_day = np.arange(weekdays(1)[0], weekdays(1600)[-1] + 1)
    return samples | {"COIN": series(3 * returns_of(1, len(every_day), 7)[0], every_day)}


def test_each_origin_gives_what_was_served_on_that_day():
    samples = untidy()
    book = held(S00=2e6, S01=1e6, S02=-1e6, S03=1e6, S04=1e6, COIN=2e5)
    book.append(Position(series="S05", value=1e6, fx="S02", fx_inverted=True))
    result = backtest_portfolio(samples, book, DESIGN)
    assert "member_absent" in codes(result)
    for horizon in (1, 10):
        found = figures(result, "default", horizon)
        days = result.timeline.days.dates[found.origins].tolist()
        served = [measure(samples, book, horizon, as_of=day) for day in days]
        assert days == DATES[1559 : 1600 - horizon]
        assert found.value_at_risk == pytest.approx([m.value_at_risk for m in served], rel=1e-9)
        assert found.expected_shortfall == pytest.approx([m.expected_shortfall for m in served])


def test_losses_revalue_each_position_in_the_portfolios_currency():
    returns = returns_of(2)
    book = [Position(series="S00", value=-1e6, fx="S01", fx_inverted=True)]
    found = figures(backtest_portfolio(samples_of(returns), book, DESIGN), "default", 10)
    moves = pd.Series(returns[0] - returns[1]).rolling(10).sum()[1569:].to_numpy()
    assert found.loss == pytest.approx(1e6 * np.expm1(moves))


def test_the_baselines_are_the_textbooks():
    returns = returns_of(2)
    result = backtest_portfolio(samples_of(returns), held(S00=2e6, S01=-1e6), DESIGN)
    losses = pd.Series([-2e6, 1e6] @ np.expm1(returns))
    deviations = np.sqrt((losses**2).ewm(alpha=0.06).mean())[1559:1599].to_numpy()
    quantiles = losses.rolling(500).quantile(0.99)[1559:1599].to_numpy()
    assert figures(result, "historical", 1).value_at_risk == pytest.approx(quantiles)
    assert figures(result, "riskmetrics", 1).value_at_risk == pytest.approx(2.326348 * deviations)
    ten_days = figures(result, "riskmetrics", 10).expected_shortfall
    assert ten_days == pytest.approx(2.665214 * 10**0.5 * deviations[:31])
    assert {row.model for row in result.scores} == {"default", "historical", "riskmetrics"}
    assert [row.n for row in result.risk] == [40, 31] * 3


def test_a_design_is_resolved_or_refused_without_the_work():
    samples, book = samples_of(returns_of(2)), held(S00=1)
    design = resolve(samples, book, Design())
    assert (design.first_forecast, design.end) == (DATES[500], DATES[-1])
    assert resolve(samples, book, design) == design
    with pytest.raises(InputError, match="needs 60 days before"):
        resolve(samples, book, Design(first_forecast=DATES[20]))


def test_the_move_that_ends_a_halt_is_lost_whole_and_a_spike_is_named():
    returns = returns_of(1)[0]
    returns[1570:1585], returns[1585] = 0, -0.1
    returns[1590:1592] += [1, -1]
    result = backtest_portfolio({"A": series(returns)}, held(A=1), DESIGN)
    for model in ("default", "historical"):
        assert figures(result, model, 1).loss.max() == pytest.approx(-np.expm1(-0.1))
    assert {"member_absent", "damaged_member"} <= set(codes(result))
