import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from engine.basics import InputError, no_progress
from engine.estimation.likelihood import covariance, maximize, maximize_from, standard_errors
from engine.estimation.newton import newton_step
from engine.estimation.region import Region
from engine.models.likelihood import likelihood_statistics


def unbounded(size):
    return Region([-np.inf] * size, [np.inf] * size)


def poisson_problem(size=4, days=600):
    rng = np.random.default_rng(size)
    design = np.column_stack([np.ones(days), rng.standard_normal((days, size - 1))])
    counts = rng.poisson(np.exp(design @ rng.normal(0, size**-0.5, size)))

    def likelihood(theta):
        mean = np.exp(design @ theta)
        return np.sum(counts * (design @ theta) - mean), (counts - mean)[:, None] * design

    return likelihood, sm.Poisson(counts, design)


@given(st.integers(0, 10_000), st.integers(1, 8), st.integers(1, 14))
def test_the_step_solves_its_quadratic_programme(seed, size, count):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((size + 2, size))
    curvature, gradient = root.T @ root, 3 * rng.standard_normal(size)
    rows = rng.standard_normal((count, size))
    slack = rng.uniform(0, 1, count) * (rng.uniform(size=count) < 0.6)
    step = np.empty(size)
    newton_step(gradient, curvature, rows, slack, step)

    def loss(d):
        return d @ curvature @ d / 2 - gradient @ d

    peer = minimize(loss, np.zeros(size), constraints=LinearConstraint(rows, ub=slack), tol=1e-12)
    assert np.all(rows @ step <= slack + 1e-8)
    assert loss(step) <= peer.fun + 1e-6


@pytest.mark.parametrize("size", [4, 40])
def test_estimates_and_errors_agree_with_statsmodels(size):
    likelihood, peer = poisson_problem(size)
    best = maximize(likelihood, [np.zeros(size)], unbounded(size))
    plain, robust = peer.fit(disp=0), peer.fit(disp=0, cov_type="HC0")
    found = covariance(likelihood, best.theta, unbounded(size))
    assert best.converged
    np.testing.assert_allclose(best.theta, plain.params, atol=2e-6)
    np.testing.assert_allclose(standard_errors(found.hessian, np.eye(size)), plain.bse, rtol=1e-5)
    np.testing.assert_allclose(standard_errors(found.sandwich, np.eye(size)), robust.bse, rtol=1e-5)
    statistics = likelihood_statistics(plain.llf, size, 600)
    assert (statistics.aic, statistics.bic) == pytest.approx((plain.aic, plain.bic))


def test_binding_constraints_are_met_exactly_from_a_start_outside():
    data = np.random.default_rng(0).normal([-1, 1, 2], 1, (400, 3))

    def likelihood(theta):
        return -np.sum((data - theta) ** 2) / 2, data - theta

    region = Region([0, 0, 0], [9, 9, 9], [[0, 1, 1]], [2])
    best = maximize(likelihood, [[20, 20, -3]], region)
    half_gap = (data[:, 2].mean() - data[:, 1].mean()) / 2
    assert best.converged
    assert best.theta[0] == 0
    assert best.theta[1:] == pytest.approx([1 - half_gap, 1 + half_gap])
    assert region.on_bound(best.theta).tolist() == [True, False, False]
    matrix = covariance(likelihood, best.theta, region).hessian
    errors = standard_errors(matrix, np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, 1]]))
    assert errors == [None, pytest.approx(800**-0.5), None]


def test_an_unidentified_model_converges_and_has_no_covariance():
    data = np.random.default_rng(0).normal(1, 1, 200)

    def likelihood(theta):
        errors = data - theta[0] - theta[1]
        return -errors @ errors / 2, np.column_stack([errors, errors, 0 * errors])

    best = maximize(likelihood, [[0, 0, 0]], unbounded(3))
    assert best.converged
    assert best.theta[0] + best.theta[1] == pytest.approx(data.mean())
    assert covariance(likelihood, best.theta, unbounded(3)).sandwich is None
    assert standard_errors(None, np.eye(3)) == [None] * 3


def test_the_highest_of_several_maxima_wins():
    data = np.repeat([-8.0, 8.0], [20, 30])

    def cauchy(theta):
        errors = data - theta[0]
        return -np.sum(np.log1p(errors**2)), (2 * errors / (1 + errors**2))[:, None]

    assert maximize(cauchy, [[-8]], unbounded(1)).theta[0] < 0
    assert maximize(cauchy, [[-8], [7]], unbounded(1)).theta[0] > 0


def test_the_flag_is_false_when_iterations_run_out_or_the_scores_are_wrong():
    likelihood, _ = poisson_problem()
    assert not maximize(likelihood, [np.ones(4)], unbounded(4), max_iterations=2).converged

    def wrong(theta):
        value, scores = likelihood(theta)
        return value, scores + 0.3

    assert not maximize(wrong, [np.zeros(4)], unbounded(4)).converged


def test_a_likelihood_that_is_nowhere_finite_is_an_input_error():
    with pytest.raises(InputError, match="not finite"):
        maximize(lambda theta: (np.nan, np.zeros((5, 1))), [[0]], unbounded(1))


def test_progress_rises_and_can_cancel():
    likelihood, _ = poisson_problem()
    shares = []
    maximize(likelihood, [np.zeros(4), np.ones(4)], unbounded(4), progress=shares.append)
    assert shares == sorted(shares)
    assert 0.5 < shares[-1] < 1

    def cancel(share):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        maximize(likelihood, [np.zeros(4)], unbounded(4), progress=cancel)


@pytest.mark.parametrize("weight", [1e-120, 1e-200, 1e-320])
def test_a_parameter_with_next_to_no_information_gives_no_covariance(weight):
    data, weights = np.random.default_rng(0).standard_normal((50, 3)), np.array([1, 1, weight])

    def likelihood(theta):
        return -0.5 * np.sum(weights * (data - theta) ** 2), weights * (data - theta)

    assert covariance(likelihood, data.mean(axis=0), unbounded(3)).sandwich is None


def test_a_warm_start_that_the_new_days_rule_out_gives_way_to_the_cold_ones():
    def likelihood(theta):
        return np.log(theta[0]) - theta[0] / 2, np.array([1 / theta - 0.5])

    best = maximize_from(likelihood, np.array([-1.0]), lambda: [[1.0]], unbounded(1), no_progress)
    assert best.theta == pytest.approx([2], abs=1e-4)
