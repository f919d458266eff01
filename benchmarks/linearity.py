"""The linearity test of Pypko (2015) against a NumPy prefix-sum baseline, on one core.

500 wild replications, 11 lags and every threshold, on the S&P 500 from 2000 to June 2014. The
baseline uses the same random signs, and the two must give the same critical values. The test is
timed in this process, and as a job of a warm `volcast serve`, from the POST to the result read.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.measure import report, seconds
from engine.basics import Floats
from engine.inference.linearity import linearity_test
from engine.models.har.spec import ThresholdHarSpec
from engine.sample import Sample
from tests.support.api import ok, upload
from tests.support.har import paper_sample
from tests.support.processes import Deployment, finished

REPLICATIONS = 500


def baseline(sample: Sample, replications: int = REPLICATIONS, seed: int = 0) -> Floats:
    """Each replication's F: one sort per lag, cumulative cross-products and batched solves."""
    volatility = np.sqrt(sample.realized_variance)
    values = (volatility - volatility.mean()) / volatility.std()
    averages = np.zeros((22, 3))
    averages[-1, 0], averages[-5:, 1], averages[:, 2] = 1, 1 / 5, 1 / 22
    rows = len(values) - 22

    def design_of(series: Floats) -> Floats:
        return np.column_stack([np.ones(rows), sliding_window_view(series[:-1], 22) @ averages])

    null = np.linalg.lstsq(design_of(values), values[22:])[0]
    residuals = values[22:] - design_of(values) @ null
    signs = np.sign(np.random.default_rng(seed).random((replications, rows)) - 0.5)
    paths = np.repeat(values[:, None], replications, axis=1)
    weights = averages @ null[1:]
    for row in range(rows):
        paths[row + 22] = null[0] + weights @ paths[row : row + 22] + residuals[row] * signs[:, row]

    fewest = int(np.ceil(0.1 * rows))
    searches = []
    for lag in range(11):
        trigger = sample.log_return[21 - lag : len(values) - 1 - lag]
        order = np.argsort(trigger)
        splits = np.flatnonzero(np.diff(trigger[order]) > 0) + 1
        searches.append((order, splits[(splits >= fewest) & (splits <= rows - fewest)]))

    def ssr(sums: Floats) -> Floats:
        coefficients = np.linalg.solve(sums[:, :4, :4], sums[:, :4, 4:])[:, :, 0]
        return np.asarray(sums[:, 4, 4] - np.sum(coefficients * sums[:, :4, 4], axis=1))

    statistics = np.empty(replications)
    for index, series in enumerate(paths.T.copy()):
        columns = np.column_stack([design_of(series), series[22:]])
        products = columns[:, :, None] * columns[:, None, :]
        best = np.inf
        for order, splits in searches:
            running = np.cumsum(products[order], axis=0)
            below = running[splits - 1]
            best = min(best, np.min(ssr(below) + ssr(running[-1] - below)))
        statistics[index] = rows * (ssr(running[-1:])[0] - best) / best
    return statistics


def time_baseline(sample: Sample, replications: int = REPLICATIONS) -> float:
    """The baseline's seconds, once it is seen to agree with the engine."""
    runs: list[Floats] = []
    elapsed = seconds(lambda: runs.append(baseline(sample, replications)))
    result = linearity_test(ThresholdHarSpec(), sample, replications=replications)
    np.testing.assert_allclose(
        list(result.critical_values.values()), np.quantile(runs[0], [0.9, 0.95, 0.99]), rtol=1e-9
    )
    return elapsed


def time_job(sample: Sample, replications: int = REPLICATIONS) -> float:
    """The seconds of the same test over HTTP, once it is seen to agree with the engine."""
    with tempfile.TemporaryDirectory() as folder, Deployment(Path(folder)) as deployment:
        _, client = deployment.listen("serve", "--data-dir", Path(folder, "data"), "--workers", 1)
        upload(client, "SPX", sample)

        def critical_values() -> object:
            body = {"type": "linearity", "replications": replications}
            answer = client.post("/v1/series/SPX/tests", json=body, headers={"Prefer": "wait=60"})
            return ok(client.get(finished(client, answer)["result_url"]))["critical_values"]

        expected = linearity_test(ThresholdHarSpec(), sample, replications=replications)
        np.testing.assert_equal(critical_values(), expected.critical_values)
        return seconds(critical_values, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=REPLICATIONS)
    replications = parser.parse_args().replications
    sample = paper_sample()
    slow = time_baseline(sample, replications)
    fast = seconds(lambda: linearity_test(ThresholdHarSpec(), sample, replications=replications), 3)
    report("NumPy prefix sums, seconds", slow)
    report("engine, seconds", fast)
    report("engine, times faster", slow / fast, at_least=60)
    served = time_job(sample, replications)
    report("job over HTTP, seconds", served)
    report("job over HTTP, times faster", slow / served, at_least=40)


if __name__ == "__main__":
    main()
