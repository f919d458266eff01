import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.stattools import diebold_mariano_test

from engine.evaluation.comparisons import TESTS, run_test
from engine.evaluation.confidence_set import confidence_p_values
from engine.evaluation.losses import LOSSES, accuracy, loss_differential


def contest(seed=0, count=400, noises=(0.2, 0.25)):
    rng = np.random.default_rng(seed)
    truth = np.exp(rng.normal(-9, 0.5, count))
    actual, *forecasts = (truth * np.exp(rng.normal(0, noise, count)) for noise in (0.3, *noises))
    return actual, *forecasts


def test_scores_agree_with_their_definitions_and_statsmodels():
    actual, forecast, _ = contest()
    found, peer = accuracy(actual, forecast), sm.OLS(actual, sm.add_constant(forecast)).fit()
    ratio = actual / forecast
    assert [found.mz_intercept, found.mz_slope, found.mz_r2] == pytest.approx(
        [*peer.params, peer.rsquared], rel=1e-9
    )
    assert found.rmse == pytest.approx(sm.tools.eval_measures.rmse(actual, forecast))
    assert found.mae == pytest.approx(sm.tools.eval_measures.meanabs(actual, forecast))
    assert found.mse / found.rmse**2 == pytest.approx(1)
    assert found.qlike == pytest.approx(np.mean(ratio - np.log(ratio) - 1))
    assert found.reason is None


def test_a_zero_outcome_has_no_qlike_but_models_can_still_be_compared_on_it():
    actual, forecast, rival = contest()
    gap = accuracy(actual, forecast).qlike - accuracy(actual, rival).qlike
    assert loss_differential("qlike", actual, forecast, rival).mean() == pytest.approx(gap)
    actual[7] = 0
    assert accuracy(actual, forecast).qlike is None
    assert "zero" in accuracy(actual, forecast).reason
    assert np.all(np.isfinite(loss_differential("qlike", actual, forecast, rival)))


def test_a_constant_forecast_has_no_regression():
    found = accuracy(contest()[0], np.full(400, 1e-4))
    assert found.mz_r2 is None
    assert "Mincer" in found.reason


@pytest.mark.parametrize(("horizon", "lags"), [(1, 8), (5, 8), (10, 9), (66, 65)])
@pytest.mark.parametrize(("loss", "criterion"), [("squared", "mse"), ("absolute", "mae")])
def test_diebold_mariano_agrees_with_the_default_of_statsmodels(horizon, lags, loss, criterion):
    series = contest()
    peer = diebold_mariano_test(*series, criterion=criterion, harvey_adj=True, horizon=horizon)
    found = run_test("diebold_mariano", loss_differential(loss, *series), horizon)
    assert (found.statistic, found.p_value) == pytest.approx((peer.statistic, peer.pvalue))
    assert found.lags == lags


def test_the_stated_lags_reproduce_diebold_mariano_on_an_overlapping_proxy():
    series = contest()
    found = run_test("diebold_mariano", loss_differential("squared", *series), 5, shared_days=10)
    peer = diebold_mariano_test(*series, harvey_adj=True, horizon=5, lags=14)
    assert (found.lags, found.statistic) == (14, pytest.approx(peer.statistic))


@pytest.mark.parametrize(("count", "lags"), [(100, 9), (200, 12), (400, 18)])
def test_giacomini_white_beyond_one_day_agrees_with_a_newey_west_form(count, lags):
    d = 1e4 * loss_differential("absolute", *contest(count=count))
    moments = np.column_stack([d[10:], d[10:] * d[:-10]])
    total = moments.sum(axis=0)
    expected = total @ np.linalg.solve(S_hac_simple(moments, nlags=lags), total)
    found = run_test("giacomini_white", d, 10)
    assert (found.lags, found.statistic) == (lags, pytest.approx(expected))


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize(("count", "horizon"), [(30, 10), (123, 10), (250, 22), (250, 66)])
def test_a_model_that_is_far_worse_every_day_is_never_reported_as_a_tie(name, count, horizon):
    found = run_test(name, np.random.default_rng(0).normal(1, 0.1, count), horizon)
    if count >= 10 * horizon or name == "diebold_mariano":
        assert found.p_value < 0.05
    else:
        assert "Too few" in found.reason if found.p_value is None else found.p_value < 0.05


