"""Fitting the multiplicative error models."""

import datetime as dt
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from engine.basics import InputError, no_progress
from engine.estimation.likelihood import maximize
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.mem.model import ASYMMETRIC, HETEROGENEOUS
from engine.models.mem.shared import Covariate
from engine.models.mem.spec import AmemSpec, HmemSpec, MemSpec, MsAmemSpec, MsHmemSpec, StAmemSpec
from tests.support.contract import check_contract
from tests.support.data import INDICES, reference_sample, simulated_sample
from tests.support.mem import ANNUAL_PERCENT, mem_model, sample_of, simulate_mem, table_one_model

DEFAULTS = [MemSpec(), AmemSpec(), HmemSpec(), MsAmemSpec(), MsHmemSpec(), StAmemSpec()]
QUICK = [*DEFAULTS[:3], MsAmemSpec(regimes=2), MsHmemSpec(regimes=2, starts=2), StAmemSpec()]
OPTIONS = [
    StAmemSpec(covariate="vix"),
    MsAmemSpec(shared_dynamics=[[0, 2]], dummy_dates=["2011-01-04"], starts=1),
    MsAmemSpec(regimes=2, transition_covariate="vix", starts=1),
    MsHmemSpec(regimes=4, starts=1),
]
each = partial(pytest.mark.parametrize, "spec", ids=lambda spec: spec.type)


def table(result):
    return {(p.name, p.regime): p for p in result.description.parameters}


def assert_recovers(result, truth):
    assert result.fitted.model.converged
    for key, value in truth.items():
        found = table(result)[key]
        assert abs(found.estimate - value) < 3.5 * found.std_error, key


def truth_of(model):
    truth = {}
    for j, row in enumerate(model.coefficients):
        regime = j if len(model.omega) > 1 else None
        values = {"omega": model.omega[j], "shape": model.shape[j]}
        values |= dict(zip(model.terms, row, strict=True))
        if regime is not None:
            values[f"to_{j}"] = model.transitions[j][j]
        truth |= {(name, regime): value for name, value in values.items()}
    return truth


def wandering_vix(days):
    return simulated_sample(days, seed=5).column("vix")


@each([*DEFAULTS, *OPTIONS])
def test_contract(spec):
    check_contract(spec)


_TWO = {"omega": [1e-3, 4e-3], "shape": [25, 10], "transitions": [[0.98, 0.02], [0.04, 0.96]]}
_TWO_AMEM = mem_model(ASYMMETRIC, coefficients=[[0.1, 0.1, 0.65], [0.3, 0.1, 0.45]], **_TWO)


@pytest.mark.parametrize(
    ("spec", "model"),
    [
        (MemSpec(), mem_model(("alpha", "beta"), [4e-4], [[0.35, 0.6]], [14])),
        (AmemSpec(), mem_model(ASYMMETRIC, [4e-4], [[0.25, 0.12, 0.64]], [15])),
        (AmemSpec(), mem_model(ASYMMETRIC, [4e-4], [[0.3, -0.1, 0.7]], [15])),
        (HmemSpec(), mem_model(HETEROGENEOUS, [6e-4], [[0.4, 0.3, 0.2]], [12])),
        (MsAmemSpec(regimes=2), _TWO_AMEM),
        (
            MsHmemSpec(regimes=2),
            mem_model(HETEROGENEOUS, coefficients=[[0.2, 0.3, 0.2], [0.4, 0.2, 0.15]], **_TWO),
        ),
        (MsAmemSpec(shared_dynamics=[[0, 2]], starts=1), table_one_model()),
    ],
)
def test_recovers_simulated_parameters_and_regimes(spec, model):
    sample, regimes = simulate_mem(model, 3000, seed=0)
    result = fit(spec, sample)
    assert_recovers(result, truth_of(model))
    if result.regimes is not None:
        dated = result.regimes.smoothed_probabilities.argmax(axis=1)
        assert np.mean(dated == regimes[-len(dated) :]) > 0.8


