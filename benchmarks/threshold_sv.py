"""The time of Xu's threshold search, and its agreement with an optimiser."""

import numpy as np

from benchmarks.measure import report, seconds
from engine.basics import no_progress
from engine.models.fitting import fit
from engine.models.realized_tsv.spec import RealizedTsvSpec
from engine.sample import Sample
from tests.support.data import reference_sample
from tests.support.threshold_sv import xu_by_optimiser

_EVERY = 20


def main() -> None:
    decimal = reference_sample("spx_rv5_2003_2008.csv")
    # In percent, as in the paper: the optimiser needs fewer steps there.
    sample = Sample.of(
        decimal.dates,
        log_return=100 * decimal.log_return,
        realized_variance=1e4 * decimal.realized_variance,
    )
    spec = RealizedTsvSpec()
    (profile,) = fit(spec, sample).description.profiles
    ours = seconds(lambda: spec.estimate(sample, None, no_progress), repeats=20)

    found = [-xu_by_optimiser(sample, each).fun for each in profile.thresholds[::_EVERY]]
    report(f"search over {len(profile.thresholds)} thresholds, ms", 1e3 * ours)
    gap = np.max(np.abs(profile.values[::_EVERY] - found))
    report("largest gap to scipy's log-likelihood", gap, at_most=1e-3)


if __name__ == "__main__":
    main()
