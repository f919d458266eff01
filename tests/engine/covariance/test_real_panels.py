from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.basics import InputError
from engine.covariance.forecast import forecast_covariance
from engine.covariance.panel import MAX_MEMBERS
from engine.portfolio.risk import portfolio_risk
from tests.support.data import reference_path
from tests.support.notices import codes
from tests.support.panels import (
    held,
    measure,
    returns_of,
    samples_of,
    series,
    volatilities_and_correlations,
    weekdays,
    without,
)

DAYS = 1600
RETURNS = returns_of()
BASE = samples_of(RETURNS)


def message(result, code):
    return next(notice.message for notice in result.notices if notice.code == code)


def some_days(share, seed=1):
    return np.random.default_rng(seed).random(DAYS) < share


def test_a_known_covariance_is_found_without_notices():
    found = [volatilities_and_correlations(samples_of(returns_of(seed=s))) for s in range(12)]
    assert np.mean([volatilities for volatilities, _ in found]) == pytest.approx(0.01, rel=0.04)
    pairs = np.array([matrix[np.triu_indices(5, 1)] for _, matrix in found])
    assert pairs.mean() == pytest.approx(0.4, abs=0.04)
    assert not forecast_covariance(BASE, 1).notices


def test_the_order_asked_in_only_permutes_the_matrix():
    backwards = forecast_covariance(dict(reversed(BASE.items())), 5)
    assert backwards.series == tuple(reversed(BASE))
    assert np.array_equal(backwards.matrix[::-1, ::-1], forecast_covariance(BASE, 5).matrix)


def test_a_late_member_does_not_cut_the_others_history():
    late = BASE | {"S04": BASE["S04"][-30:]}
    whole, found = (volatilities_and_correlations(samples) for samples in (BASE, late))
    assert found[0][:4] == pytest.approx(whole[0][:4], rel=0.05)
    assert found[1][:4, :4] == pytest.approx(whole[1][:4, :4], abs=0.04)
    assert found[0][4] > 0.01
    assert message(forecast_covariance(late, 1), "short_history").startswith("S04:")


@pytest.mark.parametrize("days", [0, 1, 3])
def test_a_member_without_history_is_named_and_counts_for_much(days):
    result = forecast_covariance(BASE | {"NEW": BASE["S00"][DAYS - days :]}, 1)
    assert message(result, "member_without_history").startswith("NEW:")
    assert result.matrix[5, 5] > 2 * result.matrix[0, 0]


@pytest.mark.parametrize("carried", [False, True])
def test_a_delisted_or_halted_member_is_named_and_stays_risky(carried):
    stopped = series(without(RETURNS[4], np.arange(DAYS) >= DAYS - 80, carried))
    result = forecast_covariance(BASE | {"S04": stopped}, 1)
    assert message(result, "stale_member").startswith("S04:")
    assert 0.012 < result.matrix[4, 4] ** 0.5 < 0.02
    assert volatilities_and_correlations(BASE | {"S04": stopped})[1][0, 4] > 0.25
    assert ("stale_prices" in codes(result)) == carried


@pytest.mark.parametrize("carried", [False, True])
def test_holidays_do_not_lower_a_correlation(carried):
    returns = returns_of(2, correlation=0.8)
    gapped = [without(own, some_days(0.08, row), carried) for row, own in enumerate(returns)]
    whole, found = (volatilities_and_correlations(samples_of(r)) for r in (returns, gapped))
    assert found[1][0, 1] == pytest.approx(whole[1][0, 1], abs=0.03)
    assert found[0] == pytest.approx(whole[0], rel=0.1)


COPIES = {
    "whole": RETURNS[0],
    "late": np.where(np.arange(DAYS) < DAYS - 300, np.nan, RETURNS[0]),
    "very late": np.where(np.arange(DAYS) < DAYS - 40, np.nan, RETURNS[0]),
    "lacking returns": np.where(some_days(0.1), np.nan, RETURNS[0]),
    "lacking closes": without(RETURNS[0], some_days(0.1)),
    "with carried closes": without(RETURNS[0], some_days(0.03), carried=True),
}


