import math
import statistics

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.measures.intraday import (
    bipower_variation,
    merge_repeated_stamps,
    realized_variance,
    sampled_prices,
)
from engine.measures.realized_kernel import realized_kernel
from tests.support.data import reference_path

VARIANCE = 1e-4
TICKS = st.lists(st.tuples(st.integers(0, 3000), st.integers(-20, 20)), max_size=40)


def trades(day):
    table = pd.read_csv(reference_path("intraday_trades.csv"), parse_dates=["timestamp"])
    seconds = (table["timestamp"] - pd.Timestamp(day)).dt.total_seconds().to_numpy()
    today = (seconds >= 0) & (seconds < 86_400)
    return seconds[today], np.log(table["price"].to_numpy()[today])


def noisy_day(rng, ticks, noise):
    seconds = np.sort(rng.uniform(0, 23_400, ticks))
    steps = rng.standard_normal(ticks) * np.sqrt(VARIANCE * np.diff(seconds, prepend=0) / 23_400)
    return seconds, 4.6 + np.cumsum(steps) + noise * rng.standard_normal(ticks)


def as_arrays(ticks):
    seconds, cents = np.array(ticks, dtype=float).reshape(-1, 2).T
    return seconds, np.log(100 + cents / 100)


def plain_kernel(prices, bandwidth, flat_top):
    returns = np.diff([np.mean(prices[:2]), *prices[2:-2], np.mean(prices[-2:])])
    total = returns @ returns
    for lag in range(1, bandwidth + 1):
        x = (lag - 1) / bandwidth if flat_top else lag / (bandwidth + 1)
        weight = 1 - 6 * x**2 * (1 - x) if x < 0.5 else 2 * (1 - x) ** 3
        total += 2 * weight * (returns[lag:] @ returns[:-lag])
    return total


def plain_noise_to_signal(seconds, prices):
    stride = round(120 / np.mean(np.diff(seconds)))
    dense = [np.diff(prices[start::stride]) for start in range(stride)]
    noise = np.mean([r @ r / (2 * np.count_nonzero(r)) for r in dense])
    sparse = [realized_variance(seconds, prices, 1200, seconds[0] + shift) for shift in range(1200)]
    return noise / np.mean(sparse)


@pytest.mark.parametrize(
    ("day", "interval", "expected"),
    [
        ("2018-01-02", None, 1.08602045e-4),
        ("2018-01-02", 300, 1.03394518e-4),
        ("2018-01-03", 300, 6.23502493e-5),
    ],
)
def test_realized_variance_equals_r_highfrequency(day, interval, expected):
    assert realized_variance(*trades(day), interval) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("flat_top", [False, True])
@pytest.mark.parametrize("day", ["2018-01-02", "2018-01-03"])
def test_kernel_and_bandwidth_equal_their_plain_twins(day, flat_top):
    seconds, prices = trades(day)
    xi, count = math.sqrt(plain_noise_to_signal(seconds, prices)), len(prices) - 3
    best = 4.77 * xi * count**0.5 if flat_top else (144 / 0.269) ** 0.2 * xi**0.8 * count**0.6
    result = realized_kernel(seconds, prices, flat_top=flat_top)
    assert result.bandwidth == math.ceil(best)
    assert result.variance == pytest.approx(plain_kernel(prices, result.bandwidth, flat_top), 1e-11)


@pytest.mark.parametrize("flat_top", [False, True])
def test_kernel_finds_the_variance_where_noise_swamps_tick_returns(flat_top):
    rng = np.random.default_rng(0)
    days = [noisy_day(rng, 10_000, noise=2e-4) for _ in range(60)]
    kernels = np.array([realized_kernel(*day, flat_top=flat_top).variance for day in days])
    assert kernels.mean() / VARIANCE == pytest.approx(1, abs=0.04)
    assert kernels.std() / VARIANCE < 0.12
    assert min(realized_variance(*day) for day in days) > 8 * VARIANCE


def test_bipower_variation_leaves_out_a_jump():
    seconds, prices = noisy_day(np.random.default_rng(1), 200_000, noise=0)
    prices[100_000:] += 0.01
    assert bipower_variation(seconds, prices, 2) == pytest.approx(VARIANCE, rel=0.06)
    assert realized_variance(seconds, prices, 2) == pytest.approx(2 * VARIANCE, rel=0.06)


def test_grid_takes_the_previous_tick_and_keeps_both_ends():
    seconds, prices = np.array([10.0, 50, 60, 61, 200]), np.arange(5.0)
    assert sampled_prices(seconds, prices, 60).tolist() == [0, 2, 3, 3, 4]
    assert sampled_prices(seconds, prices, 60, anchor=20).tolist() == [0, 0, 3, 3, 4]
    assert sampled_prices(seconds, prices, 3600).tolist() == [0, 4]


def test_kernel_takes_ticks_that_all_share_one_stamp():
    assert realized_kernel(np.zeros(9), np.arange(9.0) % 3).variance > 0


@settings(derandomize=True, deadline=None)
@given(TICKS)
def test_repeated_stamps_take_their_median_in_any_order(ticks):
    seconds, prices = as_arrays([(second % 9, cents) for second, cents in ticks])
    stamps, medians = merge_repeated_stamps(seconds, prices)
    assert stamps.tolist() == sorted(set(seconds))
    assert medians.tolist() == [statistics.median(prices[seconds == stamp]) for stamp in stamps]


@settings(derandomize=True, deadline=None)
@given(TICKS)
def test_measures_of_any_thin_day_are_finite_and_not_negative(ticks):
    day = merge_repeated_stamps(*as_arrays(ticks))
    for value in (
        realized_kernel(*day).variance,
        realized_variance(*day, 60),
        bipower_variation(*day),
    ):
        assert 0 <= value < 1
    assert math.isfinite(realized_kernel(*day, flat_top=True).variance)
