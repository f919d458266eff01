from dataclasses import replace

import numpy as np
import pytest

from engine.basics import InputError
from engine.evaluation.backtest import backtest
from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.evaluation.timeline import make_timeline
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.garch.model import GarchModel
from engine.models.garch.spec import GarchSpec, GjrSpec
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.models.registry import SPECS
from tests.support.contract import rewritten_after
from tests.support.data import simulated_sample
from tests.support.notices import messages

SAMPLE = simulated_sample(700)


def run(spec, **options):
    design = Design(first_forecast=SAMPLE.date(670), horizons=(1, 4), **options)
    return backtest(spec, make_timeline({"model": spec}, design, SAMPLE))


def sums(fitted, origin):
    return np.cumsum(fitted.forecast(SAMPLE[: origin + 1], 4, Method()).variance[0])[[0, 3]]


@pytest.mark.parametrize(
    "spec", [ThresholdHarSpec(), HarSpec(scale="log"), GjrSpec()], ids=lambda s: s.type
)
@pytest.mark.parametrize(
    ("window", "refit_every", "research_every"),
    [(400, 1, None), (None, 1, None), (400, 7, None), (400, None, None), (150, 1, 9), (150, 5, 10)],
)
def test_each_forecast_equals_that_of_a_fit_on_its_window(
    spec, window, refit_every, research_every
):
    result = run(spec, window=window, refit_every=refit_every, research_every=research_every)
    assert result.forecasts.origins.tolist() == list(range(669, 699))
    for index, origin in enumerate(range(669, 699)):
        days = SAMPLE[origin + 1 - window if window else 0 : origin + 1]
        if index % (research_every or 30) == 0:
            pinned = spec.pinned(fit(spec, days).fitted.model)
        if index % (refit_every or 30) == 0:
            fitted = fit(pinned, days).fitted
        np.testing.assert_allclose(result.forecasts.variance[index], sums(fitted, origin), 1e-7)
        if spec.basis == "realized":
            assert result.forecasts.return_ratio[index] == pytest.approx(fitted.return_scale)


def test_the_lead_in_is_the_first_fit_forecasting_its_own_window():
    lead_in = run(HarSpec(), window=400).lead_in()
    fitted = fit(HarSpec(), SAMPLE[270:670]).fitted
    assert lead_in.origins.tolist() == list(range(291, 669))
    np.testing.assert_allclose(lead_in.variance[100], sums(fitted, 391))
    np.testing.assert_allclose(lead_in.return_ratio, fitted.return_scale)


class Troubled(GarchSpec):
    """Does not converge on one window, and cannot be fitted on the next."""

    def estimate(self, days, previous, progress):
        if days.date(-1) == SAMPLE.date(673):
            raise InputError("No fit.")
        model = super().estimate(days, previous, progress)
        if days.date(-1) == SAMPLE.date(672):
            return model.model_copy(update={"converged": False, "omega": 1.0})
        return model

    def rolling(self, *_):
        return None


def test_a_failed_window_keeps_the_last_good_parameters_and_is_counted():
    result, sound = run(Troubled(), window=400), run(GarchSpec(), window=400)
    good = fit(GarchSpec(), SAMPLE[272:672]).fitted
    np.testing.assert_allclose(result.forecasts.variance[3:5], [sums(good, 672), sums(good, 673)])
    np.testing.assert_allclose(result.forecasts.variance[5:], sound.forecasts.variance[5:])
    assert [warning[:15] for warning in messages(result)] == ["2 of 30 windows"]


def test_a_first_window_that_cannot_be_fitted_names_the_model():
    with pytest.raises(InputError, match="Model 'mine': No fit"):
        evaluate({"mine": Troubled()}, Design(first_forecast=SAMPLE.date(674)), SAMPLE)


def test_a_forecast_that_overflows_is_dropped_for_every_model(monkeypatch):
    sound = GarchModel.paths

    def broken(self, days, origins, steps, method):
        paths = sound(self, days, origins, steps, method)
        return replace(paths, volatility=np.where(origins[:, None] == 680, 1e200, paths.volatility))

    monkeypatch.setattr(GarchModel, "paths", broken)
    design = Design(first_forecast=SAMPLE.date(670), refit_every=None, horizons=[1])
    result = evaluate({"har": HarSpec(), "garch": GarchSpec()}, design, SAMPLE)
    assert [score.n for score in result.scores] == [29, 29]
    assert messages(result)[0].startswith("Model 'garch': at 1 origin(s)")


@pytest.mark.parametrize("refit_every", [1, 3])
def test_progress_rises_to_one_and_can_cancel(refit_every):
    specs = {"thar": ThresholdHarSpec(), "garch": GarchSpec()}
    design = Design(refit_every=refit_every, research_every=100, in_sample=True, horizons=[1])
    shares = []
    evaluate(specs, design, SAMPLE, shares.append)
    assert np.all(np.diff(shares) > -1e-12)
    assert (shares[0], shares[-1]) == (0, 1)

    def cancel(share):
        if share > 0.5:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        evaluate(specs, design, SAMPLE, cancel)


def check_no_look_ahead(spec, refit_every):
    # Each model is rescaled, since the proxy is on the other basis.
    proxy = "realized" if spec.basis == "return" else "squared_return"
    design = Design(
        first_forecast=SAMPLE.date(691), refit_every=refit_every, horizons=(1, 2), proxy=proxy
    )
    true, other = (
        evaluate({"model": spec}, design, sample).forecasts
        for sample in (SAMPLE, rewritten_after(SAMPLE, 695))
    )
    earlier = true.origin <= SAMPLE.dates[695]
    assert earlier.sum() == 12
    np.testing.assert_allclose(other.forecast[earlier], true.forecast[earlier], rtol=1e-9)
    assert np.all(other.forecast[~earlier] != true.forecast[~earlier])


@pytest.mark.parametrize(
    "spec", [ThresholdHarSpec(), HarSpec(), GarchSpec(), GjrSpec()], ids=lambda s: s.type
)
@pytest.mark.parametrize("refit_every", [1, 4])
def test_the_default_models_do_not_see_the_future(spec, refit_every):
    check_no_look_ahead(spec, refit_every)


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("refit_every", [1, 4])
def test_no_model_sees_the_future(name, refit_every):
    check_no_look_ahead(SPECS[name](), refit_every)


@pytest.mark.slow
def test_every_model_joins_one_evaluation():
    specs = {name: spec() for name, spec in SPECS.items()}
    design = Design(first_forecast=SAMPLE.date(640), refit_every=None, in_sample=True)
    scores = evaluate(specs, design, SAMPLE).scores
    assert [score.n for score in scores[: len(specs)]] == [60] * len(specs)
    assert all(score.qlike < 0.1 for score in scores)
