from dataclasses import replace

import numpy as np
import pytest

from engine.basics import InputError
from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.garch.spec import GjrSpec
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.risk.intervals import interval_ratios
from engine.risk.losses import loss_multiples
from engine.risk.outlook import Outlook
from engine.risk.past_forecasts import PastForecasts
from tests.support.data import simulated_sample
from tests.support.markets import last_row


def without(sample, name):
    return replace(sample, **{name: np.full(len(sample), np.nan)})


def outlook(spec, sample, horizons):
    return Outlook(fit(spec, sample).fitted, sample, horizons)


@pytest.mark.parametrize(("horizon", "tolerance"), [(1, 0.01), (10, 0.01), (100, 0.05)])
def test_served_figures_are_those_of_a_backtest_on_the_same_forecasts(horizon, tolerance):
    # They differ a little: the outlook drops the oldest days and holds long forecasts for days.
    sample = simulated_sample(2400)
    fitted = fit(HarSpec(), sample).fitted
    origins = np.arange(fitted.model.first_origin, len(sample))
    forecasts = fitted.model.paths(sample, origins, horizon, Method()).variance.sum(axis=1)
    days, variance = sample[origins], forecasts[-1]
    record = PastForecasts(horizon, forecasts, days.log_return, days.realized_variance)
    losses = loss_multiples(record, last_row(record), 0.99)
    lower, upper = interval_ratios(record, last_row(record), 0.9)

    served = Outlook(fitted, sample, [horizon])
    interval, risk = served.interval(horizon, variance, 0.9), served.risk(horizon, variance, 0.99)
    np.testing.assert_allclose(
        [interval.lower, interval.upper], np.append(lower, upper) * variance, rtol=tolerance
    )
    np.testing.assert_allclose(
        [risk.value_at_risk, risk.expected_shortfall],
        np.append(losses.value_at_risk, losses.expected_shortfall) * variance**0.5,
        rtol=tolerance,
    )


def test_a_crash_on_a_day_that_the_model_skips_still_counts():
    sample = simulated_sample(1200)
    halted = np.arange(1200) % 50 == 25
    calm = replace(sample, covariates={"vix": np.where(halted, np.nan, sample.column("vix"))})
    spec = ThresholdHarSpec(trigger="vix")
    crashes = replace(calm, log_return=np.where(halted, -0.08, sample.log_return))
    for horizon in (1, 10):
        low, high = (
            outlook(spec, days, [horizon]).risk(horizon, 1.0, 0.99) for days in (calm, crashes)
        )
        assert high.value_at_risk > 1.2 * low.value_at_risk


@pytest.mark.parametrize("horizon", [1, 10])
def test_an_evaluation_scores_the_figures_that_are_served_despite_skipped_days(horizon):
    sample = simulated_sample(400)
    holes = np.where(np.arange(400) % 30 == 15, np.nan, 1)
    sample = replace(sample, realized_variance=holes * sample.realized_variance)
    known = sample[:-horizon]
    design = Design(first_forecast=sample.date(-horizon), horizons=(horizon,), risk_levels=(0.99,))
    (row,) = evaluate({"har": HarSpec()}, design, sample).risk
    fitted = fit(HarSpec(), known).fitted
    variance = fitted.forecast(known, horizon).variance.sum()
    risk = Outlook(fitted, known, [horizon]).risk(horizon, variance, 0.99)
    loss = -sample.log_return[-horizon:].sum()
    assert (row.n, row.violations) == (1, 0)
    assert row.quantile_loss == pytest.approx(0.01 * (risk.value_at_risk - loss))


def test_value_at_risk_beyond_a_month_carries_a_warning():
    served = outlook(HarSpec(), simulated_sample(1200), [22, 23])
    assert served.risk(22, 1.0, 0.99).notice is None
    assert "too low" in served.risk(23, 1.0, 0.99).notice.message


def test_a_horizon_does_not_depend_on_the_others_asked_for():
    sample = simulated_sample(3200)
    fitted = fit(HarSpec(), sample).fitted
    together = Outlook(fitted, sample, range(1, 253))
    for horizon in (1, 22, 40, 59, 241, 252):
        alone = Outlook(fitted, sample, [horizon])
        interval = alone.interval(horizon, 1.0, 0.9)
        assert 0 < interval.lower < 1 < interval.upper
        assert together.interval(horizon, 1.0, 0.9) == interval
        assert together.risk(horizon, 1.0, 0.99) == alone.risk(horizon, 1.0, 0.99)


def test_a_short_history_says_what_it_cannot_give():
    served = outlook(HarSpec(), simulated_sample(300), [1, 252])
    assert served.risk(1, 1e-4, 0.99).method == "filtered_historical"
    year = served.risk(252, 0.02, 0.99)
    assert year.method == "laplace"
    assert "Laplace" in year.notice.message
    interval = served.interval(252, 0.02, 0.9)
    assert interval.lower is interval.upper is None
    assert "too short" in interval.notice.message
    assert "only the last 1000" in served.interval(1, 1e-4, 0.99999).notice.message


def test_the_first_day_of_a_fit_has_no_errors_behind_it():
    sample = simulated_sample(300)
    fitted = fit(HarSpec(), sample).fitted
    served = Outlook(fitted, sample[: fitted.model.first_origin + 1], [1, 252])
    for horizon in (1, 252):
        assert served.interval(horizon, 1e-4, 0.9).upper is None
        risk = served.risk(horizon, 1e-4, 0.99)
        assert risk.value_at_risk is risk.method is None
        assert "Upload more returns" in risk.notice.message


def test_returns_alone_are_enough_for_a_model_of_returns():
    served = outlook(GjrSpec(), without(simulated_sample(1200), "realized_variance"), [1])
    interval = served.interval(1, 1.0, 0.9)
    # A normal return's square has these quantiles at 0.004 and 3.84, and its VaR is 2.33.
    assert 0.001 < interval.lower < 0.008
    assert 3.3 < interval.upper < 5
    assert 2.2 < served.risk(1, 1.0, 0.99).value_at_risk < 3
    with pytest.raises(InputError, match="needs realized_variance"):
        served.risk(1, 1.0, 0.99, "mixture")


def test_a_series_without_returns_has_intervals_but_no_risk():
    served = outlook(HarSpec(), without(simulated_sample(), "log_return"), [5])
    assert served.interval(5, 1.0, 0.9).upper > 1
    with pytest.raises(InputError, match="needs returns"):
        served.risk(5, 1.0, 0.99)
