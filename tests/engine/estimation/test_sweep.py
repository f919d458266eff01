import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.estimation.confidence_set import CRITICAL_VALUE, confidence_set
from engine.estimation.least_squares import least_squares, newey_west_covariance, newey_west_lags
from engine.estimation.sweep import sweep, trimmed_rows
from engine.estimation.threshold_search import ThresholdSearch
from tests.support.data import reference_path
from tests.support.har import plain_ssr, plain_three, plain_two


def test_hansens_sunspot_figures():
    y = pd.read_csv(reference_path("sunspots.csv"))["y"].to_numpy()
    design = np.column_stack([np.ones(278), *(y[11 - lag : -lag] for lag in range(1, 12))])
    found = sweep(design, y[11:], design[:, 2], trimmed_rows(278, 0.1))
    best = np.argmin(found.ssr)
    linear = least_squares(design, y[11:]).ssr
    assert found.rows_below[best] == 86
    assert found.largest_below[best] == pytest.approx(7.4233752, abs=1e-7)
    assert (linear, found.ssr[best]) == pytest.approx((1134.98, 907.44), abs=0.005)
    assert 278 * (linear / found.ssr[best] - 1) == pytest.approx(69.71, abs=0.005)


@given(
    seed=st.integers(0, 10_000),
    rows=st.integers(30, 70),
    exponents=st.lists(st.integers(-12, 9), min_size=1, max_size=6),
    offset=st.sampled_from([0, 10, 1e4]),
    levels=st.sampled_from([2, 5, 20, 10**6]),
    flaw=st.sampled_from(["none", "repeated column", "zero column", "constant on one side"]),
)
def test_the_sweep_equals_least_squares_at_every_candidate(
    seed, rows, exponents, offset, levels, flaw
):
    rng = np.random.default_rng(seed)
    trigger = rng.integers(0, levels, rows).astype(float)
    columns = rng.standard_t(3, (rows, len(exponents)))
    if flaw == "constant on one side":
        columns[trigger <= np.median(trigger), 0] = 0
    response = columns.sum(axis=1) + rng.standard_normal(rows)
    # The twin sees the same regression in friendly units.
    friendly = np.column_stack([np.ones(rows), columns])
    design = np.column_stack([np.ones(rows), (columns + offset) * 10.0 ** np.array(exponents)])
    if flaw in ("repeated column", "zero column"):
        design = np.column_stack([design, design[:, 1] * 3 * (flaw == "repeated column")])
    unit = 10.0 ** exponents[0]

    found = sweep(design, (response + offset) * unit, trigger, 10)

    candidates = [t for t in np.unique(trigger) if 10 <= np.sum(trigger < t) <= rows - 10]
    assert found.thresholds.tolist() == candidates
    for index, threshold in enumerate(candidates):
        low = trigger < threshold
        assert (found.rows_below[index], found.rows_above[index]) == (low.sum(), (~low).sum())
        assert found.largest_below[index] == trigger[low].max()
        for ssr, side in ((found.ssr_below, low), (found.ssr_above, ~low)):
            expected = plain_ssr(friendly[side], response[side])
            assert ssr[index] / unit**2 == pytest.approx(expected, rel=1e-8)


def test_a_constant_trigger_has_no_candidate():
    design, response = np.ones((40, 1)), np.arange(40.0)
    assert len(sweep(design, response, np.zeros(40), 4).ssr) == 0
    assert ThresholdSearch(design, response, {0: np.zeros(40)}, 4).two_regimes() is None


def test_trimming_rounds_up_but_not_for_a_rounding_error():
    assert [trimmed_rows(3581, 0.1), trimmed_rows(100, 0.07)] == [359, 7]


@pytest.mark.parametrize("seed", range(5))
def test_the_search_equals_trying_every_split(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(90), rng.standard_normal(90)])
    response = rng.standard_normal(90)
    triggers = {lag: rng.standard_normal(90).round(1) for lag in (0, 3)}
    search = ThresholdSearch(design, response, triggers, 9)

    two = search.two_regimes()
    ssr, threshold, lag = plain_two(design, response, triggers, 9)
    assert (two.lag, two.thresholds, two.ssr) == (lag, (threshold,), pytest.approx(ssr))
    three = search.three_regimes(lag, threshold)
    ssr, thresholds = plain_three(design, response, triggers[lag], 9, threshold)
    assert (three.thresholds, three.ssr) == (thresholds, pytest.approx(ssr))


def test_newey_west_agrees_with_statsmodels_in_any_units():
    from statsmodels.regression.linear_model import OLS

    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(400), rng.standard_normal((400, 2)).cumsum(axis=0)])
    response = design @ [1, 2, 3] + np.convolve(rng.standard_t(5, 402), np.ones(3), "valid")
    peer = OLS(response, design).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    units = np.array([1, 1e-12, 1e6])
    found = least_squares(design * units, response)
    covariance = newey_west_covariance(design * units, found.residuals)
    assert (newey_west_lags(400), newey_west_lags(3581)) == (5, 8)
    np.testing.assert_allclose(found.coefficients * units, peer.params, rtol=1e-10)
    np.testing.assert_allclose(covariance * np.outer(units, units), peer.cov_params(), rtol=1e-9)


def test_the_confidence_set_keeps_its_pieces_apart():
    ratios = np.array([1, 9, 9, 2, 0, 7.3, 7.4, 5])
    assert pytest.approx(7.35, abs=0.005) == CRITICAL_VALUE  # Hansen (2000), Table I
    assert confidence_set(np.arange(8.0), ratios) == ((0, 0), (3, 5), (7, 7))
