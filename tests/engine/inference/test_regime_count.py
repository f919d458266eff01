"""The Dirichlet-process count of regimes."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from engine.basics import InputError
from engine.inference.dirichlet_mixture import SCALE, SHAPE, WEIGHT, Chain, _split_or_merge, _sweep
from engine.inference.regime_count import regime_count_days, regime_count_test
from engine.sample import Sample
from tests.support.data import reference_sample, weekdays
from tests.support.mem import simulate_levels

VALUES = np.array([-1.4, -1.1, -0.2, 0.1, 0.9, 1.8])


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for index, block in enumerate(rest):
            yield [*rest[:index], [items[0], *block], *rest[index + 1 :]]


def exact_posterior(concentration):
    """Of the number of components. A component's values are jointly Student t."""
    weights = Counter()
    for partition in partitions(list(VALUES)):
        weight = 1.0
        for block in partition:
            matrix = SCALE / SHAPE * (np.eye(len(block)) + 1 / WEIGHT)
            density = stats.multivariate_t.pdf(block, np.zeros(len(block)), matrix, df=2 * SHAPE)
            weight *= concentration * math.factorial(len(block) - 1) * density
        weights[len(partition)] += weight
    return np.array([weights[k] for k in range(1, 7)]) / weights.total()


@pytest.mark.parametrize("move", [_sweep, _split_or_merge], ids=["sweep", "split-merge"])
def test_each_move_alone_samples_the_exact_posterior(move):
    rng = np.random.default_rng(0)
    chain, counts = Chain(VALUES, 1, 0.5, rng), []
    for uniforms in rng.random((60_000, 2 * len(VALUES))):
        move(*chain._state, uniforms)
        counts.append(len(set(chain._labels.tolist())))
    found = np.bincount(counts, minlength=7)[1:] / len(counts)
    np.testing.assert_allclose(found, exact_posterior(0.5), atol=0.015)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_finds_a_known_count(count):
    result = regime_count_test(simulate_levels(count, 400, seed=0))
    assert result.mode == count
    assert result.posterior[str(count)] > 0.6
    assert sum(result.posterior.values()) == pytest.approx(1)
    assert any("autocorrelation" in warning for warning in result.warnings) == (count > 1)


@pytest.mark.slow
def test_the_seed_fixes_the_result_and_units_and_gaps_do_not_change_it():
    sample = simulate_levels(2, 250, seed=1)
    other = Sample.of(weekdays(251), realized_variance=[np.nan, *(1e4 * sample.realized_variance)])
    shares = []
    result = regime_count_test(sample, seed=3, progress=shares.append)
    assert regime_count_test(other, seed=3) == result
    assert regime_count_test(sample, seed=4) != result
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("variances", "concentration", "message"),
    [
        (np.linspace(1e-4, 2e-4, 249), 0.1, "Too few days"),
        (np.full(300, 1e-4), 0.1, "constant"),
        (np.linspace(1e-4, 2e-4, 300), 0, "concentration"),
        (np.linspace(1e-4, 2e-4, 300), 3, "concentration"),
    ],
)
def test_refuses_what_it_cannot_count(variances, concentration, message):
    sample = Sample.of(weekdays(len(variances)), realized_variance=variances)
    with pytest.raises(InputError, match=message):
        regime_count_test(sample, concentration=concentration)


@pytest.mark.slow
def test_gallo_and_otrantos_sample_has_their_three_regimes():
    assert regime_count_test(reference_sample("spx_kernel.csv")[:2864]).mode == 3


def test_the_days_are_those_with_a_variance_and_too_few_are_refused_at_once():
    variance = np.where(np.arange(300) % 10, np.linspace(1e-4, 2e-4, 300), np.nan)
    sample = Sample.of(np.busday_offset("2020-01-06", np.arange(300)), realized_variance=variance)
    assert len(regime_count_days(sample)) == 270
    with pytest.raises(InputError, match="the sample has 243"):
        regime_count_days(sample[:270])
