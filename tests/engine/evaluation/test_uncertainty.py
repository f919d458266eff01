"""The join of the risk rules to a backtest, and the price of a design."""

import numpy as np
import pytest

from engine.basics import InputError
from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.evaluation.timeline import estimated_seconds, resolve
from engine.models.fitting import fit
from engine.models.garch.spec import GjrSpec
from engine.models.har.spec import HarSpec
from engine.models.registry import SPECS
from engine.risk.outlook import Outlook
from tests.support.contract import rewritten_after
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(700)
LEVELS = {"risk_levels": (0.8,), "interval_levels": (0.5,)}


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("spec", [HarSpec(), GjrSpec()])
def test_a_backtest_counts_the_misses_of_the_served_figures(spec, horizon):
    design = Design(window=600, refit_every=None, horizons=(horizon,), **LEVELS)
    result = evaluate({"m": spec}, design, SAMPLE)
    fitted = fit(spec, SAMPLE[:600]).fitted
    daily = SAMPLE.log_return**2 if spec.basis == "return" else SAMPLE.realized_variance
    violated, covered = [], []
    for stop in range(600, len(SAMPLE) - horizon + 1):
        known, ahead = SAMPLE[:stop], slice(stop, stop + horizon)
        variance = fitted.forecast(known, horizon).variance.sum()
        outlook = Outlook(fitted, known, [horizon])
        interval = outlook.interval(horizon, variance, 0.5)
        covered.append(interval.lower <= daily[ahead].sum() <= interval.upper)
        risk = outlook.risk(horizon, variance, 0.8)
        violated.append(-SAMPLE.log_return[ahead].sum() > risk.value_at_risk)
    assert (result.risk[0].n, result.risk[0].violations) == (len(violated), sum(violated))
    assert result.coverage[0].observed == pytest.approx(np.mean(covered))


def test_a_periods_rows_ignore_later_data_and_the_options_of_scoring():
    periods = {"early": (SAMPLE.date(400), SAMPLE.date(550))}
    design = Design(window=400, periods=periods, **LEVELS)
    other = design.model_copy(update={"in_sample": True, "rescale": False, "target": "variance"})
    specs = {"har": HarSpec(), "gjr": GjrSpec()}
    first, second = (
        [row for row in (*result.risk, *result.coverage) if row.period == "early"]
        for result in (
            evaluate(specs, design, SAMPLE),
            evaluate(specs, other, rewritten_after(SAMPLE, 559)),
        )
    )
    assert [row.n for row in first] == [151] * 12
    assert first == second


@pytest.mark.parametrize("window", [2000, None])
def test_daily_refits_of_every_type_from_4000_origins_fit_into_an_hour(window):
    sample = simulated_sample(6000)
    design = Design(first_forecast=sample.date(2000), window=window, risk_levels=(0.975, 0.99))
    assert estimated_seconds({name: spec() for name, spec in SPECS.items()}, design, sample) < 3600


def test_too_many_forecasts_are_refused():
    specs = {str(n): HarSpec() for n in range(20)}
    with pytest.raises(InputError, match="may not exceed 3000000"):
        resolve(specs, Design(window=100, horizons=range(1, 13)), simulated_sample(13_000))
