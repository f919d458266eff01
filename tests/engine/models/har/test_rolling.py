from dataclasses import replace

import numpy as np
import pytest

from engine.basics import InputError, no_progress
from engine.models.base import Method
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from tests.support.contract import rewritten_after
from tests.support.data import simulated_sample
from tests.support.har import SCALES, paper_sample


def roll(spec, days, starts, origins, steps=10):
    first = spec.estimate(days[starts[0] : origins[0] + 1], None, no_progress)
    pinned = spec.pinned(first)
    return pinned, pinned.rolling(days, starts, origins, steps, first, no_progress)


def assert_equals_refitting(spec, days, starts, origins):
    pinned, rolling = roll(spec, days, starts, origins)
    failures = 0
    for index, (start, origin) in enumerate(zip(starts, origins, strict=True)):
        try:
            model = pinned.estimate(days[start : origin + 1], None, no_progress)
        except InputError:
            failures += 1
        expected = model.paths(days, np.array([origin]), 10, Method())
        for name in ("volatility", "variance", "regime_probabilities"):
            if (values := getattr(expected, name)) is not None:
                np.testing.assert_allclose(getattr(rolling.paths, name)[index], values[0], 1e-8)
    assert rolling.failures == failures
    return failures


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    "spec", [HarSpec(), HarSpec(jumps=True), ThresholdHarSpec(), ThresholdHarSpec(regimes=3, lag=2)]
)
def test_rolling_equals_refitting_each_window(spec, scale, expanding):
    origins = np.arange(420, 700, 13)
    starts = np.full(len(origins), 21) if expanding else origins - 399
    spec = spec.model_copy(update={"scale": scale})
    assert_equals_refitting(spec, simulated_sample(), starts, origins)


def test_windows_after_a_huge_spike_or_without_a_jump_keep_their_digits():
    days = simulated_sample()
    variance, bipower = days.realized_variance.copy(), days.bipower_variation.copy()
    variance[250] *= 1e7
    bipower[400:] = variance[400:]
    days = replace(days, realized_variance=variance, bipower_variation=bipower)
    origins = np.arange(199, 700, 10)
    for spec in (HarSpec(scale="variance"), HarSpec(jumps=True)):
        assert_equals_refitting(spec, days, origins - 199, origins)


def test_a_window_with_a_starved_regime_keeps_the_last_good_parameters():
    days = simulated_sample()
    returns = days.log_return.copy()
    returns[250:520] = np.abs(returns[250:520])
    origins = np.arange(199, 700, 5)
    spec = ThresholdHarSpec(lag=0, thresholds=(-0.003,))
    assert assert_equals_refitting(spec, replace(days, log_return=returns), origins - 199, origins)


@pytest.mark.parametrize("spec", [HarSpec(jumps=True), ThresholdHarSpec()])
def test_later_days_do_not_touch_a_rolling_forecast(spec):
    days, origins = simulated_sample(), np.arange(399, 700)
    _, seen = roll(spec, days, origins - 399, origins)
    _, blind = roll(spec, rewritten_after(days, 499), origins - 399, origins)
    np.testing.assert_array_equal(blind.paths.variance[:101], seen.paths.variance[:101])


def test_a_search_or_a_simulation_has_no_fast_path():
    days, origins = simulated_sample(), np.arange(399, 410)
    assert roll(ThresholdHarSpec(trigger="self"), days, origins - 399, origins)[1] is None
    first = ThresholdHarSpec().estimate(days[:400], None, no_progress)
    assert ThresholdHarSpec().rolling(days, origins - 399, origins, 1, first, no_progress) is None


@pytest.mark.parametrize(
    ("horizon", "count", "expected"),
    [
        (1, 1614, (3.80, 2.24, 0.752, 0.978, 0.988)),
        (5, 1610, (16.61, 9.53, 0.776, 0.989, 0.981)),
        (10, 1605, (33.81, 19.33, 0.752, 0.993, 0.973)),
        (1, 245, (7.05, 4.17, 0.700, 0.962, 0.974)),
    ],
)
def test_the_papers_out_of_sample_comparison(horizon, count, expected):
    """The threshold HAR's RMSE, MAE and R², then its RMSE and MAE over the HAR's."""
    days, origins = paper_sample(), np.arange(1988, 1988 + count)
    actual = np.sqrt(days.realized_variance)[origins[:, None] + 1 + np.arange(horizon)].sum(axis=1)
    pinned, threshold = roll(ThresholdHarSpec(), days, origins - 1988, origins, horizon)
    _, linear = roll(HarSpec(), days, origins - 1988, origins, horizon)
    forecasts = np.array([each.paths.volatility.sum(axis=1) for each in (threshold, linear)])
    errors = 1000 * (forecasts - actual)
    rmse, mae = np.sqrt(np.mean(errors**2, axis=1)), np.mean(np.abs(errors), axis=1)
    r_squared = np.corrcoef(forecasts[0], actual)[0, 1] ** 2
    assert (str(days.date(1989)), pinned.thresholds) == ("2008-01-03", (-0.010783874,))
    found = rmse[0], mae[0], r_squared, rmse[0] / rmse[1], mae[0] / mae[1]
    assert found == pytest.approx(expected, rel=0.004)
