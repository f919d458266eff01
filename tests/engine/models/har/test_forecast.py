import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.basics import InputError, no_progress
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.sample import Sample
from tests.support.data import INDICES, reference_sample, simulated_sample, weekdays
from tests.support.har import SCALES, TO_SCALE, paper_sample, regressors

SIMULATION = Method(simulate=True)


def plain_moments(history, coefficients, probabilities, multiplier, addition):
    """E Y and E Y² at each step, from the full second-moment matrix of (1, the last 22 values)."""
    state = np.append(1, history[::-1][:22])
    moments = np.outer(state, state)
    path = []
    for weights in probabilities:
        following = np.zeros_like(moments)
        for weight, (const, daily, weekly, monthly) in zip(weights, coefficients, strict=True):
            move = np.eye(23, k=-1)
            move[0, 0] = 1
            move[1] = [const, *np.full(22, monthly / 22)]
            move[1, 1:6] += weekly / 5
            move[1, 1] += daily
            following += weight * move @ moments @ move.T
        following[1, 1] = following[1, 1] * multiplier + addition
        moments = following
        path.append((moments[0, 1], moments[1, 1]))
    return np.array(path).T


def test_the_forecast_from_the_end_of_the_papers_sample():
    paths = fit(ThresholdHarSpec(), paper_sample()).fitted.forecast(paper_sample(), 10)
    volatility_sums, variances = paths.volatility.cumsum(), paths.variance.cumsum()
    assert volatility_sums[[0, 4, 9]] == pytest.approx([0.00410753, 0.0216841, 0.0457939], rel=3e-6)
    assert variances[[0, 4, 9]] == pytest.approx([1.81361e-5, 1.02718e-4, 2.31308e-4], rel=5e-6)
    assert paths.regime_probabilities[0, 0].tolist() == [0, 1]
    np.testing.assert_allclose(paths.regime_probabilities[0, 1:, 0], 0.006626, atol=5e-7)
    assert paths.warnings == ()


def test_in_a_crisis_the_closed_form_runs_under_the_simulation_and_says_so():
    fitted = fit(ThresholdHarSpec(), paper_sample()).fitted
    crisis = paper_sample().between(None, dt.date(2008, 10, 10))
    closed, simulated = fitted.forecast(crisis, 23), fitted.forecast(crisis, 23, SIMULATION)
    assert 0.9 < closed.volatility[0, :10].sum() / simulated.volatility[0, :10].sum() < 0.97
    assert "Beyond 22 days" in closed.warnings[0]
    assert fitted.forecast(crisis, 22).warnings == simulated.warnings == ()


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("regimes", "lag", "steps"), [(2, 0, 120), (3, 3, 120), (2, 1, 24), (3, 0, 23)]
)
def test_the_recursion_equals_its_plain_twin(scale, regimes, lag, steps):
    sample = simulated_sample()
    fitted = fit(ThresholdHarSpec(scale=scale, regimes=regimes, lag=lag), sample).fitted
    model, paths = fitted.model, fitted.forecast(sample, steps)
    probabilities, moment = paths.regime_probabilities[0], model.error_moment

    known = np.digitize(sample.log_return[-lag - 1 :], model.switch.thresholds)
    np.testing.assert_array_equal(probabilities[: lag + 1], np.eye(regimes)[known])
    below = model.mixture.cdf(model.switch.thresholds, paths.volatility[0, 0])
    np.testing.assert_allclose(
        probabilities[lag + 1 :].cumsum(axis=1)[:, :-1] - below, 0, atol=1e-14
    )

    noise = {"volatility": (moment, 0), "variance": (1, 0), "log": (1, moment)}[scale]
    history = TO_SCALE[scale](sample.realized_variance)
    mean, square = plain_moments(history, model.coefficients, probabilities, *noise)
    if scale == "volatility":
        expected = mean, square
    elif scale == "variance":
        expected = np.sqrt(mean) * moment, mean
    else:
        expected = np.exp(mean / 2 + (square - mean**2) / 8), np.exp(mean + (square - mean**2) / 2)
    np.testing.assert_allclose([paths.volatility[0], paths.variance[0]], expected, rtol=1e-10)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    "spec", [HarSpec(), HarSpec(jumps=True), ThresholdHarSpec(lag=0), ThresholdHarSpec(lag=9)]
)
def test_the_expected_variance_agrees_with_simulation(spec, scale):
    sample = simulated_sample()
    fitted = fit(spec.model_copy(update={"scale": scale}), sample).fitted
    closed, simulated = fitted.forecast(sample, 10), fitted.forecast(sample, 10, SIMULATION)
    # Only where a regime is unknown is the closed form an approximation.
    tolerance = 0.03 if getattr(spec, "lag", None) == 0 else 0.005
    np.testing.assert_allclose(simulated.variance, closed.variance, rtol=tolerance)
    assert simulated.variance[0, 0] == pytest.approx(closed.variance[0, 0], rel=1e-12)
    assert simulated.volatility[0, 0] == pytest.approx(closed.volatility[0, 0], rel=1e-12)