@pytest.mark.slow
def test_recovers_moving_transitions():
    vix = wandering_vix(3000)
    covariate = Covariate(name="vix", mean=vix.mean(), spread=vix.std(), autoregression=(0,) * 4)
    model = _TWO_AMEM.model_copy(update={"covariate": covariate, "slopes": ((0, 0.8), (-0.6, 0))})
    sample = simulate_mem(model, 3000, 0, vix)[0]
    slopes = {("transition_slope_to_1", 0): 0.8, ("transition_slope_to_0", 1): -0.6}
    assert_recovers(
        fit(MsAmemSpec(regimes=2, transition_covariate="vix"), sample),
        truth_of(model) | {key: value / vix.std() for key, value in slopes.items()},
    )


@pytest.mark.parametrize(("covariate", "slope", "location"), [("vix", 0.6, 18), (None, 900, 0.008)])
def test_recovers_a_smooth_transition(covariate, slope, location):
    rng, vix = np.random.default_rng(0), wandering_vix(8000)
    x, fell, mu = rng.gamma(15, size=8000) / 15, rng.random(8000) < 0.5, 0.008
    for day in range(8000):
        x[day] *= mu
        high = 1 / (1 + np.exp(-slope * ((vix if covariate else x)[day] - location)))
        mu = 2e-3 + (0.1 + 0.25 * high + 0.1 * fell[day]) * x[day] + (0.55 - 0.15 * high) * mu
    shared = {"omega": 2e-3, "gamma": 0.1, "shape": 15}
    shared |= {"transition_slope": slope, "transition_location": location}
    truth = {("alpha", 0): 0.1, ("alpha", 1): 0.35, ("beta", 0): 0.55, ("beta", 1): 0.4}
    assert_recovers(
        fit(StAmemSpec(covariate=covariate), sample_of(x, fell, vix)),
        truth | {(name, None): value for name, value in shared.items()},
    )


@pytest.mark.slow
def test_standard_errors_match_the_spread_of_estimates():
    model = mem_model(ASYMMETRIC, [8e-4], [[0.25, 0.12, 0.6]], [15])
    fits = [fit(AmemSpec(), simulate_mem(model, 800, seed)[0]) for seed in range(40)]
    values = np.array([[(p.estimate, p.std_error) for p in table(f).values()] for f in fits])
    np.testing.assert_allclose(values[..., 1].mean(axis=0), values[..., 0].std(axis=0), rtol=0.3)


def test_markov_diagnostics_follow_from_the_parameters():
    result = fit(MsAmemSpec(regimes=2), simulate_mem(_TWO_AMEM, 3000, seed=0)[0])
    value = {key: p.estimate for key, p in table(result).items()}
    diagnostics, statistics = result.description.diagnostics, result.description.statistics
    for j, regime in enumerate(diagnostics["regimes"]):
        reversion = 1 - value["alpha", j] - value["beta", j] - value["gamma", j] / 2
        assert regime["average_level"] == pytest.approx(value["omega", j] / reversion)
        assert regime["expected_duration"] == pytest.approx(1 / (1 - value[f"to_{j}", j]))
        assert diagnostics["transition_matrix"][j] == [value["to_0", j], value["to_1", j]]
    assert diagnostics["regimes"][0]["average_level"] < diagnostics["regimes"][1]["average_level"]
    assert statistics.aic == pytest.approx(2 * 12 - 2 * statistics.log_likelihood)
    assert statistics.bic == pytest.approx(12 * np.log(3000) - 2 * statistics.log_likelihood)


@pytest.mark.slow
@pytest.mark.parametrize("equal", [True, False])
def test_wald_test_agrees_with_the_likelihood_ratio(equal):
    rows = _TWO_AMEM.coefficients
    model = _TWO_AMEM.model_copy(update={"coefficients": (rows[0], rows[0 if equal else 1])})
    sample = simulate_mem(model, 4000, seed=1)[0]
    free, tied = (
        fit(MsAmemSpec(regimes=2, starts=1, shared_dynamics=groups), sample).description
        for groups in ([], [[0, 1]])
    )
    (wald,) = free.diagnostics["equal_dynamics"]
    ratio = 2 * (free.statistics.log_likelihood - tied.statistics.log_likelihood)
    assert wald["statistic"] == pytest.approx(ratio, rel=0.3)
    assert wald["p_value"] == pytest.approx(stats.chi2.sf(wald["statistic"], 3))
    assert (wald["p_value"] > 0.01) == equal
    assert tied.diagnostics["equal_dynamics"] == []
    assert [p.regime for p in tied.parameters if p.name == "beta"] == [None]


