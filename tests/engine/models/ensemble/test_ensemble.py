from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.basics import InputError, no_progress
from engine.models.base import Method
from engine.models.ensemble.spec import EnsembleSpec
from engine.models.fitting import Fitted, fit
from engine.sample import Sample
from tests.support.contract import check_contract, rewritten_after
from tests.support.data import simulated_sample, weekdays
from tests.support.ensemble_twin import plain_ensemble

SPEC = EnsembleSpec()
PERSISTENCE, SHOCK, NOISE = 0.97, 0.07, 0.2


def forecast(sample, steps):
    model = SPEC.estimate(sample, None, no_progress)
    return model.paths(sample, np.array([len(sample) - 1]), steps, Method())


def rolled(sample, starts, origins, steps):
    first = SPEC.estimate(sample[starts[0] : origins[0] + 1], None, no_progress)
    return SPEC.rolling(sample, starts, origins, steps, first, no_progress).paths


def expanding(sample, first, steps):
    origins = np.arange(first, len(sample) - steps)
    return origins, rolled(sample, 0 * origins, origins, steps)


def market(dates, leverage, factors=1.0):
    """Log volatility is an AR(1) state plus noise. Returns the sample and the state."""
    shocks = np.random.default_rng(1).standard_normal((3, len(dates)))
    state = np.zeros(len(dates))
    for day in range(1, len(dates)):
        state[day] = PERSISTENCE * state[day - 1] - leverage * shocks[0, day - 1]
        state[day] += SHOCK * shocks[1, day]
    volatility = 0.01 * factors * np.exp(state + NOISE * shocks[2])
    sample = Sample.of(dates, log_return=volatility * shocks[0], realized_variance=volatility**2)
    return sample, state


def with_days(sample, rows, variance_factor, log_return):
    variances, returns = sample.realized_variance.copy(), sample.log_return.copy()
    variances[rows] *= variance_factor
    returns[rows] = log_return
    return replace(sample, realized_variance=variances, log_return=returns)


def test_contract():
    check_contract(SPEC)


def test_equals_a_plain_twin_with_holidays_faults_and_both_members():
    sample = market(weekdays(560), leverage=-0.03)[0]
    sample = sample[np.arange(560) % 37 != 5]
    sample = with_days(with_days(sample, 3, 1e4, -0.9), 400, 1e-6, 0)
    volatility, variance, weights = plain_ensemble(sample, 252)
    assert min(weights) > 0.05
    paths = forecast(sample, 252)
    np.testing.assert_allclose(paths.volatility[0], volatility, rtol=1e-9)
    np.testing.assert_allclose(paths.variance[0], variance, rtol=1e-9)
    np.testing.assert_allclose(SPEC.estimate(sample, None, no_progress).weights, weights, rtol=1e-8)


@pytest.mark.parametrize("steps", [1, 10, 252])
@pytest.mark.parametrize("starts", [[0, 0, 0, 0], [0, 1, 181, 450], [0, 0, 100, 100]])
def test_rolling_equals_refitting(starts, steps):
    sample, origins = simulated_sample(), np.array([119, 120, 300, 699])
    paths = rolled(sample, np.array(starts), origins, steps)
    for index, (start, origin) in enumerate(zip(starts, origins, strict=True)):
        refitted = forecast(sample[start : origin + 1], steps)
        np.testing.assert_allclose(paths.variance[index], refitted.variance[0], rtol=1e-10)
        np.testing.assert_allclose(paths.volatility[index], refitted.volatility[0], rtol=1e-10)


def test_neither_later_values_nor_later_dates_reach_a_backtest():
    sample, origins = simulated_sample(), np.arange(250, 600)
    other = rewritten_after(sample, 400)
    other = replace(other, dates=other.dates + 3 * (np.arange(len(other)) > 400))
    ours, theirs = (rolled(days, 0 * origins, origins, 30).variance for days in (sample, other))
    np.testing.assert_array_equal(ours[origins <= 400], theirs[origins <= 400])
    assert np.all(ours[origins == 401] != theirs[origins == 401])


@pytest.mark.parametrize("leverage", [0.06, 0.0, -0.06])
def test_tracks_the_true_expectations_whatever_the_sign_of_leverage(leverage):
    sample, state = market(weekdays(6000), leverage)
    origins, paths = expanding(sample, 2000, 10)
    shocks = sample.log_return / np.sqrt(sample.realized_variance)
    next_state = (PERSISTENCE * state - leverage * shocks)[origins]
    for step in (0, 2, 9):
        mean = PERSISTENCE**step * next_state
        powers = PERSISTENCE ** (2 * np.arange(step + 1))
        spread = NOISE**2 + SHOCK**2 * powers.sum() + leverage**2 * powers[:-1].sum()
        volatility = 0.01 * np.exp(mean + spread / 2) / paths.volatility[:, step]
        variance = 1e-4 * np.exp(2 * mean + 2 * spread) / paths.variance[:, step]
        assert volatility.mean() == pytest.approx(1, abs=0.03)
        assert variance.mean() == pytest.approx(1, abs=0.06)
        # The truth knows the state; a Kalman filter would miss it by about 0.1.
        assert np.log(volatility).std() < 0.125


@pytest.mark.parametrize(
    ("schedule", "quiet"), [("1111111", "0000011"), ("1111001", "0000001"), ("1111100", "1000000")]
)
def test_learns_the_trading_week_and_its_quiet_days(schedule, quiet):
    dates = np.busday_offset("2010-01-04", np.arange(2500), weekmask=schedule)
    factors = np.where(np.is_busday(dates, weekmask=quiet), 0.6, 1)
    sample = market(dates, 0.06, factors)[0]
    origins, paths = expanding(sample, 1500, 10)
    for step in (0, 9):
        later = origins + step + 1
        ratios = np.sqrt(sample.realized_variance[later]) / paths.volatility[:, step]
        for factor in (0.6, 1):
            assert ratios[factors[later] == factor].mean() == pytest.approx(1, abs=0.07)


