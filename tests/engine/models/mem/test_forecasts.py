"""MEM forecasts against plain simulations of the same models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz

from engine.models.base import Method
from engine.models.mem.kernels import Smooth
from engine.models.mem.model import ASYMMETRIC, HETEROGENEOUS, StAmemModel
from engine.models.mem.shared import Covariate
from engine.sample import Sample
from tests.support.data import simulated_sample
from tests.support.mem import mem_model, next_mean, plain_filter, transitions_at

DAYS = simulated_sample(120)
X = np.sqrt(DAYS.realized_variance)
LAST = np.array([len(DAYS) - 1])
VIX = Covariate(name="vix", mean=12.0, spread=3.0, autoregression=(0.6, 0.2, -0.1, 0.15))
STEPS, DRAWS = 30, 60_000

_MARKOV = {
    "omega": [5e-4, 1e-3, 5e-3],
    "shape": [30, 12, 4],
    "transitions": [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0.3, 0.1, 0.6]],
}
_ASYMMETRIC = [[0.1, 0.05, 0.7], [0.3, 0.2, 0.5], [0.2, 0.5, 0.3]]
_HETEROGENEOUS = [[0.1, 0.2, 0.5], [0.5, 0.3, 0.1], [0.3, 0.4, 0.2]]
_MOVING = {"covariate": VIX, "slopes": [[0, 0.5, 1], [-0.5, 0, 0.7], [-1, -0.3, 0]]}
LINEAR = {
    "amem": mem_model(ASYMMETRIC, [5e-4], [[0.2, 0.3, 0.6]], [8]),
    "hmem": mem_model(HETEROGENEOUS, [5e-4], [[0.4, 0.3, 0.25]], [8]),
    "ms_amem": mem_model(ASYMMETRIC, coefficients=_ASYMMETRIC, **_MARKOV),
    "ms_hmem": mem_model(HETEROGENEOUS, coefficients=_HETEROGENEOUS, **_MARKOV),
    "moving transitions": mem_model(ASYMMETRIC, coefficients=_ASYMMETRIC, **_MARKOV, **_MOVING),
}


def smooth_model(slope, location, covariate=None):
    parameters = Smooth(1e-3, 0.05, 0.6, 0.35, 0.52, 0.15, 8.0, slope, location)
    return StAmemModel(parameters=parameters, covariate=covariate, sample_variance=4e-3)


SMOOTH = {
    "gentle": smooth_model(200.0, 0.008),
    "sharp": smooth_model(6000.0, 0.007),
    "on a covariate": smooth_model(0.5, 13.0, VIX),
}
MODELS = LINEAR | SMOOTH


def projected_vix():
    path = list(DAYS.column("vix") - VIX.mean)
    for _ in range(STEPS - 1):
        path.append(sum(weight * path[-1 - k] for k, weight in enumerate(VIX.autoregression)))
    return VIX.mean + np.array(path[-STEPS:])


def linear_draws(model, rng):
    """Each step's draws of the volatility and of the regimes' indicators."""
    _, filtered, means, _ = plain_filter(model, DAYS)
    regime = rng.choice(len(means), DRAWS, p=filtered[-1])
    mu, fell, shape = means[regime], DAYS.log_return[-1] < 0, np.array(model.shape)
    x = np.empty((22 + STEPS, DRAWS)).T
    x[:, :22] = X[-22:]
    for day, vix in enumerate(projected_vix(), 22):
        limits = transitions_at(model, vix).cumsum(axis=1)[regime, :-1]
        regime = np.sum(rng.random((DRAWS, 1)) > limits, axis=1)
        mu = next_mean(model, regime, x[:, :day], fell, mu)
        x[:, day], fell = mu * rng.gamma(shape[regime]) / shape[regime], rng.random(DRAWS) < 0.5
        yield x[:, day], np.eye(len(means))[regime]


def smooth_draws(model, rng):
    p, x, fell, mu = model.parameters, X[-1], DAYS.log_return[-1] < 0, model.filter(DAYS)[0][-2]
    for vix in projected_vix():
        high = np.full(DRAWS, 1.0) / (
            1 + np.exp(-p.slope * ((vix if model.covariate else x) - p.location))
        )
        alpha = (1 - high) * p.alpha_low + high * p.alpha_high
        beta = (1 - high) * p.beta_low + high * p.beta_high
        mu = p.omega + (alpha + p.gamma * fell) * x + beta * mu
        x, fell = mu * rng.gamma(p.shape, size=DRAWS) / p.shape, rng.random(DRAWS) < 0.5
        yield x, np.column_stack([1 - high, high])


@pytest.mark.parametrize("name", MODELS)
def test_forecasts_are_the_means_of_a_plain_simulation(name):
    model = MODELS[name]
    exact = model.paths(DAYS, LAST, STEPS, Method())
    simulated = model.paths(DAYS, LAST, STEPS, Method(simulate=True, draws=DRAWS))
    draws = (linear_draws if name in LINEAR else smooth_draws)(model, np.random.default_rng(1))
    for step, (x, regimes) in enumerate(draws):
        for field, values in (("volatility", x), ("variance", x**2)):
            limit = 4 * values.std() / np.sqrt(DRAWS)
            expected = getattr(exact, field)[0, step]
            assert values.mean() == pytest.approx(expected, abs=limit)
            assert getattr(simulated, field)[0, step] == pytest.approx(expected, abs=limit)
        if regimes.shape[1] > 1:
            expected = pytest.approx(exact.regime_probabilities[0, step], abs=2 / np.sqrt(DRAWS))
            assert regimes.mean(axis=0) == expected
            assert simulated.regime_probabilities[0, step] == expected


def test_amem_reaches_its_stationary_moments():
    paths = LINEAR["amem"].paths(DAYS, LAST, 1000, Method())
    omega, persistence, level, error = 5e-4, 0.95, 0.01, 1 + 1 / 8
    feedback = 0.6**2 + 2 * 0.6 * 0.35 + error * (0.2**2 + 0.5**2) / 2
    square = (omega**2 + 2 * omega * persistence * level) / (1 - feedback)
    assert paths.volatility[0, -1] == pytest.approx(level, rel=1e-9)
    assert paths.variance[0, -1] == pytest.approx(error * square, rel=1e-9)


@pytest.mark.parametrize("shape", [2.0, 15.0, 3000.0])
def test_smooth_transition_between_equal_regimes_forecasts_as_the_amem(shape):
    parameters = Smooth(5e-4, 0.15, 0.75, 0.15, 0.75, 0.1, shape, 300.0, 0.01)
    smooth = StAmemModel(parameters=parameters, covariate=None, sample_variance=1e-3)
    amem = mem_model(ASYMMETRIC, [5e-4], [[0.15, 0.1, 0.75]], [shape])
    found, expected = (model.paths(DAYS, LAST, 252, Method()) for model in (smooth, amem))
    np.testing.assert_allclose(found.volatility, expected.volatility, rtol=1e-6)
    np.testing.assert_allclose(found.variance, expected.variance, rtol=1e-5)


@given(st.sampled_from(sorted(MODELS)), st.booleans(), st.integers(22, 118), st.integers(1, 11))
def test_an_origins_forecast_ignores_later_days_other_origins_and_the_horizon(
    name, simulate, origin, steps
):
    model, method = MODELS[name], Method(simulate=simulate, draws=300, seed=4)
    many = model.paths(DAYS, np.array([21, origin, 119]), 12, method)
    alone = model.paths(DAYS[: origin + 1], np.array([origin]), steps, method)
    np.testing.assert_allclose(alone.variance[0], many.variance[1, :steps], rtol=1e-11)
    np.testing.assert_allclose(alone.volatility[0], many.volatility[1, :steps], rtol=1e-11)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("factor", [1e-10, 1e8])
def test_a_wild_new_day_gives_a_finite_forecast(name, factor):
    variance = DAYS.realized_variance.copy()
    variance[-2:] *= factor
    vix = np.append(DAYS.column("vix")[:-2], [factor, -factor])
    wild = Sample.of(
        DAYS.dates, log_return=DAYS.log_return, realized_variance=variance, covariates={"vix": vix}
    )
    paths = MODELS[name].paths(wild, LAST, 252, Method())
    assert np.all(np.isfinite(paths.variance) & (paths.volatility > 0))
    assert np.all(paths.volatility**2 <= paths.variance)
    if paths.regime_probabilities is not None:
        np.testing.assert_allclose(paths.regime_probabilities.sum(axis=2), 1)


def test_a_variance_with_no_long_run_level_is_capped_with_a_warning():
    model = mem_model(ASYMMETRIC, [1e-4], [[0.8, 0.1, 0.149]], [5])
    model = model.model_copy(update={"sample_variance": 0.05**2 / 10})
    assert not model.paths(DAYS, LAST, 5, Method()).warnings
    year = model.paths(DAYS, LAST, 252, Method())
    assert year.variance.max() == pytest.approx(0.05**2)
    assert "capped" in year.warnings[0]


def test_the_covariates_autoregression_is_yule_walkers():
    from statsmodels.tsa.stattools import acovf

    covariances = acovf(DAYS.column("vix"), nlag=4)
    expected = solve_toeplitz(covariances[:4], covariances[1:])
    np.testing.assert_allclose(Covariate.fitted("vix", DAYS).autoregression, expected)