@each([*QUICK, *OPTIONS[:3]])
def test_other_units_give_the_same_fit(spec):
    sample = simulated_sample(600)
    other = replace(
        sample,
        realized_variance=1e4 * sample.realized_variance,
        covariates={"vix": sample.column("vix") / 100},
    )
    first, second = fit(spec, sample), fit(spec, other)
    shift = len(first.description.residuals) * np.log(100)
    expected = first.description.statistics.log_likelihood - shift
    assert second.description.statistics.log_likelihood == pytest.approx(expected, abs=1e-5)
    variance = first.fitted.forecast(sample, 10).variance
    np.testing.assert_allclose(second.fitted.forecast(other, 10).variance, 1e4 * variance, 1e-4)


@each(QUICK)
def test_a_warm_refit_finds_the_cold_fit_in_fewer_steps(spec):
    sample = simulate_mem(_TWO_AMEM, 801, seed=2)[0]
    previous = spec.estimate(sample[:-1], None, no_progress)
    cold_steps, warm_steps = [], []
    cold = fit(spec, sample, progress=cold_steps.append)
    warm = fit(spec, sample, previous=previous, progress=warm_steps.append)
    expected = cold.description.statistics.log_likelihood
    assert warm.description.statistics.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert 0 < len(warm_steps) < len(cold_steps)
    assert cold_steps == sorted(cold_steps)


def test_an_earlier_fit_of_another_form_is_no_start():
    sample, spec = simulated_sample(400), MsAmemSpec(regimes=2, starts=1)
    other = fit(HmemSpec(), sample).fitted.model
    assert fit(spec, sample, previous=other).fitted.model == fit(spec, sample).fitted.model


@each([AmemSpec(), MsAmemSpec(regimes=2), StAmemSpec()])
def test_a_search_cut_short_is_not_called_converged(spec, monkeypatch):
    for module in ("engine.estimation.likelihood", "engine.models.mem.spec"):
        monkeypatch.setattr(f"{module}.maximize", partial(maximize, max_iterations=1))
    result = fit(spec, simulated_sample(600))
    assert not result.fitted.model.converged
    assert any("did not converge" in warning for warning in result.description.warnings)


@cache
def spiked_sample():
    sample = simulate_mem(_TWO_AMEM, 800, seed=3)[0]
    variance = sample.realized_variance.copy()
    variance[100] = 0.3**2
    return replace(sample, realized_variance=variance)


def test_a_dummy_absorbs_its_spike_and_is_dropped_outside_the_window():
    sample = spiked_sample()
    spec = MsHmemSpec(regimes=2, dummy_dates=[sample.date(100), dt.date(2010, 6, 5)], starts=2)
    inside = fit(spec, sample[:600], repair=False)
    assert table(inside)[f"dummy_{sample.date(100)}", None].estimate == pytest.approx(0.3, rel=0.1)
    assert inside.description.residuals[100 - 22] == pytest.approx(1, abs=0.05)
    assert any("dummy for 2010-06-05:" in warning for warning in inside.description.warnings)

    outside = fit(spec, sample[90:690], previous=inside.fitted.model)
    assert outside.fitted.model.converged
    assert not any(name.startswith("dummy") for name, _ in table(outside))
    back = fit(spec, sample[:600], previous=outside.fitted.model)
    assert back.fitted.model.dummies.keys() == {sample.date(100)}


def test_a_regime_for_one_outlier_is_reported_as_empty():
    rng = np.random.default_rng(0)
    x = 0.01 * rng.gamma(20, size=400) / 20
    x[200] = 1.0
    result = fit(MsAmemSpec(regimes=2), sample_of(x, rng.random(400) < 0.5), repair=False)
    assert any("nearly empty" in warning for warning in result.description.warnings)


def test_a_regime_that_only_the_last_day_enters_has_no_standard_errors():
    sample = reference_sample("spx_kernel.csv")[2000:2480]
    variance = sample.realized_variance * np.append(np.ones(479), 1e6)
    result = fit(MsAmemSpec(starts=2), replace(sample, realized_variance=variance), repair=False)
    assert any("no standard errors" in warning for warning in result.description.warnings)
    assert any("nearly empty" in warning for warning in result.description.warnings)


