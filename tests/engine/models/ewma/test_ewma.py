import numpy as np
import pytest
from arch.data import sp500
from arch.univariate import EWMAVariance, ZeroMean
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from engine import Sample, fit, parse_spec
from tests.support.contract import check_contract
from tests.support.data import simulated_sample, weekdays


def ewma(returns, **options):
    sample = Sample.of(weekdays(len(returns)), log_return=returns)
    return fit(parse_spec({"type": "ewma", **options}), sample)


def test_the_contract():
    check_contract(parse_spec({"type": "ewma"}))


@pytest.mark.parametrize("options", [{}, {"decay": 0.97}])
def test_variances_and_forecasts_agree_with_arch(options):
    returns = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    process = EWMAVariance(options.get("decay", 0.94))
    peer = ZeroMean(100 * returns, volatility=process).fit(disp="off")
    result = ewma(returns, **options)
    # arch starts from the first 75 days alone, which is forgotten within four years.
    np.testing.assert_allclose(result.description.residuals[1000:], peer.std_resid[1000:], 1e-10)
    expected = peer.forecast(horizon=10).variance.to_numpy() / 1e4
    np.testing.assert_allclose(result.fitted.forecast(result.days, 10).variance, expected, 1e-10)
    if not options:
        in_percent = result.description.statistics.log_likelihood - len(returns) * np.log(100)
        assert in_percent == pytest.approx(peer.loglikelihood, abs=0.05)


@given(st.floats(0.01, 0.999), st.floats(1e-2, 1e2), st.integers(30, 200))
def test_the_recursion_matches_a_plain_loop_in_any_unit(decay, unit, count):
    returns = simulated_sample(200).log_return[:count]
    weights = [decay**day for day in range(count)]
    variance = sum(w * r**2 for w, r in zip(weights, returns, strict=True)) / sum(weights)
    for value in returns:
        variance = decay * variance + (1 - decay) * value**2
    result = ewma(unit * returns, decay=decay)
    found = result.fitted.forecast(result.days, 2).variance
    np.testing.assert_allclose(found, unit**2 * variance, rtol=1e-10)


@pytest.mark.parametrize("decay", [0, 1, -0.5, 94])
def test_a_decay_outside_zero_and_one_is_refused(decay):
    with pytest.raises(ValidationError, match="decay"):
        parse_spec({"type": "ewma", "decay": decay})
