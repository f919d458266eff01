"""Intervals, VaR and ES from a history of forecasts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from engine.basics import InputError
from engine.risk.intervals import interval_ratios
from engine.risk.losses import loss_multiples
from engine.risk.past_forecasts import PastForecasts, trailing_mean
from engine.risk.tails import lower_tail
from tests.support.markets import known_market, last_row

METHODS = ("filtered_historical", "mixture")


def blank(horizon):
    return PastForecasts(horizon, *np.zeros((3, 0)))


def plain_quantile_function(errors, overlap):
    ordered = np.sort(errors[~np.isnan(errors)])
    places = (np.arange(1, len(ordered) + 1) + (overlap - 1) / 2) / (len(ordered) + overlap)
    k = int(min(25 * overlap, len(ordered) / 4))
    spans = [ordered[-1 - rank] - ordered[rank] for rank in (len(ordered) // 4, k)]
    fenced = np.maximum(ordered, ordered[k] - max(5 * spans[0], spans[1]))
    cuts = (fenced - ordered)[fenced > ordered]
    tail = stats.lomax(k / overlap, scale=np.sum(fenced[k] - fenced[:k]) / overlap)
    return places[k], ordered[k], tail, lambda p: np.interp(p, places, ordered), cuts


def figures(record, origins, level=0.99):
    losses = [loss_multiples(record, origins, level, method) for method in METHODS]
    pairs = [(loss.value_at_risk, loss.expected_shortfall) for loss in losses]
    return np.array([*pairs, interval_ratios(record, origins, 0.9)])


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("probability", [0.001, 0.01, 0.05, 0.4])
def test_sliding_tail_equals_its_plain_twin(horizon, probability):
    rng = np.random.default_rng(0)
    errors = rng.standard_t(5, 1600).round(2)
    errors[rng.integers(0, 1600, 50)] = np.nan
    errors[[700, 1200]] = -20, -30
    origins = np.array([90, 500, 1003, 1010, 1599])
    quantiles, means = lower_tail(blank(horizon), errors, origins, probability)
    for origin, quantile, mean in zip(origins, quantiles, means, strict=True):
        known = errors[: origin - horizon + 1][-1000:]
        mass, edge, tail, body, cuts = plain_quantile_function(known, (horizon + 1) / 2)
        if probability < mass:
            excess = tail.isf(probability / mass)
            expected = (
                edge - excess,
                edge - excess - (excess + tail.kwds["scale"]) / (tail.args[0] - 1),
            )
        else:
            grid = np.linspace(mass, probability, 20_001)
            area = mass * (edge - tail.mean()) + np.trapezoid(body(grid), grid)
            expected = body(probability), area / probability
        in_tail = probability * (np.isfinite(known).sum() + (horizon + 1) / 2)
        outliers = cuts.sum() / max(in_tail, len(cuts))
        assert (quantile, mean + outliers) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("count", "probability"), [(30, 0.01), (200, 0.001), (200, 0.2)])
def test_a_new_error_falls_below_the_quantile_as_often_as_stated(count, probability):
    rng = np.random.default_rng(1)
    quantiles = [
        lower_tail(blank(1), -rng.exponential(size=count), np.array([count]), probability)[0][0]
        for _ in range(4000)
    ]
    assert np.mean(np.exp(quantiles)) == pytest.approx(probability, rel=0.06)


@pytest.mark.parametrize("horizon", [5, 10, 22])
def test_overlap_is_that_of_normal_sums(horizon):
    bound = stats.norm.ppf(0.025)

    def covariance(correlation):
        # Plackett: the joint tail grows with the correlation by the joint density at its corner.
        return integrate.quad(
            lambda r: math.exp(-(bound**2) / (1 + r)) / math.tau / math.sqrt(1 - r * r),
            0,
            correlation,
        )[0]

    inflation = 1 + 2 * sum(covariance(j / horizon) for j in range(1, horizon)) / (0.025 * 0.975)
    assert blank(horizon).overlap == pytest.approx(inflation, rel=0.15)


def test_trailing_mean_by_hand():
    values = np.array([2, np.nan, 4, 9, 11, 100])
    assert trailing_mean(values, 1, 3, 2).tolist() == [3, 3, 3, 3, 5, 7]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("horizon", "tolerance"), [(1, 0.1), (10, 0.25)])
def test_value_at_risk_is_violated_at_its_level(horizon, tolerance, method):
    record = known_market(100_000, horizon)
    origins = np.arange(1100, 100_000 - horizon)
    # The mixture is slow and changes slowly, so each figure serves a hundred days.
    every = 100 if method == "mixture" else 1
    multiples = loss_multiples(record, origins[::every], 0.99, method)
    limit = np.repeat(multiples.value_at_risk, every)[: len(origins)]
    shortfall = np.repeat(multiples.expected_shortfall, every)[: len(origins)]
    losses = -(record.ahead(record.log_returns) / np.sqrt(record.forecasts))[origins]
    assert np.mean(losses > limit) == pytest.approx(0.01, rel=tolerance)
    assert np.mean((losses / shortfall)[losses > limit]) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("horizon", [1, 10, 66])
def test_intervals_miss_equally_on_both_sides(horizon):
    record = known_market(200_000, horizon)
    origins = np.arange(1100, 200_000 - horizon)
    lower, upper = interval_ratios(record, origins, 0.9)
    ratios = (record.ahead(record.realized) / record.forecasts)[origins]
    assert [np.mean(ratios < lower), np.mean(ratios > upper)] == pytest.approx([0.05] * 2, abs=0.01)


@pytest.mark.parametrize("level", [0.6, 0.99, 0.9999])
def test_mixture_equals_quadrature_on_scipy_distributions(level):
    record = known_market(600, 1)
    ratios = np.sqrt(record.realized[1:] / record.forecasts[:-1])
    deviation = np.sqrt(np.mean(record.log_returns[1:] ** 2 / record.realized[1:]))
    volatility = stats.invgauss(*stats.invgauss.fit(ratios, floc=0))
    result = loss_multiples(record, last_row(record), level, "mixture")
    y = np.linspace(1e-3, 12, 20_000)
    scores, density = result.value_at_risk[0] / (deviation * y), volatility.pdf(y)
    assert np.trapezoid(stats.norm.sf(scores) * density, y) == pytest.approx(1 - level, rel=1e-6)
    beyond = np.trapezoid(deviation * y * stats.norm.pdf(scores) * density, y) / (1 - level)
    assert result.expected_shortfall[0] == pytest.approx(beyond, rel=1e-6)


def test_a_short_history_falls_back_on_the_laplace_distribution():
    record = known_market(140, 10)
    result = loss_multiples(record, np.array([19, 139]), 0.99)
    variance = np.mean(record.log_returns[1:] ** 2 / (record.forecasts[:-1] / 10))
    laplace = stats.laplace(scale=math.sqrt(variance / 2))
    assert result.fallback[1]
    assert np.isnan(result.value_at_risk[0])
    assert result.value_at_risk[1] == pytest.approx(laplace.ppf(0.99))
    beyond = laplace.expect(lb=laplace.ppf(0.99), conditional=True)
    assert result.expected_shortfall[1] == pytest.approx(beyond)


def test_an_outlier_beyond_the_fence_moves_only_the_mean_of_the_tail():
    errors, origin = np.random.default_rng(0).standard_normal(1000), np.array([1000])
    near, far = (
        np.ravel(lower_tail(blank(1), np.append(errors[1:], worst), origin, 0.01))
        for worst in (-15, -45)
    )
    assert far - near == pytest.approx([0, -30 / 1001 / 0.01])


@pytest.mark.parametrize(("horizon", "limit"), [(1, 1.2), (10, 1.5)])
def test_an_unadjusted_split_a_year_ago_does_not_multiply_the_value_at_risk(horizon, limit):
    # It should show in the shortfall without owning it, though at ten days it fills the tail.
    record = known_market(1500, horizon)
    split = replace(
        record, log_returns=np.where(np.arange(1500) == 1250, -0.69, record.log_returns)
    )
    plain, struck = (loss_multiples(h, last_row(h), 0.99) for h in (record, split))
    assert 1 < struck.value_at_risk / plain.value_at_risk < limit
    assert 1.1 < struck.expected_shortfall / plain.expected_shortfall < 1.4


def test_mostly_stale_returns_keep_their_tail():
    record = known_market(1001, 1)
    returns = np.where(np.arange(1001) % 4, 0.0, record.log_returns)
    result = loss_multiples(replace(record, log_returns=returns), last_row(record), 0.99)
    plain = -np.quantile(returns[1:] / np.sqrt(record.forecasts[:-1]), 0.01)
    assert result.value_at_risk[0] == pytest.approx(plain, rel=0.15)


@pytest.mark.parametrize("horizon", [10, 66])
def test_scattered_missing_days_hardly_change_the_figures(horizon):
    record = known_market(3000, horizon)
    holes = np.where(np.arange(3000) % 20 == 7, np.nan, 1)
    holed = replace(
        record, log_returns=holes * record.log_returns, realized=holes * record.realized
    )
    assert not loss_multiples(holed, last_row(holed), 0.99).fallback[0]
    expected = figures(record, last_row(record))
    np.testing.assert_allclose(figures(holed, last_row(holed)), expected, rtol=0.1)


def test_intervals_widen_where_high_forecasts_err_by_more():
    forecasts = known_market(20_000, 1).forecasts
    noise = 0.5 * (forecasts / 1e-4) ** 0.3 * np.random.default_rng(2).standard_normal(20_000)
    record = PastForecasts(1, forecasts, np.zeros(20_000), np.roll(forecasts * np.exp(noise), 1))
    origins = np.flatnonzero(forecasts > np.quantile(forecasts, 0.9))
    lower, upper = interval_ratios(record, origins, 0.9)
    covered = (lower < np.exp(noise[origins])) & (np.exp(noise[origins]) < upper)
    assert covered.mean() == pytest.approx(0.9, abs=0.025)


def test_past_drift_is_not_carried_forward():
    record = known_market(1500, 10)
    rally = replace(record, log_returns=record.log_returns + 0.001)
    plain, drifting = (loss_multiples(h, last_row(h), 0.99) for h in (record, rally))
    assert drifting.value_at_risk == pytest.approx(plain.value_at_risk, rel=0.04)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("row", [5, 19, 20, 21, 50, 54, 60, 100, 147, 1300])
def test_no_figure_sees_its_future(horizon, row):
    record = known_market(1400, horizon)
    past = PastForecasts(
        horizon, *(x[: row + 1] for x in (record.forecasts, record.log_returns, record.realized))
    )
    among_others = figures(record, np.array([0, row, 1399]))[:, :, 1]
    np.testing.assert_allclose(among_others, figures(past, last_row(past))[:, :, 0], rtol=1e-9)


def test_the_scale_of_the_forecasts_does_not_matter():
    record, origins = known_market(900, 5), np.array([100, 899])
    scaled = figures(replace(record, forecasts=4 * record.forecasts), origins)
    units = np.array([2, 2, 4])[:, None, None]
    np.testing.assert_allclose(scaled * units, figures(record, origins), rtol=1e-6)


def test_an_interval_for_squared_returns_covers_a_day_without_a_move():
    record = known_market(900, 1)
    squares = np.where(np.arange(900) % 5, record.log_returns**2, 0.0)
    lower, upper = interval_ratios(replace(record, realized=squares), last_row(record), 0.9)
    assert lower[0] == 0
    assert 3 < upper[0] < 9


def test_returns_that_are_all_zero_give_no_risk():
    record = replace(known_market(900, 1), log_returns=np.zeros(900))
    assert np.isnan(figures(record, last_row(record))[:2]).all()


@pytest.mark.parametrize("level", [0, 1, 99, math.nan])
@pytest.mark.parametrize("rule", [interval_ratios, loss_multiples])
def test_a_level_out_of_range_is_refused(rule, level):
    with pytest.raises(InputError, match="must lie between"):
        rule(known_market(50, 1), np.array([49]), level)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    days=st.integers(1, 1500),
    horizon=st.sampled_from([1, 2, 10, 60]),
    levels=st.lists(st.integers(5001, 9999), min_size=2, max_size=2, unique=True).map(sorted),
    method=st.sampled_from(METHODS),
)
def test_figures_widen_with_the_level_despite_missing_values(days, horizon, levels, method):
    record, rng = known_market(days, horizon, seed=days), np.random.default_rng(days)
    record.forecasts[rng.integers(0, days, 3)] = np.nan, np.inf, 0
    record.log_returns[rng.integers(0, days)] = np.nan
    record.realized[rng.integers(0, days)] = np.nan
    origins, levels = np.unique([0, days // 2, days - 1]), np.divide(levels, 10_000)
    low, high = (loss_multiples(record, origins, level, method) for level in levels)
    narrow, wide = (interval_ratios(record, origins, level) for level in levels)
    for rising in (
        [low.value_at_risk, high.value_at_risk, high.expected_shortfall],
        [low.value_at_risk, low.expected_shortfall, high.expected_shortfall],
        [wide[0], narrow[0], narrow[1], wide[1]],
    ):
        assert not np.any(np.diff(rising, axis=0) < 0)
        assert not np.any(np.isinf(rising))
    assert days < 30 or high.value_at_risk[-1] > -1
