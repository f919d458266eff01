import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from engine.estimation.mixture import ReturnMixture


@given(
    bound=st.floats(-6, 6),
    volatility=st.floats(1e-4, 0.3),
    shape=st.floats(0.003, 1),
    mean=st.floats(-0.3, 0.3),
    deviation=st.floats(0.7, 2),
)
def test_the_distribution_agrees_with_adaptive_quadrature(
    bound, volatility, shape, mean, deviation
):
    def integrand(u):
        y = volatility * np.exp(u)
        exponent = -shape * (y - volatility) ** 2 / (2 * volatility**2 * y)
        density = np.sqrt(shape / (2 * np.pi * y**3)) * np.exp(exponent)
        return special.ndtr((bound * volatility / y - mean) / deviation) * density * y

    points = [-1, -0.1, 0, 0.1, 1]
    expected, _ = integrate.quad(integrand, -15, 15, points=points, epsabs=1e-13, limit=200)
    mixture = ReturnMixture(mean=mean, deviation=deviation, shape=shape)
    assert mixture.cdf(bound * volatility, volatility) == pytest.approx(expected, abs=1e-9)


def test_estimates_and_distribution_recover_a_simulated_mixture():
    rng = np.random.default_rng(0)
    volatility = rng.wald(0.01, 0.03, 200_000)
    returns = volatility * rng.normal(0.08, 1.1, len(volatility))
    mixture = ReturnMixture.estimate(returns, volatility)
    assert mixture.mean == pytest.approx(0.08, abs=0.01)
    assert (mixture.deviation, mixture.shape) == pytest.approx((1.1, 0.03), rel=0.01)
    levels = [0.01, 0.1, 0.5, 0.9]
    np.testing.assert_allclose(mixture.cdf(np.quantile(returns, levels), 0.01), levels, rtol=0.05)


def test_a_constant_volatility_gives_the_normal_distribution():
    mixture = ReturnMixture.estimate(np.array([-0.01, 0.01]), np.full(2, 0.01))
    assert mixture.cdf(-0.02, 0.01) == pytest.approx(stats.norm.cdf(-2))


@given(
    bound=st.floats(-0.1, 0.1),
    shape=st.floats(-4, 10).map(lambda power: 10.0**power),
    mean=st.floats(-3, 3),
    deviation=st.floats(0.02, 3),
)
def test_interpolation_equals_the_integral_whatever_else_is_asked(bound, shape, mean, deviation):
    volatility = np.append(np.geomspace(1e-4, 0.5, 200), [1e-20, 50.0])
    mixture = ReturnMixture(mean=mean, deviation=deviation, shape=shape)
    found = mixture.cdf_along(bound, volatility)
    np.testing.assert_allclose(found, mixture.cdf(bound, volatility), rtol=0, atol=1e-13)
    np.testing.assert_array_equal(mixture.cdf_along(bound, volatility[::7]), found[::7])
