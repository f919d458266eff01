"""The posterior of the number of volatility regimes, after Otranto and Gallo (2002).

The days' standardised log volatilities are a Dirichlet-process mixture of normals, their order
ignored. The process always keeps a few stray values in tiny components (Miller and Harrison 2013),
so only those with `_LEAST_SHARE` of the days count as regimes.
"""

import math

import numpy as np

from engine.basics import Floats, Frozen, InputError, Ints, Progress, no_progress
from engine.damage.treatment import treat
from engine.inference.dirichlet_mixture import Chain
from engine.notices import Notice, Noticed, caution
from engine.sample import Sample

_MINIMUM_DAYS = 250
MAX_CONCENTRATION = 2.0  # beyond it the sampler's limit on components would begin to matter
_LEAST_SHARE = 0.02

_STARTING_COMPONENTS = (1, 2, 4, 6)  # one chain from each
_BURN_IN, _KEPT = 250, 1000


class RegimeCount(Noticed, Frozen):
    posterior: dict[str, float]
    """The probability of each number of regimes."""
    mode: int
    """The most probable number of regimes."""
    n_obs: int
    """The days used."""


def regime_count_test(
    sample: Sample, *, concentration: float = 0.1, seed: int = 0, progress: Progress = no_progress
) -> RegimeCount:
    """A lower `concentration` (the paper's A) favours fewer regimes."""
    if not 0 < concentration <= MAX_CONCENTRATION:
        raise InputError(
            f"concentration must be above 0 and at most {MAX_CONCENTRATION:g}; 0.1 is usual."
        )
    logs = np.log(regime_count_days(sample).realized_variance)
    values = (logs - np.mean(logs)) / np.std(logs)
    counts = np.empty((len(_STARTING_COMPONENTS), _BURN_IN + _KEPT), np.int64)
    least = math.ceil(_LEAST_SHARE * len(values))
    for index, components in enumerate(_STARTING_COMPONENTS):
        chain = Chain(values, components, concentration, np.random.default_rng([seed, index]))
        for step in range(counts.shape[1]):
            progress((index + step / counts.shape[1]) / len(counts))
            counts[index, step] = np.count_nonzero(chain.step() >= least)
    counts = counts[:, _BURN_IN:]
    frequencies = np.bincount(counts.ravel())
    return RegimeCount(
        posterior={str(k): float(frequencies[k] / counts.size) for k in range(1, len(frequencies))},
        mode=int(np.argmax(frequencies)),
        n_obs=len(values),
        notices=_notices(values, counts),
    )


def regime_count_days(sample: Sample) -> Sample:
    """The days that the test uses. Refuses too few of them, or a constant variance."""
    days = treat(sample).having(("realized_variance",))
    logs = np.log(days.realized_variance)
    if len(logs) < _MINIMUM_DAYS:
        raise InputError(
            f"Too few days: the regime count needs at least {_MINIMUM_DAYS} with realized_variance,"
            f" and the sample has {len(logs)}. Upload more days or widen the sample."
        )
    if np.ptp(logs) < 1e-9:
        raise InputError(
            "realized_variance is constant over the sample, so there are no regimes to count. "
            "Check the uploaded column."
        )
    return days


def _notices(values: Floats, counts: Ints) -> list[Notice]:
    notices = []
    disagreement = max(np.ptp(np.mean(counts == k, axis=1)) for k in np.unique(counts))
    if disagreement > 0.25:
        notices.append(
            caution(
                "chains_disagree",
                f"The sampler's chains differ by up to {disagreement:.2f} in a probability, so the "
                "posterior is rough. Compare other seeds.",
            )
        )
    correlation = values[1:] @ values[:-1] / len(values)
    if correlation > 0.5:
        notices.append(
            caution(
                "test_assumption",
                "The test treats days as independent, and their autocorrelation is "
                f"{correlation:.2f}. One persistent regime can pass for several, and close ones "
                "for one: compare the BIC of Markov models as well.",
            )
        )
    return notices
