"""What realized_tsv, setar_tgarch, sv and setar_thsv all promise."""

from dataclasses import replace

import numpy as np
import pytest

from engine.basics import no_progress
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.garch.spec import GarchSpec, GjrSpec
from engine.models.realized_tsv.spec import RealizedTsvSpec
from engine.models.setar.spec import SetarTgarchSpec
from engine.models.sv.spec import SetarThsvSpec, SvSpec
from engine.sample import Sample
from tests.support.contract import check_contract
from tests.support.data import INDICES, reference_sample, simulated_sample
from tests.support.threshold_sv import table

DEFAULTS = [RealizedTsvSpec(), SetarTgarchSpec(), SvSpec(), SetarThsvSpec()]
VARIANTS = [
    RealizedTsvSpec(trigger_lag=0),
    SetarTgarchSpec(distribution="t", threshold=None, max_order=3),
    SvSpec(distribution="t"),
    SetarThsvSpec(distribution="t", threshold=None, max_order=0),
]
GARCHES = [GarchSpec(), GjrSpec(distribution="t")]
PARTICLE = SetarThsvSpec(method="particle", particles=500)
SAMPLE = simulated_sample(500)


def each(specs):
    return pytest.mark.parametrize("spec", specs, ids=lambda spec: spec.type)


@each([*DEFAULTS, *VARIANTS, PARTICLE])
def test_contract(spec):
    check_contract(spec)


@each([*DEFAULTS, *VARIANTS, PARTICLE])
def test_other_units_give_the_same_fit(spec):
    scaled = replace(
        SAMPLE, log_return=100 * SAMPLE.log_return, realized_variance=1e4 * SAMPLE.realized_variance
    )
    first, second = fit(spec, SAMPLE), fit(spec, scaled)
    assert len(table(first.description)) == len(first.description.parameters)
    for key, row in table(first.description).items():
        if key[0] not in ("mu", "omega", "const"):
            assert table(second.description)[key].estimate == pytest.approx(row.estimate, abs=1e-5)
    gap = first.description.statistics.log_likelihood - second.description.statistics.log_likelihood
    assert gap == pytest.approx(len(first.description.residuals) * np.log(100))
    expected = 1e4 * first.fitted.forecast(SAMPLE, 10).variance
    np.testing.assert_allclose(second.fitted.forecast(scaled, 10).variance, expected, rtol=1e-4)


@each(DEFAULTS)
def test_simulation_gives_an_origin_the_same_draws_whatever_else_is_asked(spec):
    model, method = spec.estimate(SAMPLE, None, no_progress), Method(simulate=True, draws=1200)
    many = model.paths(SAMPLE, np.array([100, 300, 499]), 40, method).variance
    alone = model.paths(SAMPLE[:301], np.array([300]), 20, method).variance
    np.testing.assert_allclose(alone[0], many[1, :20], rtol=1e-9)
    other = model.paths(SAMPLE, np.array([300]), 20, replace(method, seed=1)).variance
    assert other[0, -1] != alone[0, -1]


@each([*DEFAULTS, *VARIANTS])
def test_a_warm_pinned_refit_finds_the_cold_estimate(spec):
    previous = spec.estimate(SAMPLE[:-1], None, no_progress)
    pinned = spec.pinned(previous)
    assert type(spec).model_validate(pinned.model_dump(mode="json")) == pinned
    warm, cold = fit(pinned, SAMPLE[1:], previous=previous), fit(pinned, SAMPLE[1:])
    assert warm.fitted.model.converged
    assert warm.description.profiles == ()
    assert pinned.pinned(warm.fitted.model) == pinned
    expected = cold.description.statistics.log_likelihood
    assert warm.description.statistics.log_likelihood == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@each([*DEFAULTS, *VARIANTS, GARCHES[1]])
@pytest.mark.parametrize("ending", [[-0.229], [-0.229, 0.1], [0.0] * 40, [0.0] * 40 + [0.05]])
def test_a_crash_or_a_halt_does_not_explode_the_forecast(spec, ending):
    sample = replace(SAMPLE, log_return=np.append(SAMPLE.log_return[: -len(ending)], ending))
    for days in (SAMPLE, sample):
        volatility = fit(spec, days).fitted.forecast(sample, 252).volatility
        assert np.all(volatility < 0.229)
        assert volatility[0, -1] > 0.002


@each([*DEFAULTS[1:], *GARCHES])
def test_a_halt_does_not_drain_the_variance(spec):
    halted = Sample.of(SAMPLE.dates, log_return=np.append(SAMPLE.log_return[:-40], np.zeros(40)))
    fitted = fit(spec, SAMPLE[:-40]).fitted
    assert fitted.forecast(halted, 1).variance == fitted.forecast(SAMPLE[:-40], 1).variance


@each([*DEFAULTS[1:], *VARIANTS[1:], *GARCHES])
def test_stale_prices_leave_the_variance_at_that_of_the_returns(spec):
    def bias(sample):
        result = fit(spec, sample)
        paths = result.fitted.paths(result.days, np.arange(20, len(result.days)), 1, Method())
        return paths.variance.mean() / sample.log_return.var()

    sample = simulated_sample(1200)
    returns = sample.log_return * (np.random.default_rng(0).random(1200) > 0.3)
    assert bias(replace(sample, log_return=returns)) == pytest.approx(bias(sample), rel=0.1)


@each([*DEFAULTS[1:], PARTICLE])
def test_progress_can_cancel_a_fit(spec):
    def cancel(share):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        spec.estimate(SAMPLE, None, cancel)


@pytest.mark.slow
@each(DEFAULTS)
@pytest.mark.parametrize("index", INDICES)
def test_defaults_converge_and_forecast_on_every_index(spec, index):
    sample = reference_sample(f"indices/{index}.csv")
    result = fit(spec, sample)
    assert result.fitted.model.converged
    paths = result.fitted.forecast(sample, 252)
    assert paths.warnings == ()
    long_run = paths.variance[0, -1] * result.fitted.return_scale
    assert 0.6 < long_run / np.var(sample.log_return) < 1.5
