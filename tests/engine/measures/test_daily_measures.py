import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.measures.overnight import START_UP_DAYS, whole_day_variance
from engine.measures.ranges import range_variance
from tests.support.overnight import hansen_lunde_weights

NAN = math.nan
PRICE = st.sampled_from([NAN, 0.0, 99.0, 100.0, 100.5, 103.0])


def ranges(*days, estimator="garman_klass"):
    return range_variance(*np.array(days, dtype=float).reshape(-1, 4).T, estimator)


def nights_and_days(count=400):
    rng = np.random.default_rng(0)
    level = 1e-4 * rng.lognormal(0, 0.5, count)
    return np.sqrt(0.3 * level) * rng.standard_normal(count), level * rng.gamma(20, 0.05, count)


@pytest.mark.parametrize("estimator", ["garman_klass", "parkinson"])
def test_range_finds_the_variance_of_brownian_motion(estimator):
    steps = np.random.default_rng(0).standard_normal((2000, 2000)) * math.sqrt(1e-4 / 2000)
    prices = 100 * np.exp(np.cumsum(steps, axis=1))
    result = range_variance(prices[:, 0], prices.max(1), prices.min(1), prices[:, -1], estimator)
    # Discrete trading misses the true extremes, which costs about 4% here.
    assert result.variance.mean() == pytest.approx(0.97e-4, rel=0.04)


def test_garman_klass_by_hand():
    expected = 0.5 * math.log(104 / 99) ** 2 - 0.3862943611 * math.log(1.02) ** 2
    assert ranges((100, 104, 99, 102)).variance[0] == pytest.approx(expected, rel=1e-9)


def test_parkinson_stands_in_for_an_open_that_cannot_be_trusted():
    days = [(100, 104, 99, 102), (102, 104, 99, 101), (103, 104, 99, 103), (NAN, 104, 99, 100)]
    result = ranges(*days, (90, 104, 99, 100), (101, 104, 99, NAN))
    assert result.stale_open.tolist() == [False, True, True, True, False, False]
    assert result.outside_range.tolist() == [False, False, False, False, True, True]
    np.testing.assert_allclose(result.variance[1:], math.log(104 / 99) ** 2 / math.log(16))


def test_a_day_without_a_range_has_no_variance():
    result = ranges((100, 100, 100, 100), (100, 99, 101, 100), (100, NAN, 99, 100))
    assert np.isnan(result.variance).all()
    assert result.zero_range.tolist() == [True, True, False]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(PRICE, PRICE, PRICE, PRICE), max_size=6))
def test_a_range_variance_is_positive_or_missing_and_needs_only_the_day_before(days):
    variance = ranges(*days).variance
    assert np.all(np.isnan(variance) | ((variance > 0) & (variance < 1)))
    np.testing.assert_array_equal(ranges(*days[-2:]).variance[-1:], variance[-1:])


def test_each_day_has_the_published_weights_of_earlier_days_only():
    night, day = nights_and_days()
    night[0] = NAN
    result = whole_day_variance(night, day)
    first = START_UP_DAYS + 1
    assert result.plain_sum.tolist() == [row < first for row in range(len(day))]
    np.testing.assert_array_equal(result.variance[:first], (night**2 + day)[:first])
    for row in (first, 200, 399):
        weights = hansen_lunde_weights(night[:row], day[:row])
        expected = np.dot(weights, [night[row] ** 2, day[row]]), weights[1]
        found = result.variance[row], result.trading_weight[row]
        assert found == pytest.approx(expected, rel=1e-10, abs=0)


def test_weighted_days_keep_the_mean_of_the_plain_sum_and_vary_less():
    night, day = nights_and_days(4000)
    weighted, plain = whole_day_variance(night, day).variance, night**2 + day
    assert weighted.mean() == pytest.approx(plain.mean(), rel=0.01)
    assert weighted.std() < plain.std()


def test_a_market_that_never_closes_keeps_its_realized_variance():
    _, day = nights_and_days()
    np.testing.assert_array_equal(whole_day_variance(np.zeros_like(day), day).variance, day)