@pytest.mark.parametrize("trigger", ["return", "self", "vix"])
def test_the_simulation_agrees_with_a_plain_one(trigger):
    sample, steps, draws = simulated_sample(), 30, 20_000
    fitted = fit(ThresholdHarSpec(trigger=trigger, regimes=3, lag=2), sample).fitted
    model, rng = fitted.model, np.random.default_rng(5)
    volatility = [np.full(draws, value) for value in np.sqrt(sample.realized_variance[-22:])]
    observed = {"return": sample.log_return, "self": np.sqrt(sample.realized_variance)}
    recent = observed.get(trigger, sample.covariates["vix"])[-3:]
    regimes = [np.full(draws, regime) for regime in np.digitize(recent, model.switch.thresholds)]
    law, s = model.covariate, model.shock_deviation
    score = law and np.interp(recent[-1], law.values, law.scores)
    for step in range(steps):
        x = [np.ones(draws), volatility[-1], sum(volatility[-5:]) / 5, sum(volatility[-22:]) / 22]
        shock, other = rng.standard_normal((2, draws))
        mean = np.sum(np.array(model.coefficients)[regimes[step]].T * x, axis=0)
        volatility.append(mean * np.exp(s * shock - s**2 / 2))
        if law:
            innovation = law.correlation * shock + np.sqrt(1 - law.correlation**2) * other
            score = law.persistence * score + np.sqrt(1 - law.persistence**2) * innovation
            regimes.append(np.digitize(score, law.threshold_scores))
        else:
            factor = model.mixture.mean + model.mixture.deviation * other if model.mixture else 1
            regimes.append(np.digitize(volatility[-1] * factor, model.switch.thresholds))

    paths = fitted.forecast(sample, steps, SIMULATION)
    np.testing.assert_allclose(paths.volatility[0], np.mean(volatility[22:], axis=1), rtol=0.01)
    np.testing.assert_allclose(paths.variance[0], np.square(volatility[22:]).mean(1), rtol=0.025)
    shares = np.eye(3)[regimes[:steps]].mean(axis=1)
    np.testing.assert_allclose(paths.regime_probabilities[0], shares, atol=0.02)


def test_a_projected_covariate_keeps_its_regime_frequencies():
    event = 1.0 * (np.random.default_rng(1).random(700) < 0.2)
    sample = replace(simulated_sample(), covariates={"event": event})
    paths = fit(ThresholdHarSpec(trigger="event", lag=0), sample).fitted.forecast(sample, 10)
    np.testing.assert_allclose(paths.regime_probabilities[0, 3:, 1], event.mean(), atol=0.01)


