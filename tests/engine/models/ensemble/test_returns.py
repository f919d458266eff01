"""The return's variance, from whatever the series has."""

import json
from dataclasses import replace

import numpy as np
import pytest

from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.models.ensemble.model import read
from engine.models.ensemble.spec import EnsembleSpec
from engine.models.fitting import Fitted, fit
from engine.risk.outlook import Outlook
from engine.sample import Sample
from tests.support.contract import rewritten_after
from tests.support.data import simulated_sample, weekdays
from tests.support.return_twin import plain_return_variance

SPEC = EnsembleSpec()
ROWS = np.arange(900)
MEASURED = {
    "always": ROWS >= 0,
    "never": ROWS < 0,
    "starts late": ROWS >= 500,
    "starts in the backtest": ROWS >= 865,
    "stops": ROWS < 400,
    "stops in the backtest": ROWS < 870,
    "has holes": ROWS % 7 > 1,
}


def measured_on(sample, rows):
    variances = np.where(rows, sample.realized_variance, np.nan)
    return Sample.of(sample.dates, log_return=sample.log_return, realized_variance=variances)


def known_market(count, shares=1.0):
    """The sample, and the true variance of each day's return. The measure sees `shares` of it."""
    shocks = np.random.default_rng(5).standard_normal((3, count))
    state = np.zeros(count)
    for day in range(1, count):
        state[day] = 0.985 * state[day - 1] + 0.06 * shocks[1, day - 1]
    variance = 1e-4 * np.exp(2 * state)
    returns, measure = np.sqrt(variance) * shocks[0], shares * variance * np.exp(0.4 * shocks[2])
    return Sample.of(weekdays(count), log_return=returns, realized_variance=measure), variance


def errors(sample, truth, rows):
    """ln(forecast / truth) of each of these days."""
    return np.log(read(sample, rows - 1, 1)[0].variance[:, 0] / truth[rows])


def test_equals_a_plain_twin_with_events_holidays_faults_and_a_changing_measure():
    trading = np.delete(weekdays(1100), np.arange(30, 1100, 41))
    sample = measured_on(simulated_sample(800), (ROWS[:800] > 60) & (ROWS[:800] % 90 > 9))
    sample.realized_variance[500:] *= 9
    sample.log_return[[300, 420, 790]] = -0.3, 0.2, -0.6
    events = {"earnings": trading[10::63], "meeting": trading[0] + np.arange(5, 1500, 29)}
    sample.log_return[10::63] *= 4
    sample = replace(sample, dates=trading[:800], events=events, trading_days=trading)
    filtered = read(sample, np.array([799]), 252)[0]
    variance, measure_factor = plain_return_variance(sample, 252)
    np.testing.assert_allclose(filtered.variance[0], variance, rtol=1e-9)
    np.testing.assert_allclose(filtered.measure_factor[0], measure_factor, rtol=1e-9)


def test_tracks_the_true_variance_and_gains_from_a_measure():
    (sample, truth), rows = known_market(6000), np.arange(1000, 6000)
    with_measure, alone = (
        errors(sample, truth, rows),
        errors(measured_on(sample, False), truth, rows),
    )
    assert abs(with_measure.mean()) < 0.1
    assert abs(alone.mean()) < 0.15
    assert with_measure.std() < 0.7 * alone.std() < 0.7 * 0.7 * np.log(truth).std()


@pytest.mark.parametrize("share", [0.1, 10])
def test_follows_a_change_of_measure_within_months(share):
    sample, truth = known_market(3000, np.where(np.arange(3000) < 2000, 1, share))
    rows = np.arange(2100, 2350)
    unchanged = errors(known_market(3000)[0], truth, rows)
    assert abs(np.mean(errors(sample, truth, rows) - unchanged)) < 0.15


@pytest.mark.parametrize("side", [-1, 1])
def test_a_large_move_raises_the_variance_whichever_way_it_goes(side):
    sample = measured_on(simulated_sample(900), ROWS < 899)
    usual = read(sample, np.array([898]), 1)[0].variance[0, 0] ** 0.5

    def after(deviations):
        sample.log_return[-1] = side * deviations * usual
        return read(sample, np.array([899]), 1)[0].variance[0, 0]

    assert after(0) < after(3) < after(4) < after(6)
    assert after(6) > 2 * after(0)


