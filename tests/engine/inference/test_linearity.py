import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from engine.basics import InputError
from engine.inference.linearity import linearity_test
from engine.models.fitting import fit
from engine.models.har.spec import ThresholdHarSpec
from engine.sample import Sample
from tests.support.data import simulated_sample, weekdays
from tests.support.har import (
    paper_sample,
    plain_design,
    plain_ssr,
    plain_three,
    plain_two,
    regressors,
    threshold_market,
)

LEVELS = [0.9, 0.95, 0.99]


def plain_test(sample, spec, null_regimes, replications, bootstrap, seed):
    """One replication at a time, with one regression for each candidate threshold."""
    values = np.sqrt(sample.realized_variance)
    rows = len(values) - 22
    fewest = max(int(np.ceil(spec.trim * rows)), 10)
    outside = {"return": sample.log_return, **sample.covariates}.get(spec.trigger)

    def search(past, response):
        trigger = past if outside is None else outside
        triggers = {lag: trigger[21 - lag : -1 - lag] for lag in range(spec.max_lag + 1)}
        design = plain_design(past)
        two, threshold, lag = plain_two(design, response, triggers, fewest)
        if null_regimes == 1:
            return rows * (plain_ssr(design, response) / two - 1), 0, -np.inf
        three, _ = plain_three(design, response, triggers[lag], fewest, threshold)
        return rows * (two / three - 1), lag, threshold

    statistic, lag, threshold = search(values, values[22:])
    design = plain_design(values)
    high = (values if outside is None else outside)[21 - lag : -1 - lag] >= threshold
    null = [np.linalg.lstsq(design[side], values[22:][side])[0] for side in (~high, high)]
    fitted = np.where(high, design @ null[1], design @ null[0])
    residuals = values[22:] - fitted

    rng, statistics = np.random.default_rng(seed), []
    for _ in range(replications):
        uniform = rng.random(rows)
        errors = residuals * np.sign(uniform - 0.5)
        if bootstrap == "iid":
            errors = residuals[(uniform * rows).astype(int)]
        if bootstrap == "fixed_regressor":
            statistics.append(search(values, fitted + errors)[0])
            continue
        path = values.copy()
        for day in range(22, len(path)):
            trigger = (path if outside is None else outside)[day - 1 - lag]
            path[day] = regressors(path[:day]) @ null[int(trigger >= threshold)] + errors[day - 22]
        statistics.append(search(path, path[22:])[0])
    return statistic, np.array(statistics)


def assert_equals_twin(sample, spec, **options):
    result = linearity_test(spec, sample, **options)
    statistic, statistics = plain_test(sample, spec, **options)
    assert result.statistic == pytest.approx(statistic, rel=1e-9)
    assert result.p_value == (1 + np.sum(statistics >= statistic)) / (1 + len(statistics))
    assert list(result.critical_values) == ["0.9", "0.95", "0.99"]
    expected = np.quantile(statistics, LEVELS)
    np.testing.assert_allclose(list(result.critical_values.values()), expected, rtol=1e-9)


@pytest.mark.parametrize("null_regimes", [1, 2])
@pytest.mark.parametrize("bootstrap", ["wild", "iid", "fixed_regressor"])
@pytest.mark.parametrize("trigger", ["return", "self"])
def test_the_bootstrap_equals_its_plain_twin(trigger, bootstrap, null_regimes):
    spec = ThresholdHarSpec(trigger=trigger, max_lag=1, trim=0.24)
    options = {"null_regimes": null_regimes, "bootstrap": bootstrap}
    assert_equals_twin(simulated_sample(175), spec, replications=2, seed=3, **options)


def test_chunks_and_ties_do_not_change_the_answer():
    sample = simulated_sample(130)
    sample = replace(sample, covariates={"sign": np.round(100 * sample.log_return)})
    spec = ThresholdHarSpec(trigger="sign", max_lag=2)
    assert_equals_twin(sample, spec, null_regimes=1, replications=70, bootstrap="wild", seed=1)


def test_a_regime_that_loses_rank_in_every_replication():
    variance = simulated_sample(130).realized_variance
    sample = Sample.of(weekdays(130), realized_variance=np.maximum(variance, np.median(variance)))
    spec = ThresholdHarSpec(trigger="self", max_lag=0)
    options = {"null_regimes": 1, "bootstrap": "fixed_regressor"}
    assert_equals_twin(sample, spec, replications=10, seed=0, **options)


@pytest.mark.parametrize(
    ("scale", "statistic", "critical_values"),
    [
        ("variance", 650.1, {"iid": 46, "wild": 450, "fixed_regressor": 520}),
        ("volatility", 318.6, {"iid": 26, "wild": 110, "fixed_regressor": 130}),
        ("log", 214.1, {"iid": 23, "wild": 26, "fixed_regressor": 28}),
    ],
)
def test_the_papers_test(scale, statistic, critical_values):
    for bootstrap, expected in critical_values.items():
        result = linearity_test(ThresholdHarSpec(scale=scale), paper_sample(), bootstrap=bootstrap)
        assert result.statistic == pytest.approx(statistic, abs=0.05)
        assert result.p_value < 0.05
        # The reference points come from 100 draws of another implementation.
        assert result.critical_values["0.95"] == pytest.approx(expected, rel=0.1)
        assert bool(result.warnings) == (bootstrap == "iid")


