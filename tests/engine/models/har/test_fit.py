from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from engine.basics import InputError
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.sample import Sample
from tests.support.contract import check_contract
from tests.support.data import reference_sample, simulated_sample, weekdays
from tests.support.har import SCALES, paper_sample, plain_design, threshold_market


def estimates(result):
    return [parameter.estimate for parameter in result.description.parameters]


def assert_printed(values, printed):
    """Each value rounds to its printed figure."""
    for value, text in zip(values, printed.split(), strict=True):
        digits, _, exponent = text.partition("e")
        last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert value == pytest.approx(float(text), abs=0.51 * last_place)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    "spec",
    [
        HarSpec(),
        HarSpec(jumps=True),
        ThresholdHarSpec(),
        ThresholdHarSpec(regimes=3, lag=4),
        ThresholdHarSpec(trigger="self"),
        ThresholdHarSpec(trigger="vix", regimes=3),
        ThresholdHarSpec(thresholds=(0.0,), max_lag=20),
    ],
)
def test_contract(spec, scale):
    check_contract(spec.model_copy(update={"scale": scale}))


@pytest.mark.parametrize(
    ("scale", "printed"),
    [
        ("variance", "1.229e-5 .2226 .4613 .2158 .5036"),
        ("volatility", "4.6e-4 .3945 .3842 .1707 .7261"),
        ("log", "-.4401 .3358 .4404 .1785 .7318"),
    ],
)
def test_the_har_on_the_papers_sample(scale, printed):
    result = fit(HarSpec(scale=scale), paper_sample())
    assert_printed([*estimates(result), result.description.statistics.r_squared], printed)
    assert len(result.description.residuals) == 3581


@pytest.mark.parametrize(
    ("scale", "threshold", "printed"),
    [
        (
            "variance",
            -0.01318762,
            "-2.623e-6 .3309 1.0907 -.1375 2.149e-5 .1818 .2601 .2683 .5799 650.1",
        ),
        (
            "volatility",
            -0.01318762,
            "-9.268e-5 .3223 .8110 -.0180 .001020 .3398 .3168 .2042 .7485 318.6",
        ),
        ("log", 0.001443293, "-.3212 .3469 .4753 .1333 -.5151 .2201 .4982 .2434 .7469 214.1"),
    ],
)
def test_the_threshold_har_on_the_papers_sample(scale, threshold, printed):
    result = fit(ThresholdHarSpec(scale=scale), paper_sample())
    statistics, found = result.description.statistics, result.description.threshold
    assert_printed([*estimates(result), statistics.r_squared, statistics.f_statistic], printed)
    assert (found.lag, found.values) == (0, (threshold,))
    assert result.description.warnings == ()


def test_the_papers_confidence_set_and_distributions():
    result = fit(ThresholdHarSpec(), paper_sample())
    pieces = result.description.threshold.confidence_set
    diagnostics = result.description.diagnostics
    mixture = diagnostics["return_mixture"]
    assert len(pieces) == 4
    assert_printed([pieces[0][0], pieces[-1][1]], "-.013608 -.012112")
    assert_printed(mixture.values(), ".0840 1.0905 .02964 .0093")
    assert_printed([diagnostics["mean_squared_error_ratio"]], "1.07493")
    assert_printed([regime["persistence"] for regime in diagnostics["regimes"]], "1.115 .861")
    assert diagnostics["regimes"][0]["n_obs"] == np.sum(result.regimes.regime == 0) == 377
    assert len(result.regimes.regime) == 3581
    own = fit(ThresholdHarSpec(trigger="self"), paper_sample())
    assert_printed([own.description.statistics.f_statistic], "43.9")


@pytest.mark.parametrize(
    ("scale", "jumps", "printed"),
    [
        ("volatility", False, "29.64 3.75"),
        ("log", False, "30.10 3.69"),
        ("volatility", True, "27.24 3.45"),
        ("log", True, "29.48 3.53"),
    ],
)
def test_out_of_sample_errors_in_the_design_of_gallo_and_otranto(scale, jumps, printed):
    sample = reference_sample("spx_kernel.csv")
    model = fit(HarSpec(scale=scale, jumps=jumps), sample[:2864]).fitted.model
    origins = np.arange(2863, 2863 + 334)
    forecasts = model.paths(sample, origins, 1, Method()).volatility[:, 0]
    errors = 100 * np.sqrt(252) * (forecasts - np.sqrt(sample.realized_variance[origins + 1]))
    assert_printed([np.mean(errors**2), np.mean(np.abs(errors))], printed)


def test_standard_errors_agree_with_statsmodels():
    from statsmodels.regression.linear_model import OLS

    sample = simulated_sample()
    result = fit(ThresholdHarSpec(lag=2, thresholds=(0.0,)), sample)
    volatility = np.sqrt(sample.realized_variance)
    design, low = plain_design(volatility), sample.log_return[19:-3, None] < 0
    peer = OLS(volatility[22:], np.hstack([design * low, design * ~low])).fit(
        cov_type="HAC", cov_kwds={"maxlags": 6}
    )
    np.testing.assert_allclose(estimates(result), peer.params, rtol=1e-8)
    np.testing.assert_allclose([p.std_error for p in result.description.parameters], peer.bse)
    np.testing.assert_array_equal(result.regimes.regime, ~low[:, 0])
    assert result.description.threshold.confidence_set is None


