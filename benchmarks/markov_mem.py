"""The default MS(3)-AMEM fit against statsmodels' three-regime Markov regression.

Both take the S&P 500 through 2011-07-01. Ours climbs from five starts and includes standard errors,
diagnostics and smoothed regimes; statsmodels makes one fit, with its defaults.
"""

import datetime as dt
import warnings

import numpy as np
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from benchmarks.measure import report, seconds
from engine.basics import no_progress
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.mem.spec import MsAmemSpec, MsHmemSpec
from tests.support.data import reference_sample
from tests.support.mem import ANNUAL_PERCENT


def main() -> None:
    sample = reference_sample("spx_kernel.csv").between(None, dt.date(2011, 7, 1))
    spec = MsAmemSpec()
    yesterday = fit(spec, sample[:-1]).fitted.model  # also compiles the kernels
    cold = seconds(lambda: fit(spec, sample), repeats=3)
    report("MS(3)-AMEM, five starts, seconds", cold)
    warm = seconds(lambda: spec.estimate(sample, yesterday, no_progress), repeats=3)
    report("first fit / warm refit after a new day", cold / warm)
    origins = np.arange(len(sample) - 1000, len(sample))
    heterogeneous = MsHmemSpec(starts=1).estimate(sample, None, no_progress)
    for name, model in (("MS(3)-AMEM", yesterday), ("MS(3)-HMEM", heterogeneous)):
        paths = seconds(lambda model=model: model.paths(sample, origins, 252, Method()), repeats=3)
        report(f"{name}, 252 steps from 1,000 origins, seconds", paths)

    x = ANNUAL_PERCENT * np.sqrt(sample.realized_variance)
    months = np.lib.stride_tricks.sliding_window_view(x[:-1], 22)
    regressors = np.column_stack([months[:, -span:].mean(axis=1) for span in (1, 5, 22)])
    peer = MarkovRegression(x[22:], 3, exog=regressors, switching_variance=True)
    with warnings.catch_warnings(action="ignore"):
        baseline = seconds(peer.fit)
    report("statsmodels MarkovRegression, seconds", baseline)
    report("statsmodels / MS(3)-AMEM", baseline / cold, at_least=10)


if __name__ == "__main__":
    main()
