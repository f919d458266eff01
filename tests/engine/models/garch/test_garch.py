import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from engine.basics import no_progress
from engine.damage.days import tempered
from engine.estimation.likelihood import covariance, standard_errors
from engine.estimation.region import Region
from engine.estimation.student import student_constant
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.garch import spec as garch
from engine.models.garch.kernels import WORK_ROWS, daily_scores, derivatives
from engine.models.garch.spec import GarchSpec, GjrSpec
from engine.sample import Sample
from tests.support.contract import check_contract
from tests.support.data import reference_path, reference_sample, simulated_sample, weekdays

SPECS = [cls(distribution=name) for cls in (GarchSpec, GjrSpec) for name in ("normal", "t")]
every_spec = pytest.mark.parametrize("spec", SPECS, ids=lambda s: f"{s.type}-{s.distribution}")


def returns_alone(returns):
    return Sample.of(weekdays(len(returns)), log_return=returns)


def plain_densities(returns, theta):
    mu, omega, alpha, beta, gamma, tail = theta
    errors = returns - mu
    h = [omega + (alpha + gamma / 2 + beta) * np.mean(errors**2)]
    for error in errors[:-1]:
        h.append(omega + (alpha + gamma * (error < 0)) * error**2 + beta * h[-1])
    if tail == 0:
        return stats.norm.logpdf(errors, scale=np.sqrt(h))
    return stats.t.logpdf(errors, 1 / tail, scale=np.sqrt(np.array(h) * (1 - 2 * tail)))


def estimates(result):
    return {row.name: row.estimate for row in result.description.parameters}


@every_spec
def test_contract(spec):
    check_contract(spec)


@pytest.mark.parametrize("tail", [0, 0.004, 0.2])
def test_likelihood_and_derivatives_equal_a_plain_twin(tail):
    returns = np.random.default_rng(0).standard_t(6, 203) * 0.8
    theta = np.array([0.11, 0.07, 0.05, 0.83, 0.09, tail])
    shifts = 1e-6 * np.eye(6)[: 5 + (tail > 0)]
    gradient, hessian = np.empty(6), np.empty((6, 6))
    value = derivatives(returns, theta, np.empty((WORK_ROWS, 250)), gradient, hessian)
    scores = daily_scores(returns, theta)[1]
    assert value == pytest.approx(plain_densities(returns, theta).sum(), rel=1e-12)
    np.testing.assert_allclose(scores.sum(axis=0), gradient, rtol=1e-8)
    for index, shift in enumerate(shifts):
        rise = plain_densities(returns, theta + shift) - plain_densities(returns, theta - shift)
        np.testing.assert_allclose(scores[:, index], rise / 2e-6, atol=2e-6)
        bend = daily_scores(returns, theta + shift)[1] - daily_scores(returns, theta - shift)[1]
        np.testing.assert_allclose(hessian[index], bend.sum(axis=0) / 2e-6, rtol=1e-5)


@given(st.floats(2.05, 500))
def test_the_t_constant_agrees_with_scipy(nu):
    _, slope, bend = student_constant(nu)
    digamma, trigamma = (np.diff(special.polygamma(k, [nu / 2, nu / 2 + 0.5]))[0] for k in (0, 1))
    assert slope == pytest.approx(digamma / 2 - 0.5 / (nu - 2), rel=1e-8)
    assert bend == pytest.approx(trigamma / 4 + 0.5 / (nu - 2) ** 2, rel=1e-8)


def test_the_dem_gbp_benchmark_of_fiorentini_calzolari_and_panattoni():
    percent = pd.read_csv(reference_path("dem_gbp.csv"))["ret_pct"].to_numpy()
    result = fit(GarchSpec(), returns_alone(percent / 100))
    units = np.array([100, 1e4, 1, 1])
    found = np.array(list(estimates(result).values())) * units
    assert found == pytest.approx([-0.00619041, 0.0107613, 0.153134, 0.805974], rel=2e-5)
    in_percent = result.description.statistics.log_likelihood - len(percent) * np.log(100)
    assert in_percent == pytest.approx(-1106.608, abs=5e-4)

    def likelihood(theta):
        value, scores = daily_scores(percent, np.append(theta, [0, 0]))
        return value, scores[:, :4]

    matrices = covariance(likelihood, found, Region([-1, 0, 0, 0], [1, 1, 1, 1]))
    published = [0.00846212, 0.00285271, 0.0265228, 0.0335527]
    assert standard_errors(matrices.hessian, np.eye(4)) == pytest.approx(published, rel=2e-5)
    reported = [row.std_error for row in result.description.parameters] * units
    assert reported == pytest.approx(standard_errors(matrices.sandwich, np.eye(4)), rel=1e-5)


@every_spec
def test_estimates_errors_and_forecasts_agree_with_arch(spec):
    from arch import arch_model

    days = reference_sample("indices/N225.csv")[:3000]
    ours = fit(spec, days)
    model = arch_model(100 * days.log_return, o=int(spec.asymmetric), dist=spec.distribution)
    backcast = np.mean((100 * (days.log_return - ours.fitted.model.mu)) ** 2)
    peer = model.fit(disp="off", backcast=backcast, tol=1e-12)
    rows = ours.description.parameters
    units = np.array([{"mu": 100, "omega": 1e4}.get(row.name, 1) for row in rows])
    # arch holds the start-up value fixed while μ moves, so the two maxima differ a little.
    gaps = [row.estimate for row in rows] * units - peer.params.values
    assert np.all(np.abs(gaps) < 0.01 * peer.std_err.values)
    assert [row.std_error for row in rows] * units == pytest.approx(peer.std_err.values, rel=0.01)
    forecast = peer.forecast(horizon=10).variance.to_numpy()[-1] / 1e4
    np.testing.assert_allclose(ours.fitted.forecast(days, 10).variance[0], forecast, rtol=1e-3)


