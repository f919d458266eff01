import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from engine.basics import no_progress
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.sv.model import LogVariance, Observations
from engine.models.sv.particle import particle_filter
from engine.models.sv.spec import SetarThsvSpec, SvSpec
from engine.sample import Sample
from tests.support.data import reference_path, simulated_sample
from tests.support.threshold_sv import returns_sample, setar_days, setar_sample, table, thsv_step

MEAN = [[0.0005, 0.15], [-0.0005, -0.1]]
RETURNS = simulated_sample(300).log_return
OBSERVED = Observations(RETURNS, RETURNS**2, 1.0 * (np.roll(RETURNS, 1) < 0))


def process(level=-9.2, persistence=0.95, sigma=0.2, gap=0.15, tail=None):
    nu = tail and 1 / tail
    return LogVariance(
        level=level, persistence=persistence, sigma=sigma, gap=gap, low_share=0.5, nu=nu
    )


def plain_filter(p, observations):
    """A dense filter on a fine fixed grid of the log variance, with a matrix for each regime."""
    grid = np.linspace(-19, 1, 500)
    spread = p.sigma / np.sqrt(1 - p.persistence**2)
    moves = [stats.norm.pdf(grid, c + p.persistence * grid[:, None], p.sigma) for c in p.consts]
    shock = stats.t(p.nu, scale=np.sqrt(1 - 2 / p.nu)) if p.nu else stats.norm()
    densities = shock.pdf(observations.residuals[:, None] / np.exp(grid / 2)) / np.exp(grid / 2)
    weights, found = stats.norm.pdf(grid, p.level, spread), []
    for density, low in zip(densities, observations.low, strict=True):
        weights = weights @ moves[0 if low else 1]
        weights /= weights.sum()
        found.append([np.log(weights @ density), weights @ np.exp(grid)])
        weights *= density
    return np.transpose(found)


@given(st.floats(0, 0.97), st.floats(0.06, 0.3), st.floats(-0.2, 0.2), st.sampled_from([None, 0.2]))
def test_the_grid_filter_equals_a_dense_one(persistence, sigma, gap, tail):
    p = process(persistence=persistence, sigma=sigma, gap=gap, tail=tail)
    short = Observations(RETURNS[:40], RETURNS[:40] ** 2, OBSERVED.low[:40])
    found, _ = p.filtered(short)
    log_densities, variances = plain_filter(p, short)
    np.testing.assert_allclose(found.log_densities, log_densities, atol=1e-6)
    np.testing.assert_allclose(found.variances, variances, rtol=1e-6)


@pytest.mark.parametrize(("persistence", "sigma"), [(0.95, 0.2), (0.3, 1.0)])
def test_the_grid_filter_stays_exact_through_a_crash(persistence, sigma):
    returns = RETURNS.copy()
    returns[200] = -0.229
    crashed = Observations(returns, returns**2, OBSERVED.low)
    p = process(persistence=persistence, sigma=sigma)
    expected = plain_filter(p, crashed)[0]
    np.testing.assert_allclose(p.filtered(crashed)[0].log_densities, expected, atol=1e-3)


@pytest.mark.parametrize("theta", [[-9.2, 0.96, 0.2, 0.15], [-9, 0.5, 0.7, -0.1, 0.15]])
def test_scores_are_each_days_derivatives(theta):
    gappy = Observations(RETURNS, np.where(np.arange(300) % 7, RETURNS**2, np.nan), OBSERVED.low)
    scores = process(*theta).filtered(gappy, scored=True)[0].scores
    for index, shift in enumerate(1e-6 * np.eye(len(theta))):
        up, down = (process(*(theta + s)).filtered(gappy)[0].log_densities for s in (shift, -shift))
        np.testing.assert_allclose(scores[:, index], (up - down) / 2e-6, atol=1e-5)


def test_reference_figures_on_the_sp500():
    prices = pd.read_csv(reference_path("spx_prices.csv"))
    sample = Sample.of(prices["date"].to_numpy(str), log_return=np.log(prices["close"]).diff())
    sample = sample.between(dt.date(1990, 10, 10), None)[:2785]
    description = fit(SvSpec(distribution="t"), sample).description
    found = table(description)
    assert found["persistence", None].estimate == pytest.approx(0.995, abs=5e-4)
    assert found["sigma", None].estimate == pytest.approx(0.079, abs=1e-3)
    assert found["nu", None].estimate == pytest.approx(7.8, abs=0.05)
    in_percent = description.statistics.log_likelihood - 2785 * np.log(100)
    assert in_percent == pytest.approx(-3494.2, abs=0.05)