def test_a_measure_that_is_stuck_counts_as_none():
    sample = simulated_sample(900)
    stuck = replace(sample, realized_variance=np.full(900, 1e-4))
    result, alone = fit(SPEC, stuck), fit(SPEC, measured_on(sample, False)).fitted
    assert result.fitted.basis == "return"
    assert "measure_too_rare" in [notice.code for notice in result.description.notices]
    expected = alone.forecast(measured_on(sample, False), 5).variance
    np.testing.assert_allclose(result.fitted.forecast(stuck, 5).variance, expected, rtol=0.01)


@pytest.mark.parametrize("repair", [True, False])
@pytest.mark.parametrize("history", MEASURED)
def test_the_basis_belongs_to_the_fit_and_the_return_does_not_depend_on_it(history, repair):
    whole = simulated_sample(900)
    sample = measured_on(whole, MEASURED[history])
    early, late = (fit(SPEC, sample[:stop], repair=repair).fitted for stop in (450, 900))
    for fitted, stop in ((early, 450), (late, 900)):
        has_measure = MEASURED[history][stop - 250 : stop].sum() >= 60
        assert fitted.basis == ("realized" if has_measure else "return")
        assert Fitted.from_json(SPEC, json.loads(json.dumps(fitted.to_json()))) == fitted
        paths = fitted.forecast(sample, 10)
        usual = fit(SPEC, whole).fitted.forecast(whole, 10)
        expected = usual.variance if has_measure else usual.return_variance
        assert paths.variance.sum() == pytest.approx(expected.sum(), rel=0.5)
    ours, theirs = (each.return_variances(each.forecast(sample, 10)) for each in (early, late))
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def evaluated(sample, **options):
    design = Design(
        first_forecast=sample.date(850),
        window=None,
        horizons=(1, 5),
        proxy="squared_return",
        target="variance",
        risk_levels=(0.99,),
        **options,
    )
    return evaluate({"model": SPEC}, design, sample)


@pytest.mark.parametrize("history", MEASURED)
def test_an_evaluation_scores_the_served_return_variance_and_sees_no_future(history):
    events = {"news": simulated_sample(900).dates[7::31]}
    whole = simulated_sample(900)
    sample, other = (
        replace(measured_on(each, MEASURED[history]), events=events)
        for each in (whole, rewritten_after(whole, 874))
    )
    result, blind = evaluated(sample), evaluated(other)
    table = result.forecasts
    for origin in (849, 873, 890):
        fitted = fit(SPEC, sample[: origin + 1]).fitted
        served = fitted.return_variances(fitted.forecast(sample[: origin + 1], 5))[0]
        scored = table.forecast[table.origin == sample.dates[origin]]
        np.testing.assert_allclose(scored, served.cumsum()[[0, 4]], rtol=1e-9)

    known = np.count_nonzero(table.origin <= sample.dates[874])
    np.testing.assert_array_equal(blind.forecasts.forecast[:known], table.forecast[:known])
    assert blind.forecasts.forecast[known] != table.forecast[known]
    for ours, theirs in zip(result.risk_figures, blind.risk_figures, strict=True):
        known = slice(np.count_nonzero(ours.origins <= 874))
        np.testing.assert_array_equal(ours.value_at_risk[known], theirs.value_at_risk[known])


def test_the_served_value_at_risk_is_the_backtests_and_rests_on_the_return_variance():
    sample = simulated_sample(900)
    sample = replace(sample, events={"news": sample.dates[12::31]})
    fitted = fit(SPEC, sample[:850]).fitted
    # Regressions with other coefficients move the realized forecast alone.
    doubled = np.multiply(fitted.model.coefficients, 2).tolist()
    other = replace(fitted, model=fitted.model.model_copy(update={"coefficients": doubled}))
    for figures in evaluated(sample).risk_figures:
        for each in (fitted, other):
            variance = each.forecast(sample[:880], figures.horizon).variance.sum()
            risk = Outlook(each, sample[:880], (1, 5)).risk(figures.horizon, variance, 0.99)
            assert risk.value_at_risk == pytest.approx(figures.value_at_risk[30], rel=1e-9)