@given(st.sampled_from(SPECS), st.floats(-6, 4))
def test_other_units_give_the_same_fit(spec, exponent):
    returns, factor = simulated_sample().log_return, 10**exponent
    base, other = (fit(spec, returns_alone(r)).description for r in (returns, factor * returns))
    for row, scaled in zip(base.parameters, other.parameters, strict=True):
        unit = factor ** {"mu": 1, "omega": 2}.get(row.name, 0)
        assert scaled.estimate / unit == pytest.approx(row.estimate, rel=1e-6, abs=0)
        assert (scaled.std_error or 0) / unit == pytest.approx(row.std_error or 0, rel=1e-4, abs=0)


@every_spec
def test_simulated_paths_approach_the_closed_form(spec):
    days = simulated_sample()
    model, origins = fit(spec, days).fitted.model, np.array([100, 699])
    simulated = model.paths(days, origins, 22, Method(simulate=True, draws=400_000)).variance
    np.testing.assert_allclose(simulated, model.paths(days, origins, 22, Method()).variance, 0.01)
    alone = model.paths(days, origins[1:], 5, Method(simulate=True, draws=400_000)).variance
    np.testing.assert_allclose(alone[0], simulated[1, :5], rtol=1e-12)


@every_spec
@pytest.mark.parametrize("window", [120, 1500, None])
def test_the_rolling_path_equals_a_cold_fit_of_each_window(spec, window):
    days, origins = simulated_sample(1700), np.arange(1500, 1700, 2)
    starts = origins + 1 - window if window else 0 * origins
    windows = [days[start : origin + 1] for start, origin in zip(starts, origins, strict=True)]
    first = spec.estimate(windows[0], None, no_progress)
    rolled = spec.rolling(days, starts, origins, 10, first, no_progress)
    refitted = [fit(spec, part).fitted.forecast(part, 10).variance[0] for part in windows[::4]]
    assert rolled.failures == 0
    np.testing.assert_allclose(rolled.paths.variance[::4], refitted, rtol=1e-7)


@every_spec
def test_the_general_optimiser_takes_over_when_newton_steps_fail(spec, monkeypatch):
    days, origins = simulated_sample(), np.arange(690, 693)
    first = spec.estimate(days[:691], None, no_progress)
    expected = spec.rolling(days, origins - 690, origins, 3, first, no_progress)
    monkeypatch.setattr(garch, "search_windows", lambda *_: 0)
    found = spec.rolling(days, origins - 690, origins, 3, first, no_progress)
    assert found.failures == 0
    np.testing.assert_allclose(found.paths.variance, expected.paths.variance, rtol=1e-5)


def test_a_window_that_cannot_be_fitted_keeps_the_last_good_estimate():
    days = returns_alone(np.append(simulated_sample().log_return[:300], np.zeros(210)))
    starts, origins = np.array([50, 305, 306]), np.array([249, 504, 505])
    good = fit(GarchSpec(), days[50:250], repair=False).fitted
    rolled = GarchSpec().rolling(days, starts, origins, 2, good.model, no_progress)
    assert rolled.failures == 2
    np.testing.assert_allclose(rolled.paths.variance[2], good.forecast(days[:506], 2).variance[0])


def test_a_variance_that_keeps_growing_is_capped_with_a_warning():
    days = reference_sample("indices/SPX.csv").between(None, dt.date(2017, 11, 1))[-100:]
    paths = fit(GjrSpec(distribution="t"), days).fitted.forecast(days, 252)
    assert paths.variance[0, -1] == pytest.approx(2 * paths.variance[0, 0])
    assert "capped" in paths.warnings[0]


def test_a_parameter_on_its_bound_is_named_and_has_no_error():
    result = fit(GjrSpec(), reference_sample("spx_kernel.csv")[:1989])
    errors = {row.name: row.std_error for row in result.description.parameters}
    assert estimates(result)["alpha"] == 0
    assert [name for name, error in errors.items() if error is None] == ["alpha"]
    assert result.description.warnings[0].startswith(
        "On the boundary of what the model allows: alpha."
    )


@given(st.sampled_from(SPECS), st.integers(0, 999), st.sampled_from([0, 0.3, 0.6]), st.booleans())
def test_awkward_returns_give_a_positive_forecast_and_beat_a_constant(spec, seed, zeros, crash):
    rng = np.random.default_rng(seed)
    returns = 0.01 * rng.standard_normal(400) * (rng.uniform(size=400) >= zeros)
    returns[rng.integers(400)] -= 0.9 * crash
    days = returns_alone(returns)
    result = fit(spec, days)
    moves = tempered(result.days).log_return
    constant = stats.norm.logpdf(moves, moves.mean(), moves.std()).sum()
    assert result.description.statistics.log_likelihood > constant - 0.3  # ν stops at 500
    assert np.all(result.fitted.forecast(days, 252).variance > 0)


def test_a_warm_start_from_another_member_of_the_family_is_ignored():
    days = simulated_sample(1700)
    foreign = fit(GjrSpec(distribution="t"), days).fitted.model
    assert fit(GarchSpec(), days, previous=foreign).fitted == fit(GarchSpec(), days).fitted