def assert_recovered(spec, days, errors):
    regimes, nu = spec.type == "setar_thsv", 7 if spec.distribution == "t" else None
    consts = (-0.36, -0.56) if regimes else (-0.46, -0.46)
    mean = MEAN if regimes else [[0], [0]]
    result = fit(spec, setar_sample(mean, 0, nu, thsv_step(consts, 0.95, 0.2), days, seed=3))
    truth = {("persistence", None): 0.95, ("sigma", None): 0.2, ("nu", None): nu}
    truth |= {("const", None): consts[0], ("const", 0): consts[0], ("const", 1): consts[1]}
    truth |= {(name, j): MEAN[j][i] for j in (0, 1) for i, name in enumerate(("mu", "ar_1"))}
    assert result.fitted.model.converged
    assert len(result.description.parameters) == 3 + 5 * regimes + bool(nu)
    for key, row in table(result.description).items():
        assert abs(row.estimate - truth[key]) < errors * row.std_error, key
    assert table(result.description)["persistence", None].std_error < 0.025


@pytest.mark.parametrize("distribution", ["normal", pytest.param("t", marks=pytest.mark.slow)])
def test_the_grid_method_recovers_the_parameters(distribution):
    assert_recovered(SvSpec(distribution=distribution), 3000, 3)
    assert_recovered(SetarThsvSpec(distribution=distribution, orders=(1, 1)), 3000, 3)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ["normal", "t"])
def test_the_particle_method_recovers_the_parameters(distribution):
    options = {"distribution": distribution, "method": "particle"}
    assert_recovered(SvSpec(**options), 3000, 3)
    assert_recovered(SetarThsvSpec(**options, orders=(1, 1)), 3000, 3)


@pytest.mark.parametrize("tail", [None, 1 / 6])
def test_the_particle_likelihood_agrees_with_the_grids(tail):
    point = np.array([-9.2, np.log(0.95 / 0.05), np.log(0.2), 0.15, np.log(6 - 2)])
    cloud = np.tile(point[:, None], 2000)
    runs = [
        particle_filter(
            OBSERVED.squares, OBSERVED.low - 0.5, tail is not None, cloud, random, no_progress
        ).log_likelihood
        for random in np.random.default_rng(0).spawn(12)
    ]
    error = stats.sem(runs)
    assert error < 0.1
    exact = process(tail=tail).filtered(OBSERVED)[0].log_densities.sum()
    assert np.mean(runs) == pytest.approx(exact, abs=3 * error)


def test_the_particle_method_is_seeded_and_admits_failure():
    def estimate(returns, seed):
        spec = SvSpec(method="particle", particles=500, seed=seed)
        return spec.estimate(returns_sample(returns), None, no_progress)

    assert estimate(RETURNS, 1) == estimate(RETURNS, 1) != estimate(RETURNS, 2)
    assert estimate(RETURNS, 1).converged
    assert not estimate(0.002 * np.random.default_rng(0).standard_cauchy(300), 1).converged


def test_a_particle_fit_has_its_own_estimates_and_the_maximums_errors():
    sample = simulated_sample(700)
    grid, particle = (fit(SvSpec(method=m, particles=500), sample) for m in ("grid", "particle"))
    for key, row in table(particle.description).items():
        assert row.std_error == pytest.approx(table(grid.description)[key].std_error, rel=1e-2)
    sigma = table(particle.description)["sigma", None].estimate
    assert sigma == particle.fitted.model.log_variance.sigma != grid.fitted.model.log_variance.sigma


@pytest.mark.parametrize(
    "spec", [SvSpec(), SetarThsvSpec(threshold=-0.004, orders=(2, 1), distribution="t")]
)
def test_forecasts_are_the_expectations_of_a_plain_simulation(spec):
    random = np.random.default_rng(0)
    returns = setar_sample(MEAN, 0, 7, thsv_step((-0.3, -0.6), 0.95, 0.2), 900, 5).log_return
    returns = np.append(returns, -0.05)
    sample = returns_sample(returns)
    model = spec.estimate(sample, None, no_progress)
    p, draws = model.log_variance, 100_000
    observations = Observations.of(np.append(returns, 0), model.mean)
    found, known = p.filtered(observations, keep=np.array([len(observations.low) - 1]))
    first = np.exp(known[-1] + random.choice(found.offsets, draws, p=found.weights[0]))
    mean = (model.mean.coefficients, model.mean.threshold) if model.mean else ([[0], [0]], 0)
    advance = thsv_step(p.consts, p.persistence, p.sigma)
    days = setar_days(*mean, p.nu, returns[:-3:-1], first, advance, 20, 1)
    variance, high_chance = np.transpose([(h.mean(), regime.mean()) for _, h, regime in days])
    for method in (Method(), Method(simulate=True)):
        paths = model.paths(sample, np.array([900]), 20, method)
        expected = np.cumsum(variance)
        np.testing.assert_allclose(np.cumsum(paths.variance), expected, rtol=0.015)
        if model.mean:
            np.testing.assert_allclose(paths.regime_probabilities[0, :, 1], high_chance, atol=0.01)


def test_constant_volatility_is_reported_as_such():
    returns = 0.01 * np.random.default_rng(0).choice([-1.0, 1.0], 400)
    result = fit(SvSpec(), returns_sample(returns))
    assert any("no persistent random" in warning for warning in result.description.warnings)
    paths = result.fitted.forecast(returns_sample(returns), 252)
    np.testing.assert_allclose(paths.variance, 1e-4, rtol=1e-3)