def test_learns_a_half_day_that_follows_a_holiday():
    years = np.arange("2000-11", "2021-11", 12, dtype="datetime64[M]")
    holidays = np.busday_offset(years, 3, roll="forward", weekmask="Thu")
    dates = np.setdiff1d(weekdays(5500, "2000-01-03"), holidays)
    sample = market(dates, 0.06, np.where(np.isin(dates, holidays + 1), 0.4, 1))[0]
    plain, eve = market(dates, 0.06)[0], np.searchsorted(dates, holidays[-1])
    ratios = forecast(sample[:eve], 2).volatility[0] / forecast(plain[:eve], 2).volatility[0]
    assert 0.4 < ratios[0] < 0.65
    assert ratios[1] > 0.9


def test_weekday_effects_fade_where_holidays_will_shift_the_days():
    dates = weekdays(2500)
    sample = market(dates, 0.06, np.where(np.is_busday(dates, weekmask="Mon"), 0.6, 1))[0]

    def swing(days):
        last_week = forecast(days, 252).volatility[0, -5:]
        return last_week.max() / last_week.min()

    assert swing(sample) > 1.4
    assert swing(sample[np.arange(2500) % 27 != 5]) < 1.01


def test_warns_only_on_a_day_that_it_caps():
    sample = simulated_sample()
    assert "counts only in part" in forecast(with_days(sample, -1, 100, -0.2), 1).warnings[0]
    assert forecast(with_days(sample, -2, 100, -0.2), 1).warnings == ()


def test_a_crash_raises_the_forecast_and_then_fades():
    calm = simulated_sample()
    crashed = with_days(calm, -1, 100, -0.2)
    before, after = forecast(calm, 252).variance[0], forecast(crashed, 252).variance[0]
    assert 5 * before[0] < after[0] < crashed.realized_variance[-1]
    assert after[-20:].mean() < after[:20].mean() / 3


@pytest.mark.parametrize("row", [0, 350])
@pytest.mark.parametrize(("factor", "log_return"), [(1e8, -2.3), (1e-12, 0.0)])
def test_an_old_fault_leaves_little_trace(row, factor, log_return):
    sample = simulated_sample()
    faulty = forecast(with_days(sample, row, factor, log_return), 22)
    assert faulty.volatility.sum() == pytest.approx(forecast(sample, 22).volatility.sum(), rel=0.05)


def test_a_lasting_break_in_the_level_does_not_inflate_the_variance():
    sample = simulated_sample()
    broken = with_days(sample, slice(300, None), 1e4, 100 * sample.log_return[300:])
    ratios = forecast(broken, 252).variance / (1e4 * forecast(sample, 252).variance)
    assert np.all((ratios > 0.2) & (ratios < 5))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    days=st.integers(120, 700),
    faults=st.slices(120),
    power=st.integers(-12, 12),
    log_return=st.floats(-3, 3),
    unit=st.sampled_from([1e-3, 7.0, 100.0]),
    steps=st.integers(1, 252),
)
def test_any_path_is_positive_coherent_and_free_of_units(
    days, faults, power, log_return, unit, steps
):
    sample = simulated_sample()[:days]
    sample = with_days(sample, days - 120 + np.arange(120)[faults], 10.0**power, log_return)
    paths = forecast(sample, 252)
    assert np.all(paths.volatility > 0)
    assert np.all((paths.volatility**2 < paths.variance) & np.isfinite(paths.variance))
    scaled = replace(
        sample,
        log_return=unit * sample.log_return,
        realized_variance=unit**2 * sample.realized_variance,
    )
    expected = unit**2 * paths.variance[:, :steps]
    np.testing.assert_allclose(forecast(scaled, steps).variance, expected, rtol=1e-6)


def test_reports_its_members_and_warns_of_a_short_sample():
    description = fit(SPEC, simulated_sample()).description
    members = {each["name"]: each["weight"] for each in description.diagnostics["members"]}
    parameters = {each.name: each for each in description.parameters}
    assert members == {n: parameters[f"{n}_weight"].estimate for n in ("level", "free")}
    assert sum(members.values()) == pytest.approx(1)
    assert 0 < parameters["level_constant"].std_error < 0.03
    assert 0.3 < description.statistics.r_squared < 0.9
    assert description.warnings == ()
    assert "priors" in fit(SPEC, simulated_sample()[:150]).description.warnings[0]


def test_refuses_to_simulate():
    sample = simulated_sample()
    with pytest.raises(InputError, match="no process to simulate"):
        fit(SPEC, sample).fitted.forecast(sample, 5, Method(simulate=True))


def test_a_fit_of_the_first_release_forecasts_with_its_three_members():
    sample = simulated_sample()
    fitted = fit(SPEC, sample).fitted
    stored = {name: fitted.to_json()[name] for name in ("model", "first_day", "last_day")}
    (level, free), (spread, free_spread) = fitted.model.coefficients, fitted.model.spreads
    stored["model"] |= {
        "coefficients": [level, free, free],
        "spreads": [spread, free_spread, free_spread],
        "weights": [fitted.model.weights[0], 0.1, fitted.model.weights[1] - 0.1],
    }
    released = Fitted.from_json(SPEC, stored | {"return_scale": 1.3})
    ours, theirs = fitted.forecast(sample, 22), released.forecast(sample, 22)
    np.testing.assert_allclose(theirs.variance, ours.variance, rtol=1e-12)
    np.testing.assert_array_equal(released.return_variances(theirs), ours.return_variance)
    assert SPEC.describe(released.model, sample).statistics.r_squared > 0.3
