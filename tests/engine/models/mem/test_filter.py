"""The MEM likelihoods, their scores and the Hamilton filter, against twins and statsmodels."""

import datetime as dt
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from engine.models.mem.kernels import hamilton_step, smooth
from engine.models.mem.model import ASYMMETRIC, HETEROGENEOUS
from engine.models.mem.problem import MemProblem
from engine.models.mem.smooth_problem import SmoothProblem
from engine.models.mem.spec import StAmemSpec
from tests.support.data import simulated_sample
from tests.support.mem import next_mean, plain_filter

DAYS = simulated_sample(120)
DUMMY = (dt.date(2010, 4, 1),)
PROBLEMS = {
    "mem": (("alpha", "beta"),),
    "amem": (ASYMMETRIC,),
    "hmem": (HETEROGENEOUS,),
    "two regimes": (ASYMMETRIC, (0, 1)),
    "shared dynamics and a dummy": (ASYMMETRIC, (0, 1, 0), DUMMY),
    "four regimes": (ASYMMETRIC, (0, 1, 2, 3)),
    "moving transitions": (ASYMMETRIC, (0, 1, 2), (), "vix"),
    "heterogeneous, with everything": (HETEROGENEOUS, (0, 0, 1), DUMMY, "vix"),
}


def some_theta(problem, seed=0):
    theta = problem.starts(2, seed)[1]
    for slot, label in enumerate(problem.labels):
        if "slope" in label or "dummy" in label:
            theta[slot] = 0.3 + 0.1 * (slot % 5)
    return theta


def assert_scores_are_the_gradient(likelihood, theta):
    shifts = 1e-7 * np.eye(len(theta))
    numerical = [(likelihood(theta + s)[0] - likelihood(theta - s)[0]) / 2e-7 for s in shifts]
    np.testing.assert_allclose(likelihood(theta)[1].sum(axis=0), numerical, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_filter_equals_its_plain_twin(name):
    problem = MemProblem(DAYS, *PROBLEMS[name])
    theta = some_theta(problem)
    model = problem.model(theta)
    total, probabilities, means, residuals = plain_filter(model, DAYS)
    filtered = model.filter(DAYS)
    assert filtered.log_likelihood == pytest.approx(total, rel=1e-11)
    scaled = problem.likelihood(theta)[0] - len(residuals) * np.log(problem.scale)
    assert scaled == pytest.approx(total, rel=1e-11)
    np.testing.assert_allclose(filtered.probabilities[1:], probabilities, atol=1e-11)
    np.testing.assert_allclose(filtered.means[-1], means, rtol=1e-10)
    np.testing.assert_allclose(filtered.residuals, residuals, rtol=1e-10)


@given(st.sampled_from(sorted(PROBLEMS)), st.integers(0, 1000))
def test_scores_are_the_gradient_and_theta_survives_a_model(name, seed):
    problem = MemProblem(DAYS, *PROBLEMS[name])
    theta = some_theta(problem, seed)
    assert_scores_are_the_gradient(problem.likelihood, theta)
    np.testing.assert_allclose(problem.theta(problem.model(theta)), theta, rtol=1e-9)


def test_each_days_score_belongs_to_that_day():
    problem = MemProblem(DAYS, ASYMMETRIC, (0, 1))
    theta = some_theta(problem)
    shift = 1e-6 * np.linspace(0.1, 1, len(theta))
    up, down = (problem.model(theta + s).filter(DAYS[:60]).log_likelihood for s in (shift, -shift))
    assert problem.likelihood(theta)[1][:60].sum(axis=0) @ shift == pytest.approx((up - down) / 2)


def test_filter_and_smoother_agree_with_statsmodels_on_gaussian_densities():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    transitions = np.array([[0.9, 0.07, 0.03], [0.1, 0.8, 0.1], [0.05, 0.25, 0.7]])
    means, variances = np.array([-1.0, 0.5, 2.0]), np.array([0.3, 1.0, 2.5])
    y = np.random.default_rng(0).normal(np.repeat([-1, 2, 0.5, -1], 50))
    peer = MarkovRegression(y, 3, switching_variance=True)
    expected = peer.smooth(np.concatenate([transitions.T[:2].ravel(), means, variances]))

    chances = np.linalg.matrix_power(transitions, 1000)[0]
    total, filtered, came_from = 0.0, np.empty((len(y), 3)), np.empty((len(y), 3, 3))
    for day, value in enumerate(y):
        densities = np.tile(stats.norm.logpdf(value, means, np.sqrt(variances)), (3, 1))
        total += hamilton_step(chances, transitions, densities, filtered[day], came_from[day])
        chances = filtered[day]
    assert total == pytest.approx(expected.llf, rel=1e-12)
    np.testing.assert_allclose(filtered, expected.filtered_marginal_probabilities, atol=1e-12)
    smoothed = smooth(chances, came_from)
    np.testing.assert_allclose(smoothed, expected.smoothed_marginal_probabilities, atol=1e-12)


def test_smoother_equals_a_sum_over_all_regime_paths():
    problem = MemProblem(DAYS, HETEROGENEOUS, (0, 1))
    model = problem.model(some_theta(problem))
    x, transitions = np.sqrt(DAYS.realized_variance), np.array(model.transitions)
    days, shape = range(22, 28), np.array(model.shape)
    means = np.array([next_mean(model, np.arange(2), x[:day], None, None) for day in days])
    density = stats.gamma.pdf(x[days, None], shape, scale=means / shape)
    weights = np.zeros((6, 2))
    for path in itertools.product(range(2), repeat=7):
        chance = transitions[path[:-1], path[1:]] * density[range(6), path[1:]]
        weights[range(6), path[1:]] += np.prod(chance)
    smoothed = model.regimes(DAYS[:28]).smoothed_probabilities
    np.testing.assert_allclose(smoothed, weights / weights[0].sum())


@pytest.mark.parametrize("covariate", [None, "vix"])
def test_smooth_transition_equals_its_plain_twin(covariate):
    problem = SmoothProblem(DAYS, covariate)
    theta = np.array([0.1, 0.1, 0.6, 0.3, 0.55, 0.08, 2.7, 0.6, 0.2])
    assert_scores_are_the_gradient(problem.likelihood, theta)
    model = problem.model(theta)
    p, x = model.parameters, np.sqrt(DAYS.realized_variance)
    driver = DAYS.column("vix") if covariate else x
    high = 1 / (1 + np.exp(-p.slope * (driver[:-1] - p.location)))
    mu = [x[:20].mean()]
    for day, weight in enumerate(high):
        low_mean = p.alpha_low * x[day] + p.beta_low * mu[-1]
        high_mean = p.alpha_high * x[day] + p.beta_high * mu[-1]
        asymmetry = p.gamma * (DAYS.log_return[day] < 0) * x[day]
        mu.append(p.omega + (1 - weight) * low_mean + weight * high_mean + asymmetry)
    expected = stats.gamma.logpdf(x, p.shape, scale=np.array(mu) / p.shape).sum()
    description = StAmemSpec(covariate=covariate).describe(model, DAYS)
    assert description.statistics.log_likelihood == pytest.approx(expected, rel=1e-11)
    np.testing.assert_allclose(description.residuals, x / mu)
    np.testing.assert_allclose(model.regimes(DAYS).probabilities[:, 1], high)
