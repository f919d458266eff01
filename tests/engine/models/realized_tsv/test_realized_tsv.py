from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from engine.basics import InputError, no_progress
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.realized_tsv.spec import RealizedTsvSpec
from tests.support.data import reference_sample, simulated_sample
from tests.support.threshold_sv import table, xu_by_optimiser, xu_log_densities, xu_samples

DESIGN_7 = [[-0.1, 0.8, 0.4, 0.1], [-0.3, 0.7, 0.5, -0.1]]


def estimates(result):
    return np.array([row.estimate for row in result.description.parameters])


def test_reference_figures_on_the_sp500():
    sample = reference_sample("spx_rv5_2003_2008.csv")
    searched = fit(RealizedTsvSpec(), sample).description
    fixed = fit(RealizedTsvSpec(threshold=0), sample).description
    to_percent = len(searched.residuals) * np.log(100)
    assert searched.threshold.values[0] == pytest.approx(-0.00805, abs=5e-6)
    assert searched.statistics.log_likelihood - to_percent == pytest.approx(-2771.1, abs=0.05)
    assert fixed.statistics.log_likelihood - to_percent == pytest.approx(-2782.4, abs=0.05)
    rho = [table(searched)["rho", regime].estimate for regime in (0, 1)]
    assert rho == pytest.approx([0.04, -0.21], abs=0.005)
    assert fixed.profiles == ()
    assert fixed.threshold.confidence_set is None


def test_the_search_maximises_the_likelihood_and_not_the_pooled_ssr():
    description = fit(RealizedTsvSpec(), reference_sample("indices/FTSE.csv")).description
    assert description.threshold.values[0] == pytest.approx(-0.00797, abs=5e-6)


def test_the_regression_is_the_maximum_of_the_papers_likelihood():
    (sample,) = xu_samples(DESIGN_7, -0.5, 600, 1, seed=1)
    result = fit(RealizedTsvSpec(threshold=-0.5), sample)
    found = xu_by_optimiser(sample, -0.5)
    np.testing.assert_allclose(estimates(result), found.x, atol=2e-4)
    assert result.description.statistics.log_likelihood == pytest.approx(-found.fun, abs=1e-4)


@given(st.integers(0, 1000), st.integers(0, 1), st.floats(0, 1))
def test_each_point_of_the_profile_is_the_likelihood_at_that_threshold(seed, lag, place):
    sample = simulated_sample(150, seed)
    description = fit(RealizedTsvSpec(trigger_lag=lag), sample).description
    (profile,) = description.profiles
    assert profile.values.max() == pytest.approx(description.statistics.log_likelihood)
    index = round(place * (len(profile.values) - 1))
    threshold = profile.thresholds[index]
    theta = estimates(fit(RealizedTsvSpec(threshold=threshold, trigger_lag=lag), sample))
    logs = np.log(sample.realized_variance)
    expected = xu_log_densities(theta, sample.log_return, logs, threshold, lag).sum()
    assert profile.values[index] == pytest.approx(expected)


@pytest.mark.parametrize("lag", [0, 1])
def test_recovers_the_threshold_and_the_parameters(lag):
    (sample,) = xu_samples(DESIGN_7, -0.5, 8000, 1, seed=2, lag=lag)
    result = fit(RealizedTsvSpec(trigger_lag=lag), sample)
    errors = np.array([row.std_error for row in result.description.parameters])
    assert np.all(np.abs(estimates(result) - np.ravel(DESIGN_7)) < 3 * errors)
    assert result.description.threshold.values[0] == pytest.approx(-0.5, abs=0.02)
    trigger = np.append(0, sample.log_return)[1 - lag : -1 - lag]
    assert np.array_equal(result.regimes.regime, trigger > result.description.threshold.values[0])


def test_standard_errors_are_the_sandwich_of_the_papers_likelihood():
    sample = simulated_sample(200)
    result = fit(RealizedTsvSpec(threshold=0), sample)
    returns, logs = sample.log_return, np.log(sample.realized_variance)

    def daily(theta):
        return xu_log_densities(theta, returns, logs, 0)

    theta = estimates(result)
    scores = approx_fprime(theta, daily, centered=True)
    bread = np.linalg.inv(approx_hess(theta, lambda theta: daily(theta).sum(), 1e-5))
    errors = [row.std_error for row in result.description.parameters]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), 1e-2)


@pytest.mark.parametrize("lag", [0, 1])
def test_forecasts_are_the_expectations_of_a_plain_simulation(lag):
    sample = simulated_sample(3000)
    result = fit(RealizedTsvSpec(threshold=-0.006, trigger_lag=lag), sample)
    origin, draws, random = int(np.argmin(sample.log_return)), 200_000, np.random.default_rng(1)
    shocks = sample.log_return / np.sqrt(sample.realized_variance)
    logs, shock = np.log(sample.realized_variance[origin]), shocks[origin]
    returns = [np.full(draws, sample.log_return[day]) for day in (origin - 1, origin)]
    expected = []
    for _ in range(12):
        low = returns[-1 - lag] <= -0.006
        const, persistence, sigma, rho = estimates(result).reshape(2, 4)[1 - low].T
        noise = np.sqrt(1 - rho**2) * random.standard_normal(draws)
        logs = const + persistence * logs + sigma * (rho * shock + noise)
        shock = random.choice(shocks, draws)
        returns.append(np.exp(logs / 2) * shock)
        expected.append([np.mean(np.exp(logs)), np.mean(np.exp(logs / 2)), np.mean(low)])
    variance, volatility, low_chance = np.transpose(expected)
    for method in (Method(), Method(simulate=True, draws=100_000)):
        paths = result.fitted.model.paths(sample, np.array([origin]), 12, method)
        np.testing.assert_allclose(paths.variance[0], variance, rtol=0.01)
        np.testing.assert_allclose(paths.volatility[0], volatility, rtol=0.005)
        np.testing.assert_allclose(paths.regime_probabilities[0, :, 0], low_chance, atol=0.005)


def test_a_regime_without_days_is_refused():
    with pytest.raises(InputError, match=r"leaves 0 day\(s\) in regime 0.*decimal"):
        RealizedTsvSpec(threshold=-0.8).estimate(simulated_sample(), None, no_progress)


def test_a_trigger_of_ties_is_refused():
    sample = simulated_sample()
    returns = np.where(np.arange(len(sample)) < 10, sample.log_return, 0)
    with pytest.raises(InputError, match="No threshold leaves"):
        fit(RealizedTsvSpec(), replace(sample, log_return=returns), repair=False)


def test_a_trending_variance_is_flagged_and_its_forecast_is_held():
    sample = simulated_sample(200)
    growing = sample.realized_variance**0.1 * np.exp(np.exp(np.arange(200) / 70) - 25)
    sample = replace(sample, realized_variance=growing)
    result = fit(RealizedTsvSpec(threshold=0), sample, repair=False)
    assert any("does not revert" in warning for warning in result.description.warnings)
    paths = result.fitted.forecast(sample, 252)
    assert paths.variance.max() == pytest.approx(2 * paths.variance[0, 0])
    assert "capped at twice" in paths.warnings[0]


def test_a_day_far_outside_the_fits_range_is_not_cut_in_silence():
    sample = simulated_sample(300)
    fitted = fit(RealizedTsvSpec(), sample).fitted
    assert fitted.forecast(sample, 1).warnings == ()
    gapped = replace(sample, log_return=np.append(sample.log_return[:-1], -2.0))
    assert "far outside the range" in fitted.forecast(gapped, 1).warnings[0]
