import datetime as dt

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from engine.basics import InputError, no_progress
from engine.estimation.tsay import tsay_test
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.return_shocks import partial_moments
from engine.models.setar.mean import SetarRows
from engine.models.setar.spec import SetarTgarchSpec
from engine.models.sv.spec import SetarThsvSpec
from tests.support.data import reference_sample, simulated_sample
from tests.support.threshold_sv import returns_sample, setar_days, setar_sample, table, tgarch_step

MEAN = [[0.001, 0.3, -0.2], [-0.001, -0.2]]
DYNAMICS = [[4e-6, 0.14, 0.88], [3e-6, 0.05, 0.82]]


def tgarch_sample(days, nu=None, threshold=0.0, seed=1):
    return setar_sample(MEAN, threshold, nu, tgarch_step(DYNAMICS), days, seed)


def plain_aic(rows, order):
    ssr = sm.OLS(rows.response, rows.design[:, : order + 1]).fit().ssr
    return len(rows.response) * np.log(ssr / len(rows.response)) + 2 * (order + 1)


def test_the_search_minimises_aic_over_thresholds_and_orders():
    sample = tgarch_sample(230)
    rows = SetarRows.of(sample.log_return, 2).standardized()

    def best_at(threshold):
        sides = rows[rows.trigger < threshold], rows[rows.trigger >= threshold]
        aics = np.array([[plain_aic(side, order) for order in range(3)] for side in sides])
        return aics.min(axis=1).sum(), threshold, tuple(aics.argmin(axis=1))

    _, threshold, orders = min(map(best_at, np.sort(rows.trigger)[30:-29]))
    result = fit(SetarThsvSpec(threshold=None, max_order=2), sample)
    assert (result.fitted.model.mean.threshold, result.fitted.model.mean.orders) == (
        threshold,
        orders,
    )
    (profile,) = result.description.profiles
    assert profile.thresholds[np.argmax(profile.values)] == threshold

    low = rows[rows.trigger < threshold]
    peer = sm.OLS(low.response, low.design[:, : orders[0] + 1]).fit(cov_type="HC0")
    found = result.description.parameters[: orders[0] + 1]
    np.testing.assert_allclose([row.estimate for row in found], peer.params)
    np.testing.assert_allclose([row.std_error for row in found], peer.bse)


def test_rows_are_divided_by_a_volatility_that_sees_no_later_day():
    returns = tgarch_sample(400).log_return.copy()
    returns[300] = -0.2
    squares = returns[1:] ** 2
    variance, scales = np.average(squares[:250], weights=0.94 ** np.arange(250)), []
    for square in squares:
        scales.append(np.sqrt(max(variance, square / 16)))
        variance = 0.94 * variance + 0.06 * square
    rows = SetarRows.of(returns, 1).standardized()
    np.testing.assert_allclose(1 / rows.design[:, 0], scales / stats.gmean(scales), rtol=1e-5)
    np.testing.assert_allclose(rows.response / rows.design[:, 0], returns[1:])


def test_a_crash_at_the_end_barely_moves_the_mean():
    returns = tgarch_sample(500).log_return
    crashed = returns_sample(np.append(returns, [-0.05, -0.2, 0.05, 0.09, -0.04, 0, -0.08]))
    spec = SetarThsvSpec(orders=(2, 1))
    before, after = (table(fit(spec, s).description) for s in (returns_sample(returns), crashed))
    for key in [("mu", 0), ("ar_1", 0), ("ar_2", 0), ("mu", 1), ("ar_1", 1)]:
        assert abs(after[key].estimate - before[key].estimate) < 1.5 * before[key].std_error, key


def test_the_weights_keep_clustered_volatility_from_passing_for_a_threshold():
    step = tgarch_step([[1.5e-6, 0.17, 0.89], [1.5e-6, 0.02, 0.89]])
    days = setar_days([[0], [0]], 0, 7, [0], np.full(1500, 1e-4), step, 1500, seed=0)
    p_values = []
    for returns in np.transpose([day[0] for day in days]):
        for rows in (plain := SetarRows.of(returns, 5), plain.standardized()):
            p_values.append(stats.f.sf(*tsay_test(rows.design, rows.response, rows.trigger)))
    unweighted, weighted = np.mean(np.reshape(p_values, (-1, 2)) < 0.05, axis=0)
    assert (unweighted, weighted) == pytest.approx((0.7, 0.1), abs=0.03)