def test_the_tests_count_the_regimes_of_simulated_markets():
    low, middle, high = [0.003, 0.5, 0.4, 0.1], [0.001, 0.3, 0.3, 0.2], [0.001, 0.1, 0.2, 0.2]
    two = threshold_market(900, [low, middle], [-0.005])
    three = threshold_market(900, [low, middle, high], [-0.005, 0.003])
    spec = ThresholdHarSpec(max_lag=2)
    first = linearity_test(spec, two, replications=99)
    assert first.p_value == 0.01
    assert first.statistic == pytest.approx(fit(spec, two).description.statistics.f_statistic)
    assert linearity_test(spec, two, null_regimes=2, replications=99).p_value > 0.05
    assert linearity_test(spec, three, null_regimes=2, replications=99).p_value == 0.01


def linear_markets(count, errors, days=500):
    """One regime, with errors sized by a hidden cycle and the trigger, or by the level."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((3, days + 100, count))
    volatility, cycle = np.full((days + 100, count), 0.01), np.zeros(count)
    for day in range(22, days + 100):
        mean = 0.001 + 0.4 * volatility[day - 1] + 0.3 * volatility[day - 5 : day].mean(axis=0)
        mean += 0.2 * volatility[day - 22 : day].mean(axis=0)
        cycle = 0.95 * cycle + 0.12 * shocks[1, day]
        if errors == "clustered":
            size = 2e-4 * np.exp(cycle) * np.where(shocks[2, day - 1] < -1, 2, 1)
            volatility[day] = mean + size * shocks[0, day]
        else:
            volatility[day] = mean * np.exp(0.27 * shocks[0, day] - 0.27**2 / 2)
    for path, scores in zip(volatility[100:].T, shocks[2, 100:].T, strict=True):
        yield Sample.of(weekdays(days), log_return=path * scores, realized_variance=path**2)


def rejection_rate(count, errors, bootstrap):
    spec = ThresholdHarSpec(max_lag=1)
    p_values = [
        linearity_test(spec, market, replications=59, bootstrap=bootstrap, seed=seed).p_value
        for seed, market in enumerate(linear_markets(count, errors))
    ]
    return np.mean(np.array(p_values) <= 0.05)


def test_the_wild_bootstrap_holds_its_size_where_iid_does_not():
    assert rejection_rate(400, "clustered", "wild") == pytest.approx(0.05, abs=0.025)
    assert rejection_rate(100, "clustered", "iid") > 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "bootstrap", "lowest", "highest"),
    [
        ("clustered", "wild", 0.035, 0.065),
        ("clustered", "fixed_regressor", 0.035, 0.065),
        ("clustered", "iid", 0.25, 1),
        ("proportional", "wild", 0.035, 0.1),
        ("proportional", "fixed_regressor", 0.035, 0.065),
        ("proportional", "iid", 0.2, 1),
    ],
)
def test_rejection_rates_of_a_true_null_at_five_percent(errors, bootstrap, lowest, highest):
    rate = rejection_rate(2000, errors, bootstrap)
    print(f"{errors} errors, {bootstrap}: {rate:.1%}")
    assert lowest <= rate <= highest


def test_memory_does_not_grow_with_the_replications():
    def peak(replications):
        tracemalloc.start()
        linearity_test(ThresholdHarSpec(max_lag=0), simulated_sample(), replications=replications)
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    peak(1)
    assert peak(3000) < 1.1 * peak(100)


def test_progress_rises_and_can_cancel():
    shares = []

    def watch(share):
        shares.append(share)
        if share > 0.3:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        linearity_test(ThresholdHarSpec(), simulated_sample(), progress=watch)
    assert shares == sorted(shares)
    assert shares[-1] < 0.4


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"thresholds": (0.0,)}, {}, "Leave thresholds out"),
        ({"trim": 0.3}, {"null_regimes": 2}, "trim of at most"),
        ({}, {"null_regimes": 3}, "must be 1"),
        ({}, {"replications": 0}, "at least 1"),
        ({"trigger": "absent"}, {}, "needs absent"),
    ],
)
def test_impossible_requests_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        linearity_test(ThresholdHarSpec(**model), simulated_sample(), **options)


def test_an_exact_fit_is_refused():
    sample = replace(simulated_sample(), realized_variance=1e-4 * (1 + np.arange(700) % 2))
    with pytest.raises(InputError, match="fits exactly"):
        linearity_test(ThresholdHarSpec(), sample)


def test_an_explosive_null_is_refused_with_a_cure_that_works():
    variance = simulated_sample().realized_variance.copy()
    variance[-8:] *= 4.0 ** np.arange(1, 9)
    sample = replace(simulated_sample(), realized_variance=variance)
    with pytest.raises(InputError, match=r"explosive.*fixed_regressor"):
        linearity_test(ThresholdHarSpec(), sample)
    result = linearity_test(ThresholdHarSpec(), sample, replications=9, bootstrap="fixed_regressor")
    assert "cannot fall under 0.1" in result.warnings[0]


def test_a_model_of_three_regimes_is_told_which_null_was_tested():
    spec, sample = ThresholdHarSpec(regimes=3), simulated_sample()
    assert "null_regimes" in linearity_test(spec, sample, replications=99).warnings[0]
    assert linearity_test(spec, sample, null_regimes=2, replications=99).warnings == []
