import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import pacf

from engine.estimation.residuals import LJUNG_BOX_LAGS, residual_diagnostics
from engine.inference.summary import summarize
from engine.sample import Sample
from tests.support.data import reference_sample, simulated_sample, weekdays


def of_returns(returns):
    return summarize(Sample.of(weekdays(len(returns)), log_return=returns))


def test_table_1_of_pypko():
    variables = summarize(reference_sample("spx_kernel.csv")[:3603]).variables[:5]
    # The paper prints two or three digits.
    assert [v.mean for v in variables] == pytest.approx([0.08, 8e-5, 1.2e-4, 9.3e-3, -9.65], 0.05)
    variances = [1.19, 1.5e-4, 7.5e-8, 3.8e-5, 1.08]
    assert [v.variance for v in variables] == pytest.approx(variances, 0.04)
    assert [round(v.skewness, 2) for v in variables] == [0, -0.15, 14.26, 3.32, 0.5]
    assert [round(v.kurtosis, 2) for v in variables] == [2.57, 10.24, 381.25, 24.58, 3.47]
    assert [round(test.p_value, 2) for test in variables[0].ljung_box] == [0.01, 0.08, 0.07]
    assert all(max(v.jarque_bera.p_value, v.arch_effect.p_value) < 0.005 for v in variables)


def test_correlations_start_at_lag_one():
    values = simulated_sample().realized_variance
    found = summarize(simulated_sample()).variables[2]
    centred = values - values.mean()
    assert found.autocorrelations[0] == pytest.approx(centred[1:] @ centred[:-1] / sum(centred**2))
    np.testing.assert_allclose(found.partial_autocorrelations, pacf(values, 100, "ywm")[1:])


def test_only_the_columns_that_exist_are_described_whatever_their_scale():
    returns = np.append(np.nan, simulated_sample().log_return)
    (base,), (tiny,) = of_returns(returns).variables, of_returns(1e-9 * returns).variables
    assert (base.name, base.n) == ("log_return", 700)
    assert tiny.dickey_fuller.statistic == pytest.approx(base.dickey_fuller.statistic)
    assert tiny.arch_effect.statistic == pytest.approx(base.arch_effect.statistic)


@pytest.mark.parametrize(
    ("returns", "reason"), [([0.01], "30 days"), ([0.01] * 99, "constant"), ([0] * 99, "constant")]
)
def test_short_or_constant_series_give_nulls(returns, reason):
    (variable,) = of_returns(returns).variables
    assert variable.mean == pytest.approx(returns[0])
    assert (variable.skewness, variable.dickey_fuller) == (None, None)
    assert reason in variable.reason


@given(st.lists(st.sampled_from([0, 0.01, -0.01, np.nan]), max_size=8), st.integers(1, 25))
def test_degenerate_series_never_give_nan(pattern, repeats):
    summary = of_returns(pattern * repeats)
    assert summary.n_obs == len(pattern) * repeats
    json.dumps(summary.model_dump(mode="json"), allow_nan=False)


def test_residual_diagnostics_agree_with_statsmodels_and_scipy():
    residuals = simulated_sample().log_return
    found = residual_diagnostics(residuals)
    assert found["skewness"] == pytest.approx(stats.skew(residuals))
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(residuals, fisher=False))
    for name, values in {"ljung_box": residuals, "ljung_box_squared": residuals**2}.items():
        ours = [[row["statistic"], row["p_value"]] for row in found[name]]
        np.testing.assert_allclose(ours, acorr_ljungbox(values, list(LJUNG_BOX_LAGS)), rtol=1e-9)


def test_residual_diagnostics_of_short_and_constant_residuals():
    assert [row["lag"] for row in residual_diagnostics(np.arange(8.0))["ljung_box"]] == [1, 5]
    flat = residual_diagnostics(np.zeros(50))
    assert (flat["skewness"], flat["ljung_box"]) == (None, [])