@each(QUICK)
def test_a_trend_gives_a_boundary_warning_and_a_bounded_forecast(spec):
    rng = np.random.default_rng(0)
    x = 0.002 * np.exp(np.linspace(0, 4, 400)) * rng.gamma(2000, size=400) / 2000
    sample = sample_of(x, rng.random(400) < 0.5)
    result = fit(spec, sample)
    assert any("the persistence" in warning for warning in result.description.warnings)
    assert result.fitted.forecast(sample, 252).volatility.max() < 2.5 * x.max()


@each([AmemSpec(), StAmemSpec()])
def test_returns_of_one_sign_are_pointed_out(spec):
    sample = simulated_sample(300)
    result = fit(spec, replace(sample, log_return=np.abs(sample.log_return)))
    assert any("0% of the returns are negative" in text for text in result.description.warnings)


def test_too_few_days_for_the_regimes_are_refused():
    with pytest.raises(InputError, match="at least 600"):
        fit(MsAmemSpec(regimes=4), simulated_sample(599))


@pytest.mark.parametrize(
    "options",
    [
        {"regimes": 1},
        {"regimes": 5},
        {"shared_dynamics": [[0]]},
        {"shared_dynamics": [[0, 3]]},
        {"shared_dynamics": [[-1, 0]]},
        {"shared_dynamics": [[0, 1], [1, 2]]},
        {"dummy_dates": ["2008-10-10", "2008-10-10"]},
        {"transition_covariate": ""},
        {"starts": 0},
        {"seed": -1},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        MsAmemSpec(**options)


@pytest.mark.parametrize(
    ("spec", "log_likelihood", "mse", "mae"),
    [
        (MemSpec(), -7709.8, 29.83, 3.74),
        (AmemSpec(), -7636.0, 27.79, 3.64),
        (HmemSpec(), None, 29.82, 3.74),
        (StAmemSpec(covariate="vix"), -7574.6, 26.84, 3.62),
        (MsAmemSpec(shared_dynamics=[[0, 2]]), -7526.9, 27.55, 3.62),
        pytest.param(MsHmemSpec(), None, 29.26, 3.75, marks=pytest.mark.slow),
    ],
)
def test_gallo_and_otrantos_sample(spec, log_likelihood, mse, mae):
    """In annualised percent, from an independent recomputation; the last row is the paper's."""
    sample = reference_sample("spx_kernel.csv").between(None, dt.date(2012, 10, 26))
    result = fit(spec, sample.between(None, dt.date(2011, 7, 1)))
    days = len(result.days)
    if log_likelihood is not None:
        found = result.description.statistics.log_likelihood - days * np.log(ANNUAL_PERCENT)
        assert found >= log_likelihood
    paths = result.fitted.model.paths(sample, np.arange(days - 1, len(sample) - 1), 1, Method())
    errors = ANNUAL_PERCENT * (paths.volatility[:, 0] - np.sqrt(sample.realized_variance[days:]))
    assert (np.mean(errors**2), np.mean(np.abs(errors))) == pytest.approx((mse, mae), rel=0.03)


def test_amem_estimates_on_gallo_and_otrantos_sample():
    sample = reference_sample("spx_kernel.csv").between(None, dt.date(2011, 7, 1))
    found = {name: p.estimate for (name, _), p in table(fit(AmemSpec(), sample)).items()}
    assert found.pop("shape") == pytest.approx(15.39, abs=0.005)
    found["omega"] *= ANNUAL_PERCENT
    expected = {"omega": 0.459, "alpha": 0.277, "gamma": 0.098, "beta": 0.643}
    assert found == pytest.approx(expected, abs=0.0005)


@pytest.mark.slow
@pytest.mark.parametrize("index", INDICES)
@each(DEFAULTS)
def test_defaults_converge_on_every_index(spec, index):
    sample = reference_sample(f"indices/{index}.csv")
    fitted = fit(spec, sample).fitted
    assert fitted.model.converged
    year = fitted.forecast(sample, 252)
    assert not year.warnings
    assert 0.6 < year.variance[0, -1] / sample.realized_variance.mean() < 1.4


def test_regime_numbers_that_mislead_get_a_warning():
    description = fit(MsAmemSpec(), reference_sample("indices/BVSP.csv")[-2500:]).description
    observed = [regime["mean_volatility"] for regime in description.diagnostics["regimes"]]
    assert observed[1] < observed[2] < observed[0]
    assert "regime 1 has the calmest and regime 0 the most volatile" in str(description.warnings)