def test_the_seed_decides_a_simulation():
    sample = simulated_sample()
    fitted = fit(ThresholdHarSpec(trigger="self"), sample).fitted
    one, again, other = (
        fitted.forecast(sample, 5, Method(draws=301, seed=seed)).variance for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(one, again)
    assert one[0, -1] != other[0, -1]


def test_days_with_an_unknown_jump_follow_the_plain_har():
    sample = simulated_sample()
    path = fit(HarSpec(jumps=True), sample).fitted.forecast(sample, 2).volatility[0]
    plain = fit(HarSpec(), sample).fitted.model.coefficients[0]
    history = np.append(np.sqrt(sample.realized_variance), path[0])
    assert path[1] == pytest.approx(regressors(history) @ plain, rel=1e-10)


@pytest.mark.parametrize("method", [Method(), Method(simulate=True, draws=100)])
def test_a_forecast_under_the_smallest_value_is_raised_to_it(method):
    sample = simulated_sample()
    model = fit(HarSpec(scale="variance"), sample).fitted.model
    falling = ((-1e-3, 0.3, 0.3, 0.3),)
    model = model.model_copy(update={"coefficients": falling, "later_coefficients": falling})
    paths = model.paths(sample, np.array([600, 699]), 5, method)
    np.testing.assert_allclose(paths.variance, sample.realized_variance.min(), rtol=1e-12)
    assert paths.notices[0].code == "forecast_at_floor"
    assert paths.flagged[paths.notices[0]].tolist() == [True, True]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("spec", [HarSpec(), ThresholdHarSpec(), ThresholdHarSpec(trigger="self")])
def test_an_explosive_fit_warns_and_stays_finite(spec, scale):
    rng = np.random.default_rng(0)
    volatility = 1e-3 * np.exp(1.02 ** np.arange(200) / 10 + 0.005 * rng.standard_normal(200))
    returns = volatility * rng.standard_normal(200)
    sample = Sample.of(weekdays(200), log_return=returns, realized_variance=volatility**2)
    result = fit(spec.model_copy(update={"scale": scale}), sample)
    assert any("explosive" in warning for warning in result.description.warnings)
    for method in (Method(draws=100), Method(simulate=True, draws=100)):
        paths = result.fitted.forecast(sample, 252, method)
        assert np.all(paths.variance <= 16.0001 * sample.realized_variance.max())
        assert any("explodes" in warning for warning in paths.warnings)


@pytest.mark.parametrize("method", [Method(), SIMULATION])
def test_the_ceiling_rises_with_a_crash_that_the_fit_has_not_seen(method):
    sample = simulated_sample()
    fitted = fit(HarSpec(), sample[:699]).fitted
    variance = np.append(sample.realized_variance[:699], 0.3)
    returns = np.append(sample.log_return[:699], -0.5)
    crash = replace(sample, log_return=returns, realized_variance=variance)
    paths = fitted.forecast(crash, 10, method)
    expected = regressors(np.sqrt(variance)) @ fitted.model.coefficients[0]
    assert expected > 4 * np.sqrt(variance[:699].max())
    assert (paths.volatility[0, 0], paths.warnings) == (pytest.approx(expected), ())


def test_a_few_held_paths_that_carry_the_variance_are_named(monkeypatch):
    days = reference_sample("indices/IBEX.csv").between(None, dt.date(2020, 3, 9))
    fitted = fit(ThresholdHarSpec(), days.between(None, dt.date(2020, 2, 14))[-1000:]).fitted
    held = fitted.forecast(days, 10, SIMULATION)
    monkeypatch.setattr("engine.models.har.forecast._CEILING", 400.0)
    assert held.variance.sum() < 0.7 * fitted.forecast(days, 10, SIMULATION).variance.sum()
    assert "held at a ceiling" in held.warnings[0]


@given(
    seed=st.integers(0, 1000),
    scale=st.sampled_from(SCALES),
    trigger=st.sampled_from([None, "return", "self"]),
    kind=st.sampled_from(["wild", "spike", "stuck", "alternating", "step"]),
)
def test_strange_data_gives_finite_answers_or_a_clear_error(seed, scale, trigger, kind):
    rng, days = np.random.default_rng(seed), np.arange(150)
    calm, at = np.exp(0.3 * rng.standard_normal(150)), rng.integers(1, 150)
    variance = 1e-4 * {
        "wild": calm**25,
        "spike": np.where(days == at, 1e8, calm),
        "stuck": np.where(days < at, calm, 1.0),
        "alternating": 1.0 + days % 2,
        "step": 1.0 + (days >= at),
    }[kind]  # fmt: skip
    returns = np.sqrt(variance) * rng.standard_normal(150)
    sample = Sample.of(weekdays(150), log_return=returns, realized_variance=variance)
    spec = ThresholdHarSpec(scale=scale, trigger=trigger) if trigger else HarSpec(scale=scale)
    try:
        result = fit(spec, sample)
    except InputError:
        assert trigger == "self"  # the ties leave no split
        return
    json.dumps(result.description.diagnostics, allow_nan=False)
    assert all(np.all(np.isfinite(p.likelihood_ratios)) for p in result.description.profiles)
    for method in (Method(draws=20), Method(simulate=True, draws=20)):
        paths = result.fitted.model.paths(sample, np.arange(21, 150, 16), 252, method)
        assert np.all(np.isfinite(paths.variance))
        assert np.all((paths.volatility > 0) & (paths.volatility**2 <= paths.variance * (1 + 1e-9)))


def test_an_origin_without_a_month_behind_it_is_refused():
    sample = simulated_sample()
    model = fit(ThresholdHarSpec(lag=20), sample).fitted.model
    assert len(model.regimes(sample[:22]).regime) == 1
    with pytest.raises(InputError, match="needs 22 days"):
        model.paths(sample, np.array([20]), 1, Method())


def realized_over_forecast(spec, name):
    """The mean ratio of realized to forecast variance over 1, 5 and 10 days, out of sample."""
    days = reference_sample(f"indices/{name}.csv").having(spec.fields())
    origins = np.arange(1100, len(days) - 10)
    first = spec.estimate(days[79:1101], None, no_progress)
    paths = spec.pinned(first).rolling(days, origins - 1021, origins, 10, first, no_progress).paths
    realized = days.realized_variance[origins[:, None] + np.arange(1, 11)]
    return np.mean(realized.cumsum(axis=1) / paths.variance.cumsum(axis=1), axis=0)[[0, 4, 9]]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("family", [HarSpec, ThresholdHarSpec])
def test_realized_over_forecast_variance_is_near_one_on_ten_indices(family, scale):
    ratios = np.array([realized_over_forecast(family(scale=scale), name) for name in INDICES])
    print(family().type, scale, ratios.mean(axis=0), ratios.min(), ratios.max())
    if scale == "volatility":
        np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.08)
        np.testing.assert_allclose(ratios, 1, atol=0.15)
    else:
        # Errors are skewed to the right even in logs, so these scales run lower, and more so ahead.
        assert ratios[:, 0].mean() == pytest.approx(1, abs=0.1)
        np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.15)
