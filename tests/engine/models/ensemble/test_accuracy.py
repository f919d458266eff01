import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from benchmarks.accuracy import qlike as protocol
from benchmarks.accuracy.risk import coverage, risk
from benchmarks.accuracy.rivals import leverage_har
from engine.basics import no_progress
from engine.models.ensemble.spec import EnsembleSpec
from tests.support.data import INDICES, simulated_sample


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_yardstick_is_a_direct_log_har_on_the_last_complete_rows(horizon):
    variance = simulated_sample(1130).realized_variance
    series = pd.Series(variance)
    x = sm.add_constant(np.log(pd.concat([series.rolling(n).mean() for n in (1, 5, 22)], axis=1)))
    y = np.log(series.rolling(horizon).mean().shift(-horizon))
    forecasts = protocol.yardstick(variance, horizon)
    assert len(forecasts) == 30 - horizon
    for origin in (1100, 1129 - horizon):
        rows = y.index[: origin - horizon + 1][-1000:]
        result = sm.OLS(y[rows], x.loc[rows]).fit()
        expected = horizon * np.exp(x.loc[origin] @ result.params + result.scale / 2)
        assert forecasts[origin - 1100] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_rival_adds_falls_and_expands_its_window(horizon):
    sample = simulated_sample(400)
    variance, returns = pd.Series(sample.realized_variance), pd.Series(sample.log_return)
    levels = [np.log(variance.rolling(n).mean()) for n in (1, 5, 22)]
    falls = [returns.rolling(n).mean().clip(upper=0) for n in (1, 5, 22)]
    x = sm.add_constant(pd.concat(levels + falls, axis=1))
    y = np.log(variance.rolling(horizon).mean().shift(-horizon))
    forecasts = leverage_har(sample.log_return, sample.realized_variance, horizon)
    for origin in (200, 399):
        result = sm.OLS(y[21 : origin - horizon + 1], x[21 : origin - horizon + 1]).fit()
        expected = horizon * np.exp(x.loc[origin] @ result.params + result.scale / 2)
        assert forecasts[origin] == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_beats_the_yardstick_on_the_reference_indices():
    runs = protocol.run_indices(EnsembleSpec())
    for indices in (INDICES, protocol.CONFIRMED_ON):
        ratios = protocol.mean_qlike_ratios(runs[index] for index in indices)
        assert np.all(ratios <= [0.87, 0.85, 0.83])
    assert np.max([protocol.qlike_ratios(each) for each in runs.values()]) < 0.95
    violations = risk(runs.values(), "violation_rate").mean(axis=0)
    assert np.all((violations > 0.008) & (violations < 0.0125))
    for field in ("observed", "observed_high_forecast"):
        np.testing.assert_allclose(coverage(runs.values(), field).mean(axis=0), 0.9, atol=0.02)


@pytest.mark.slow
def test_beats_the_yardstick_on_measures_that_its_design_never_saw():
    for sample in protocol.other_samples().values():
        assert np.all(protocol.qlike_ratios(protocol.run(EnsembleSpec(), sample)) < 0.95)


def test_a_year_of_history_beats_the_yardstick():
    run = protocol.run(EnsembleSpec(), protocol.index_sample("IBEX"), window=250, refit_every=20)
    assert np.all(protocol.qlike_ratios(run) < 0.95)


def test_is_nearly_unbiased_on_the_reference_indices():
    spec, biases = EnsembleSpec(), []
    for index in INDICES:
        days = protocol.index_sample(index)
        origins = np.arange(protocol.FIRST_ORIGIN, len(days) - 10)
        first = spec.estimate(days[: origins[0] + 1], None, no_progress)
        paths = spec.rolling(days, 0 * origins, origins, 10, first, no_progress).paths
        actual = days.realized_variance[origins[:, None] + np.arange(1, 11)]
        biases.append([np.mean(actual / paths.variance), np.mean(actual**0.5 / paths.volatility)])
    # Unforeseen jumps put the variance about 2% low, and leave the volatility alone.
    assert np.all(np.abs(np.mean(biases, axis=0) - 1) < [0.03, 0.01])
    np.testing.assert_allclose(biases, 1, atol=0.1)
