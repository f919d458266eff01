from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine import fit, parse_spec
from engine.damage.days import tempered
from engine.damage.drift import steady_drift
from engine.damage.scan import CONTRADICTED, HALTED, IDLE, IMPLIED, SPIKE
from engine.damage.treatment import evidence, treat
from engine.sample import MEASURES, Sample
from tests.support.damage import DAMAGES
from tests.support.data import reference_sample, simulated_sample, weekdays

SAMPLE = simulated_sample(600)


def steady(returns=(), volatilities=(), after=10):
    """Days of ±1% with a volatility of 1%, and the given values from row 100 on."""
    count = 100 + max(len(returns), len(volatilities)) + after
    moves, sizes = 0.01 * (-1.0) ** np.arange(count), np.full(count, 0.01)
    moves[100 : 100 + len(returns)] = returns
    sizes[100 : 100 + len(volatilities)] = volatilities
    return Sample.of(weekdays(count), log_return=moves, realized_variance=sizes**2)


@pytest.mark.parametrize(
    ("returns", "volatilities", "marks"),
    [
        ([-0.2], [0.15], []),  # a crash
        ([-0.1, 0.09], [0.08, 0.06], []),  # and its rebound, both traded through
        ([0.0], [0.01], []),  # a day of trading that ends where it began
        ([], [0.048, 0.03], []),  # a wide range with an aftermath
        ([], [0.048], [CONTRADICTED]),
        ([], [0.3], [CONTRADICTED | IMPLIED]),
        ([], [0.0001], [CONTRADICTED | IMPLIED]),
        ([-0.1], [np.nan], [IMPLIED]),
        ([-0.15], [0.01], [IMPLIED]),  # an opening gap
        ([0.1, -0.1], [], [SPIKE]),
        ([0.2, -0.2], [0.15, 0.15], [SPIKE, CONTRADICTED | IMPLIED]),  # a wrong open too
        ([4.6, 0.01, -0.01, -4.6], [], [SPIKE] * 3),
        ([0.0] * 4, [np.nan] * 4, [HALTED] * 4),
    ],
)
def test_damage_is_told_from_drama(returns, volatilities, marks):
    sample = steady(returns, volatilities)
    days = treat(sample)
    assert days.marks.tolist() == [0] * 100 + marks + [0] * (len(days) - 100 - len(marks))
    assert np.nansum(days.log_return) == pytest.approx(sample.log_return.sum())


@pytest.mark.parametrize(
    ("move", "used"), [(0.015, 0.015), (-0.06, -0.025), (0.2, 0.079), (-0.6, -0.571)]
)
def test_the_move_that_ends_a_halt_counts_as_far_as_the_halt_cannot_explain_it(move, used):
    assert treat(steady([0.0] * 24 + [move])).log_return[124] == pytest.approx(used, rel=0.02)


def test_a_halt_shows_in_variances_alone():
    sample = steady([], [1e-5] * 30)
    days = treat(Sample.of(sample.dates, realized_variance=sample.realized_variance))
    assert np.flatnonzero(days.marked(HALTED)).tolist() == list(range(100, 130))
    assert np.isnan(days.realized_variance[100:130]).all()


def test_a_price_that_often_stands_still_is_not_halted():
    idle = np.random.default_rng(0).random(len(SAMPLE)) < 0.3
    days = treat(Sample.of(SAMPLE.dates, log_return=np.where(idle, 0, SAMPLE.log_return)))
    assert days.marked(IDLE).sum() > 0.9 * idle.sum()
    assert evidence(days, ["log_return"]).moving[-1] == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_later_days_can_void_a_value_but_never_change_it(seed):
    rng, sample = np.random.default_rng(seed), simulated_sample(300, seed)
    for damage in DAMAGES * 2:
        sample = damage(sample, rng)
    before = [sample.column(name).copy() for name in MEASURES]
    whole = treat(sample)
    for end in range(30, len(sample)):
        known = treat(sample[: end + 1])
        for name in ("log_return", "realized_variance"):
            final = whole.column(name)[end]
            assert np.isnan(final) or final == known.column(name)[end]
    np.testing.assert_array_equal([sample.column(name) for name in MEASURES], before)


@pytest.mark.parametrize("name", ["spx_kernel.csv", "spx_rv5_2003_2008.csv"])
def test_the_papers_data_is_neither_treated_nor_tempered(name):
    sample = reference_sample(name)
    days = tempered(treat(sample))
    for column in MEASURES:
        np.testing.assert_array_equal(days.column(column), sample.column(column))


def test_a_study_without_repair_is_plain_least_squares_on_the_stored_days():
    variances = SAMPLE.realized_variance.copy()
    variances[300] *= 1e4
    result = fit(
        parse_spec({"type": "har"}), replace(SAMPLE, realized_variance=variances), repair=False
    )
    sizes = pd.Series(np.sqrt(variances))
    design = np.column_stack([np.ones(600), *(sizes.rolling(n).mean() for n in (1, 5, 22))])
    expected = np.linalg.lstsq(design[21:-1], sizes[22:])[0]
    np.testing.assert_allclose([p.estimate for p in result.description.parameters], expected)


def test_a_day_counts_in_an_estimate_as_eight_usual_days_at_most():
    days = tempered(treat(steady([-0.5], [0.4])))
    assert days.realized_variance[100] ** 0.5 == pytest.approx(0.02, rel=0.4)
    assert days.log_return[100] == pytest.approx(-0.1, rel=0.4)


def test_only_a_drift_beyond_chance_is_counted():
    assert not steady_drift(SAMPLE.log_return).any()
    assert steady_drift(SAMPLE.log_return - 0.02)[-1] == pytest.approx(-0.02, abs=0.002)


def test_a_change_of_unit_is_left_out_and_a_collapse_is_not():
    assert np.isnan(treat(steady([-4.6])).log_return[100])
    assert treat(steady([-2.5, -0.8], [2, 1])).log_return[100] == -2.5


def test_a_wrong_variance_on_the_first_day_does_not_set_the_usual_level():
    assert treat(steady([], [3.0])[100:]).marks.tolist() == [CONTRADICTED] + [0] * 10