@pytest.mark.parametrize("others", [0, 4])
@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("copy", COPIES)
def test_a_series_against_its_copy_is_a_near_perfect_hedge(copy, horizon, others):
    samples = BASE | {"COPY": series(COPIES[copy])}
    idle = dict.fromkeys(list(BASE)[1 : others + 1], 0)
    hedged = measure(samples, held(S00=1e6, COPY=-1e6, **idle), horizon)
    alone = measure(samples, held(S00=1e6), horizon)
    assert hedged.volatility < 0.05 * alone.volatility
    assert hedged.expected_shortfall < 0.05 * alone.expected_shortfall


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    members=st.integers(1, 40),
    days=st.sampled_from([1, 2, 5, 19, 21, 30, 70, 300]),
    missing=st.sampled_from([0, 0.05, 0.6]),
    zeros=st.sampled_from([0, 0.3, 0.9]),
    horizon=st.sampled_from([1, 10, 252]),
    seed=st.integers(0, 99),
)
def test_any_panel_gives_a_positive_definite_matrix(members, days, missing, zeros, horizon, seed):
    rng, returns = np.random.default_rng(seed), returns_of(members, days, seed, tails=3)
    returns[rng.random(returns.shape) < zeros] = 0
    returns[rng.random(returns.shape) < missing] = np.nan
    returns[-1], returns[0, -1] = returns[0], 0.01
    samples = samples_of(returns)
    matrix = forecast_covariance(samples, horizon).matrix
    assert np.array_equal(matrix, matrix.T)
    assert np.isfinite(np.linalg.cholesky(matrix)).all()
    values = dict(zip(samples, rng.normal(0, 1e6, members), strict=True))
    risk = portfolio_risk(samples, held(**values), [horizon], [0.99])
    (found,) = risk.measures
    assert 0 < found.value_at_risk <= found.expected_shortfall
    assert risk.contributions[0, :, 1].sum() == pytest.approx(found.value_at_risk)


def test_a_coins_weekend_belongs_to_monday():
    every_day = np.arange(weekdays(DAYS)[0], weekdays(DAYS)[-1] + 1)
    returns = 0.01 * np.random.default_rng(3).standard_normal(len(every_day))
    closes = np.cumsum(returns)[np.is_busday(every_day)]
    samples = {"COIN": series(returns, every_day), "FUND": series(np.diff(closes, prepend=0))}
    result = forecast_covariance(samples, 10)
    assert message(result, "weekends_folded").startswith("COIN:")
    volatilities, correlations = volatilities_and_correlations(samples, 10)
    assert correlations[0, 1] > 0.9
    assert volatilities == pytest.approx([0.01 * 14**0.5] * 2, rel=0.15)
    alone = forecast_covariance({"COIN": samples["COIN"]}, 10)
    assert (alone.matrix[0, 0] ** 0.5, alone.notices) == (pytest.approx(0.0316, rel=0.15), [])


def test_markets_that_all_trade_from_sunday_to_thursday_keep_their_days():
    shifted = {name: series(own.log_return, own.dates - 1) for name, own in BASE.items()}
    result = forecast_covariance(shifted, 10)
    assert result.matrix == pytest.approx(forecast_covariance(BASE, 10).matrix)
    assert not result.notices


def test_ten_days_join_markets_that_close_at_different_hours():
    halves = returns_of(1, 2 * DAYS + 1)[0]
    samples = samples_of([halves[:-1].reshape(-1, 2).sum(1), halves[1:].reshape(-1, 2).sum(1)])
    assert volatilities_and_correlations(samples)[1][0, 1] == pytest.approx(0.5, abs=0.12)
    assert volatilities_and_correlations(samples, 10)[1][0, 1] == pytest.approx(0.95, abs=0.03)


def test_ten_day_correlations_of_the_ten_indices_are_not_understated():
    files = sorted(reference_path("indices").iterdir())
    columns = {f.stem: pd.read_csv(f, index_col=0, parse_dates=True).log_return for f in files}
    samples = {name: series(own.to_numpy(), own.index.values) for name, own in columns.items()}
    table = pd.concat(columns, axis=1, sort=True).loc["2008":]
    found = np.mean(
        [volatilities_and_correlations(samples, 10, day.date())[1] for day in table.index[::100]], 0
    )
    # 2008 and 2020 own the plain sample. Scaling each day by its month takes them out.
    assert found.mean() < table.fillna(0).rolling(10).sum().corr().to_numpy().mean()
    table /= table.abs().rolling(21, center=True, min_periods=5).mean()
    shortfall = (table.fillna(0).rolling(10).sum().corr() - found).to_numpy()
    assert shortfall.mean() < 0
    assert shortfall.max() < 0.07
    assert (found - table.corr()).to_numpy().max() > 0.25