def test_three_regimes_and_their_lag_are_recovered():
    truth = np.array([[0.004, 0.5, 0.4, 0.1], [0.001, 0.3, 0.3, 0.2], [0.001, 0.1, 0.2, 0.2]])
    sample = threshold_market(4000, truth, (-0.005, 0.004), lag=3, noise=0.1)
    result = fit(ThresholdHarSpec(regimes=3), sample)
    found = result.description.threshold
    assert found.lag == 3
    assert found.values == pytest.approx((-0.005, 0.004), abs=5e-5)
    errors = [parameter.std_error for parameter in result.description.parameters]
    assert np.all(np.abs(estimates(result) - truth.ravel()) < 3.5 * np.array(errors))
    for value, profile in zip(found.values, result.description.profiles, strict=True):
        assert profile.thresholds[np.argmin(profile.likelihood_ratios)] == value
        assert profile.values.min() == pytest.approx(np.sum(result.description.residuals**2))
        assert any(low <= value <= high for low, high in found.confidence_set)
    fixed = fit(ThresholdHarSpec(regimes=3, thresholds=(-0.005, 0.004)), sample)
    assert fixed.description.threshold.lag == 3


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("unit", [1e-4, 100])
def test_other_units_give_the_same_fit(scale, unit):
    sample = simulated_sample()
    rescaled = replace(
        sample,
        log_return=sample.log_return * unit,
        realized_variance=sample.realized_variance * unit**2,
    )
    first, second = (
        fit(ThresholdHarSpec(scale=scale), each).fitted.forecast(each, 20)
        for each in (sample, rescaled)
    )
    np.testing.assert_allclose(second.variance, first.variance * unit**2, rtol=1e-9)


def test_a_pinned_spec_repeats_the_fit():
    spec = ThresholdHarSpec(regimes=3)
    model = fit(spec, simulated_sample()).fitted.model
    assert fit(spec.pinned(model), simulated_sample()).fitted.model == model


@pytest.mark.parametrize("spec", [HarSpec(), ThresholdHarSpec(trigger="self")])
def test_realized_variance_alone_is_enough(spec):
    full = simulated_sample()
    bare = Sample.of(full.dates, realized_variance=full.realized_variance)
    assert fit(spec, bare).fitted.model == fit(spec, full).fitted.model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trim": 0.5}, "less than or equal to 0.45"),
        ({"trim": 0}, "greater than or equal to 0.01"),
        ({"max_lag": 21}, "less than or equal to 20"),
        ({"lag": -1}, "greater than or equal to 0"),
        ({"regimes": 4}, "2 or 3"),
        ({"regimes": 3, "trim": 0.3}, "trim of at most 0.25"),
        ({"thresholds": (0.0, 0.01)}, "2 regimes take 1 threshold"),
        ({"regimes": 3, "thresholds": (0.0, 0.0)}, "rise strictly"),
        ({"thresholds": (float("nan"),)}, "finite"),
        ({"trigger": "log_return"}, "must be 'return'"),
        ({"trigger": ""}, "at least 1 character"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        ThresholdHarSpec(**options)


def test_a_fixed_threshold_that_starves_a_regime():
    sample = simulated_sample()
    with pytest.raises(InputError, match=r"regime 0 with 0 day.*middle 80%"):
        fit(ThresholdHarSpec(thresholds=(-1.3,)), sample)
    thin = ThresholdHarSpec(lag=0, thresholds=(np.sort(sample.log_return[21:-1])[12],))
    assert "Only 12 days fall in regime 0" in fit(thin, sample).description.warnings[0]


def test_a_trigger_of_ties():
    sample = simulated_sample()
    days = np.arange(len(sample))
    sample = replace(
        sample, covariates={"often": 1.0 * (days % 3 == 0), "rare": 1.0 * (days > 690)}
    )
    assert fit(ThresholdHarSpec(trigger="often"), sample).description.threshold.values == (1.0,)
    for options in ({"trigger": "rare"}, {"trigger": "often", "regimes": 3}):
        with pytest.raises(InputError, match="too many of its values are equal"):
            fit(ThresholdHarSpec(**options), sample)


def test_a_jump_that_never_happens_leaves_the_har():
    sample = replace(simulated_sample(), bipower_variation=2 * simulated_sample().realized_variance)
    result, plain = fit(HarSpec(jumps=True), sample), fit(HarSpec(), sample)
    assert estimates(result) == pytest.approx([*estimates(plain), 0])
    assert "collinear" in result.description.warnings[0]


def test_a_regime_with_a_constant_regressor_has_no_standard_errors():
    variance = simulated_sample().realized_variance
    censored = np.maximum(variance, np.quantile(variance, 0.3))
    sample = Sample.of(weekdays(700), realized_variance=censored)
    edge = np.sqrt(np.unique(censored)[1])
    result = fit(ThresholdHarSpec(trigger="self", lag=0, thresholds=(edge,)), sample)
    missing = [parameter.std_error is None for parameter in result.description.parameters]
    assert missing == [True] * 4 + [False] * 4
    assert "collinear in regime 0" in result.description.warnings[0]
