import json

import numpy as np
import pytest
from scipy import stats

from engine.evaluation.risk_scores import score_uncertainty
from engine.evaluation.risk_statistics import (
    christoffersen,
    fissler_ziegel_loss,
    kupiec,
    quantile_loss,
    shortfall_test,
    traffic_light,
)
from engine.risk.intervals import interval_ratios
from engine.risk.losses import loss_multiples
from tests.support.markets import known_market


def violations(count, days):
    return np.arange(days) >= days - count


def rejection_rates(horizon, level, understated=1.0, days=3000, runs=300):
    """Of Kupiec, independence, conditional coverage and the shortfall test, on normal returns."""
    rng, rows, rejected = np.random.default_rng(0), np.arange(days), []
    quantile = stats.norm.ppf(level)
    limit = np.full(days, understated * quantile)
    shortfall = np.full(days, understated * stats.norm.pdf(quantile) / (1 - level))
    for _ in range(runs):
        daily = rng.standard_normal(days + horizon - 1)
        losses = np.convolve(daily, np.full(horizon, horizon**-0.5), "valid")
        tests = (
            kupiec(losses > limit, rows, horizon, 1 - level),
            *christoffersen(losses > limit, rows, horizon, 1 - level),
            shortfall_test(losses, limit, shortfall, rows, horizon),
        )
        rejected.append([test is not None and test.p_value < 0.05 for test in tests])
    return np.mean(rejected, axis=0)


def test_kupiec_has_its_published_region_of_no_rejection():
    # Kupiec (1995): 4 < N < 17 for a 1% tail in 1,000 days.
    p_values = [kupiec(violations(n, 1000), np.arange(1000), 1, 0.01).p_value for n in range(30)]
    assert np.flatnonzero(np.array(p_values) > 0.05).tolist() == list(range(5, 17))


def test_christoffersen_equals_the_g_test_of_the_transition_table():
    violated = np.random.default_rng(0).random(500) < 0.1
    violated[100:106] = True
    table = stats.contingency.crosstab(violated[:-1], violated[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    independence, conditional = christoffersen(violated, np.arange(500), 1, 0.1)
    assert (independence.statistic, independence.p_value) == pytest.approx(expected[:2])
    total = expected.statistic + kupiec(violated, np.arange(500), 1, 0.1).statistic
    assert conditional.p_value == pytest.approx(stats.chi2.sf(total, 2))


def test_violations_on_either_side_of_a_gap_are_not_neighbours():
    violated, rows = np.isin(np.arange(200), [99, 100]), np.arange(200)
    assert christoffersen(violated, rows, 1, 0.01)[0].p_value < 0.05
    assert christoffersen(violated, rows + (rows >= 100), 1, 0.01)[0].p_value > 0.5


def test_traffic_light_has_the_basel_zones():
    zones = [traffic_light(violations(count, 250), 0.01).zone for count in range(12)]
    assert zones == 5 * ["green"] + 5 * ["yellow"] + 2 * ["red"]
    old_crisis = traffic_light(violations(10, 600)[::-1], 0.01)
    assert (old_crisis.zone, old_crisis.violations, old_crisis.worst_zone) == ("green", 0, "red")


def test_one_day_tests_have_their_size():
    np.testing.assert_allclose(rejection_rates(1, 0.95, days=2000), 0.05, atol=0.03)


def test_overlap_does_not_cause_rejections():
    assert np.all(rejection_rates(10, 0.975) < 0.07)


def test_kupiec_over_several_days_has_its_size_where_a_series_may_well_have_no_violation():
    # Each of the ten series has 420 days. With χ², none in 420 rejects, and 16% of the runs do.
    assert rejection_rates(10, 0.99, days=4200, runs=150)[0] < 0.05
    # The ratio of no violation is 8.44; the next count to reach that is 12.
    exact = stats.binom.pmf(0, 420, 0.01) + stats.binom.sf(11, 420, 0.01)
    result = kupiec(violations(0, 4200), np.arange(4200), 10, 0.01)
    assert (result.statistic, result.p_value) == pytest.approx((-840 * np.log(0.99), 10 * exact))


@pytest.mark.parametrize("horizon", [1, 10])
def test_understated_risk_is_found(horizon):
    rate, _, conditional, shortfall = rejection_rates(horizon, 0.975, understated=0.7, runs=30)
    assert min(rate, conditional, shortfall) > 0.8


def test_losses_are_least_at_the_true_figures():
    losses = stats.t.ppf((np.arange(100_000) + 0.5) / 100_000, 6)
    limit = stats.t.ppf(0.975, 6)
    shortfall = losses[losses > limit].mean()
    factors = [1, 0.97, 1.03]
    assert np.argmin([quantile_loss(losses, a * limit, 0.025).mean() for a in factors]) == 0
    joint = [
        fissler_ziegel_loss(losses, a * limit, b * shortfall, 0.025).mean()
        for a in factors
        for b in factors
    ]
    assert np.argmin(joint) == 0
    assert joint[0] == pytest.approx(np.log(shortfall), abs=1e-6)


def test_rows_count_what_a_loop_over_the_origins_counts():
    record = known_market(1500, 5)
    periods = {"all": np.arange(800, 1500), "late": np.arange(1300, 1500)}
    scores = score_uncertainty("m", record, periods, [0.95], [0.8])
    violated, covered, outcomes = [], [], []
    for origin in range(800, 1495):
        row, ahead = np.array([origin]), slice(origin + 1, origin + 6)
        forecast = record.forecasts[origin]
        limit = loss_multiples(record, row, 0.95).value_at_risk[0] * forecast**0.5
        violated.append(-record.log_returns[ahead].sum() > limit)
        (lower,), (upper,) = interval_ratios(record, row, 0.8)
        outcomes.append(record.realized[ahead].sum())
        covered.append(lower <= outcomes[-1] / forecast <= upper)
    assert [(row.period, row.n, row.violations) for row in scores.risk] == [
        ("all", 695, sum(violated)),
        ("late", 195, sum(violated[500:])),
    ]
    row, covered = scores.coverage[0], np.array(covered)
    assert row.observed == covered.mean()
    assert (
        row.observed_high_forecast == covered[np.argsort(record.forecasts[800:1495])[-69:]].mean()
    )
    assert row.observed_high_outcome == covered[np.argsort(outcomes)[-69:]].mean()


def test_too_few_days_give_nulls_with_a_reason():
    periods = {"all": np.arange(500, 3000), "month": np.arange(600, 620), "none": np.arange(0)}
    scores = score_uncertainty("m", known_market(3000, 1), periods, [0.99], [0.9])
    for whole, *short in (scores.risk, scores.coverage):
        assert [name for name, value in whole if value is None] == ["reason"]
        for row in short:
            assert row.reason
            json.dumps(row.model_dump(), allow_nan=False)
    month = scores.risk[1]
    assert month.kupiec is month.traffic_light is month.shortfall_test is None
    assert month.quantile_loss > 0
    assert scores.coverage[2].observed is None