def test_a_spike_is_passed_over_and_its_caution_reaches_the_panel():
    spiked = RETURNS[2].copy()
    spiked[-3:-1] += [2.3, -2.3]
    result = forecast_covariance(BASE | {"S02": series(spiked)}, 1)
    assert result.matrix == pytest.approx(forecast_covariance(BASE, 1).matrix, rel=0.15)
    assert message(result, "bad_day").startswith("S02: A spike")


def test_a_split_that_was_not_adjusted_is_named_and_soon_forgotten():
    split = RETURNS[2].copy()
    split[-100] = -2.3
    samples = BASE | {"S02": series(split)}
    assert "S02" in message(
        forecast_covariance(samples, 1, weekdays(DAYS)[-100].item()), "extrapolation"
    )
    assert volatilities_and_correlations(samples)[0][2] < 0.013


def test_a_known_event_raises_only_its_members_variance():
    rows, jumpy = np.arange(DAYS % 63, DAYS, 63), RETURNS[0].copy()
    jumpy[rows] = 0.04 * np.random.default_rng(5).choice([-1, 1], len(rows))
    dates = weekdays(DAYS + 10)

    def forecast(next_event, horizon):
        events = {"earnings": np.append(dates[rows], dates[DAYS + next_event])}
        return forecast_covariance(BASE | {"S00": series(jumpy, events=events)}, horizon).matrix

    calm, due = forecast(5, 1), forecast(0, 1)
    assert calm[0, 0] == pytest.approx(1e-4, rel=0.4)
    assert due[0, 0] == pytest.approx(0.04**2, rel=0.4)
    assert due[1:] == pytest.approx(calm[1:])
    assert forecast(5, 10)[0, 0] == pytest.approx(9e-4 + 0.04**2, rel=0.3)


def test_an_event_after_a_holiday_is_tomorrows():
    dates = weekdays(DAYS + 5)
    member = replace(BASE["S00"], events={"earnings": dates[[DAYS + 1]]})
    knowing = replace(member, trading_days=np.delete(dates, DAYS))
    plain, raised = (forecast_covariance({"A": own}, 1).matrix[0, 0] for own in (member, knowing))
    assert raised == pytest.approx(4 * plain)


def test_weekly_returns_are_refused_as_unreliable():
    weekly = series(without(RETURNS[0], np.arange(DAYS) % 5 != 4))
    assert message(forecast_covariance(BASE | {"W": weekly}, 1), "sparse_member").startswith("W:")


def test_what_cannot_be_answered_is_refused():
    with pytest.raises(InputError, match="No member has a return"):
        forecast_covariance(BASE, 1, np.datetime64("2000-01-01").item())
    with pytest.raises(InputError, match=f"1 to {MAX_MEMBERS}"):
        forecast_covariance(dict.fromkeys(map(str, range(MAX_MEMBERS + 1)), BASE["S00"]), 1)


def test_a_currency_triangle_in_a_wide_book_stays_a_hedge():
    returns = returns_of(40)
    returns[2] = returns[0] - returns[1]
    samples = samples_of(returns)
    book = dict.fromkeys(samples, 0) | {"S00": 1e6, "S01": -1e6, "S02": -1e6}
    days = [day.item() for day in weekdays(DAYS)[-200::40]]
    found = [measure(samples, held(**book), as_of=day) for day in days]
    assert np.mean([each.volatility for each in found]) < 0.3 * 10_000
    assert max(each.value_at_risk for each in found) < 0.05 * 23_000


def test_a_lone_member_answers_a_fall_more_than_a_rise():
    def after(move):
        return volatilities_and_correlations(samples_of([np.append(RETURNS[0], move)]))[0][0]

    assert after(-0.04) > 1.1 * after(0.04) > 1.3 * after(0.01)