def test_one_day_giacomini_white_is_n_times_an_uncentred_r_squared():
    d = 1e4 * loss_differential("absolute", *contest())
    peer = sm.OLS(np.ones(399), np.column_stack([d[1:], d[1:] * d[:-1]])).fit()
    found = run_test("giacomini_white", d, 1)
    assert found.statistic == pytest.approx(399 - peer.ssr)
    assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, 2))


def test_unconditional_giacomini_white_agrees_with_a_newey_west_ratio():
    d = loss_differential("qlike", *contest())
    expected = d.sum() ** 2 / S_hac_simple(d, nlags=8)[0, 0]
    assert run_test("giacomini_white_unconditional", d, 1).statistic == pytest.approx(expected)


def test_the_sign_test_has_the_published_form_and_leaves_out_ties():
    found = run_test("sign", np.repeat([3.0, -0.1, 0], [60, 40, 25]), 1)
    assert found.statistic == pytest.approx((60 - 50) / np.sqrt(25))
    assert found.p_value == pytest.approx(2 * stats.norm.sf(2))


@pytest.mark.parametrize("horizon", [1, 5, 10])
def test_every_test_holds_its_size_and_has_power(horizon):
    rng = np.random.default_rng(horizon)
    size, power = dict.fromkeys(TESTS, 0), dict.fromkeys(TESTS, 0)
    for draw in range(1000):
        first, second = (
            np.abs(np.convolve(rng.standard_normal(1000), np.ones(horizon), "valid")) for _ in "ab"
        )
        for name in TESTS:
            size[name] += run_test(name, first - second, horizon).p_value < 0.05
            if draw < 50:
                power[name] += run_test(name, first - 1.6 * second, horizon).p_value < 0.05
    # Three standard errors of 1,000 draws around 5% are ±21.
    assert 29 <= size.pop("giacomini_white") <= 71
    assert all(29 <= count <= 85 for count in size.values()), size
    assert min(power.values()) >= 45


@given(st.floats(-12, 6), st.sampled_from(list(LOSSES)), st.sampled_from(list(TESTS)))
def test_no_test_depends_on_scale(exponent, loss, name):
    series = np.array(contest())
    base, scaled = (
        run_test(name, loss_differential(loss, *values), 3)
        for values in (series, series * 10**exponent)
    )
    assert scaled.statistic == pytest.approx(base.statistic, rel=1e-8)


@pytest.mark.parametrize("name", TESTS)
def test_identical_models_and_too_few_forecasts_give_a_reason(name):
    actual, forecast, rival = contest()
    same = run_test(name, loss_differential("squared", actual, forecast, forecast * (1 + 1e-13)), 1)
    few = run_test(name, loss_differential("squared", actual, forecast, rival)[:15], 22)
    assert (same.p_value, few.p_value) == (None, None)
    assert "identical" in same.reason
    assert "Too few" in few.reason


@pytest.mark.parametrize("name", TESTS)
def test_a_differential_whose_equal_weight_variance_is_negative_is_still_tested(name):
    d = np.tile([1.0, -1.0], 60) + np.random.default_rng(0).normal(0, 0.3, 120)
    centred = d - d.mean()
    assert centred @ centred + 2 * sum(centred[k:] @ centred[:-k] for k in range(1, 10)) < 0
    assert 0 <= run_test(name, d, 10).p_value <= 1


def test_a_constant_differential_has_no_t_ratio():
    for name in ("diebold_mariano", "giacomini_white"):
        assert "varies too little" in run_test(name, np.full(50, 1e-10), 1).reason


def test_the_confidence_set_is_that_of_arch_at_any_scale_and_with_a_repeated_model():
    from arch.bootstrap import MCS

    actual, *forecasts = contest(noises=(0.2, 0.22, 0.6))
    peer = MCS(((actual - forecasts) * 1e4).T ** 2, size=0.1, seed=3)
    peer.compute()
    expected = peer.pvalues["Pvalue"].sort_index().tolist()
    assert expected[2] < 0.01
    repeated = np.array([*forecasts, forecasts[1]])
    for scale in (1, 1e-6):
        found = confidence_p_values("squared", scale * actual, scale * repeated, 1, 3)
        assert found == [*expected, expected[1]]


def test_a_model_that_always_loses_by_the_same_amount_leaves_the_set():
    forecasts = np.array([np.full(64, 2.0), np.full(64, 3.0)])
    assert confidence_p_values("absolute", np.ones(64), forecasts, 1, 0) == [1, 0]