@pytest.mark.parametrize("spec", [SetarTgarchSpec(), SetarThsvSpec()], ids=lambda spec: spec.type)
def test_few_draws_give_a_cheaper_forecast_of_the_same_sum(spec):
    sample = tgarch_sample(800)
    fitted = fit(spec, sample).fitted
    few, many = (fitted.forecast(sample, 22, Method(draws=n)).variance.sum() for n in (256, 20_000))
    assert few != many
    assert few == pytest.approx(many, rel=0.02)


def test_the_search_finds_the_true_threshold_and_orders():
    sample = setar_sample(
        [[-0.004, 0.3, -0.3], [0.002, -0.3]], -0.004, None, lambda _, h, *__: h, 3000, seed=1
    )
    description = fit(SetarThsvSpec(threshold=None, max_order=2), sample).description
    assert description.threshold.values[0] == pytest.approx(-0.004, abs=2e-4)
    assert description.diagnostics["orders"] == [2, 1]
    assert description.diagnostics["tsay"]["p_value"] < 1e-6


@given(st.integers(0, 1000), st.integers(1, 4))
def test_tsays_statistic_equals_one_regression_for_each_row(seed, order):
    rows = SetarRows.of(np.random.default_rng(seed).standard_t(5, 90), order)
    arranged = np.argsort(rows.trigger)
    x, y, start = rows.design[arranged], rows.response[arranged], len(arranged) // 10 + order
    errors = []
    for row in range(start, len(y)):
        inverse = np.linalg.inv(x[:row].T @ x[:row])
        error = y[row] - x[row] @ inverse @ x[:row].T @ y[:row]
        errors.append(error / np.sqrt(1 + x[row] @ inverse @ x[row]))
    peer = sm.OLS(errors, x[start:]).fit().f_test(np.eye(order + 1))
    expected = (peer.fvalue, peer.df_num, peer.df_denom)
    assert tsay_test(rows.design, rows.response, rows.trigger) == pytest.approx(expected, rel=1e-6)


def test_tsays_test_has_its_nominal_size():
    random, p_values = np.random.default_rng(0), []
    for _ in range(400):
        rows = SetarRows.of(random.standard_normal(300), 2)
        p_values.append(stats.f.sf(*tsay_test(rows.design, rows.response, rows.trigger)))
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("nu", [None, 3.5])
def test_partial_moments_equal_integrals(nu):
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    limits = np.array([-1.5, 0.4])
    expected = [law.cdf(limits), [law.expect(np.square, ub=limit) for limit in limits]]
    np.testing.assert_allclose(partial_moments(limits, nu), expected, rtol=1e-6)


def plain_log_densities(theta, returns, nu):
    """Orders (1, 0) and a threshold of zero; days of zero return are stale."""
    mu_low, ar, mu_high, *dynamics = theta
    variance, residual, found = np.var(returns[1:][returns[1:] != 0]), None, []
    for before, now in zip(returns[:-1].tolist(), returns[1:].tolist(), strict=True):
        omega, alpha, beta = dynamics[:3] if before < 0 else dynamics[3:6]
        if residual is not None:
            variance = omega + alpha * residual**2 + beta * variance
        residual = now - (mu_low + ar * before if before < 0 else mu_high) if now else None
        if now:
            found.append((residual, np.sqrt(variance)))
    residuals, scales = np.transpose(found)
    if nu:
        return stats.t.logpdf(residuals, theta[-1], scale=scales * np.sqrt(1 - 2 / theta[-1]))
    return stats.norm.logpdf(residuals, scale=scales)


@pytest.mark.parametrize(("nu", "stale"), [(None, 0), (6, 0.1)])
def test_tgarch_is_the_maximum_of_a_plain_likelihood_with_its_sandwich_errors(nu, stale):
    dynamics = tgarch_step([[2e-5, 0.25, 0.7], [2e-5, 0.2, 0.5]])
    returns = setar_sample([[0, 0.2], [0]], 0, nu, dynamics, 1500, 2).log_return
    returns = returns
    spec = SetarTgarchSpec(distribution="t" if nu else "normal", max_order=1, orders=(1, 0))
    description = fit(spec, returns_sample(returns)).description
    theta, errors = np.transpose([(p.estimate, p.std_error) for p in description.parameters])

    def daily(shift):
        return plain_log_densities(theta + shift * errors, returns, nu)

    origin = np.zeros(len(theta))
    assert description.statistics.log_likelihood == pytest.approx(daily(origin).sum(), abs=1e-7)
    scores = approx_fprime(origin, daily, 1e-4, centered=True)
    assert np.abs(scores.sum(axis=0)).max() < 1e-3
    bread = np.linalg.inv(approx_hess(origin, lambda shift: daily(shift).sum(), 1e-3))
    np.testing.assert_allclose(np.diag(bread @ scores.T @ scores @ bread), 1, rtol=1e-2)


