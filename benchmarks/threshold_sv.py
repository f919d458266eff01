"""Xu's threshold search against one scipy optimisation for each threshold.

python -m benchmarks.threshold_sv [--every N]
"""

import argparse

import numpy as np

from benchmarks.measure import report, seconds
from engine.basics import no_progress
from engine.models.fitting import fit
from engine.models.realized_tsv.spec import RealizedTsvSpec
from engine.sample import Sample
from tests.support.data import reference_sample
from tests.support.threshold_sv import xu_by_optimiser


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--every", type=int, default=1, help="time scipy on every Nth threshold, and scale up"
    )
    every = parser.parse_args().every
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

    thresholds, found = profile.thresholds[::every], []
    xu_by_optimiser(sample, 0.0)  # the import is not timed
    theirs = seconds(lambda: found.extend(-xu_by_optimiser(sample, t).fun for t in thresholds))
    theirs *= len(profile.thresholds) / len(thresholds)

    print(f"scipy ran at {len(thresholds)} of {len(profile.thresholds)} thresholds")
    report("sweep, ms", 1e3 * ours)
    report("scipy, s", theirs)
    gap = np.max(np.abs(profile.values[::every] - found))
    report("largest gap in log-likelihood", gap, at_most=1e-3)
    report("times faster", theirs / ours, at_least=1000)


if __name__ == "__main__":
    main()