@pytest.mark.parametrize("nu", [None, 7])
def test_tgarch_recovers_its_parameters(nu):
    spec = SetarTgarchSpec(distribution="t" if nu else "normal", orders=(2, 1))
    found = table(fit(spec, tgarch_sample(6000, nu)).description)
    truth = [*MEAN[0], *MEAN[1], *DYNAMICS[0], *DYNAMICS[1], *[nu] * bool(nu)]
    for (key, row), value in zip(found.items(), truth, strict=True):
        assert abs(row.estimate - value) < 3 * row.std_error, key
    assert found["alpha", 0].std_error < 0.025


@pytest.mark.parametrize(("nu", "threshold"), [(None, 0), (8, -0.004), (8, 0.003)])
def test_tgarch_forecasts_are_the_expectations_of_a_plain_simulation(nu, threshold):
    returns = tgarch_sample(1500, nu, threshold).log_return
    returns = np.append(returns, -0.04)
    sample = returns_sample(returns)
    spec = SetarTgarchSpec(distribution="t" if nu else "normal", threshold=threshold, max_order=2)
    model = spec.estimate(sample, None, no_progress)
    residuals, variances = model.filtered(returns)
    step = tgarch_step(model.dynamics)
    first = np.full(100_000, step(0, variances[-1], residuals[-1], None))
    mean = model.mean.coefficients
    days = setar_days(mean, threshold, model.nu, returns[:-3:-1], first, step, 40, 1)
    total, moments = 0, []
    for _, variances, regime in days:
        total = total + variances
        moments.append((total.mean(), stats.sem(total), regime.mean()))
    expected, error, high_chance = np.transpose(moments)
    for method in (Method(), Method(simulate=True, draws=5000)):
        paths = model.paths(sample, np.array([1500]), 40, method)
        assert np.all(np.abs(np.cumsum(paths.variance) - expected) < 3 * error + 0.002 * expected)
        np.testing.assert_allclose(paths.regime_probabilities[0, :, 1], high_chance, atol=0.015)


def test_without_lags_the_persistence_is_the_regimes_average():
    model = SetarTgarchSpec(max_order=0).estimate(tgarch_sample(800), None, no_progress)
    assert model.persistence() == pytest.approx(np.sum(np.array(model.dynamics)[:, 1:]) / 2, 1e-3)


def test_a_fit_on_the_crash_of_2020_stays_stationary_although_its_mean_tilts_the_regimes():
    sample = reference_sample("indices/SPX.csv").between(None, dt.date(2020, 3, 16))[-1000:]
    result = fit(SetarTgarchSpec(), sample)
    assert result.fitted.model.converged
    assert result.fitted.model.persistence_limit < 0.999
    assert result.description.diagnostics["persistence"] < 1
    assert any("persistence is at its limit" in text for text in result.description.warnings)
    paths = result.fitted.forecast(sample, 252)
    assert paths.warnings == ()
    assert paths.variance[0, -1] < paths.variance[0, 20]


def test_a_variance_that_can_die_out_is_flagged():
    step = tgarch_step([[2e-5, 0.1, 0.9], [0, 0.05, 0.85]])
    sample = setar_sample([[0], [0]], -0.004, None, step, 300, seed=3)
    warnings = fit(SetarTgarchSpec(threshold=-0.004, max_order=0), sample).description.warnings
    assert any("can die out" in text for text in warnings)


def test_options_and_data_that_cannot_work_are_refused():
    with pytest.raises(ValidationError, match="raise it to 20"):
        SetarTgarchSpec(orders=(20, 1))
    with pytest.raises(InputError, match=r"leaves 0 day\(s\) in regime 1"):
        fit(SetarTgarchSpec(threshold=0.5), simulated_sample())
    with pytest.raises(InputError, match="follows exactly"):
        fit(SetarThsvSpec(), returns_sample(0.01 * (-1.0) ** np.arange(400)))
    with pytest.raises(InputError, match="besides 360 with stale"):
        fit(SetarTgarchSpec(), returns_sample(0.01 * (np.arange(400) % 10 == 0)))
