"""Daily GARCH refits on the S&P 500, 2008 to 2014, in process and over HTTP, against arch."""

import argparse
import datetime as dt
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.measure import report, seconds
from engine.basics import Floats, no_progress
from engine.estimation.likelihood import maximize
from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.models.garch.kernels import first_variance, variances
from engine.models.garch.problem import GarchProblem
from engine.models.garch.spec import GarchSpec
from engine.sample import Sample
from tests.support.api import ok, upload
from tests.support.data import reference_sample
from tests.support.processes import Deployment

DESIGN = Design(
    first_forecast=dt.date(2008, 1, 3), end=dt.date(2014, 6, 11), window=1989, rescale=False
)
_WINDOW = 1989


@dataclass(frozen=True)
class Baseline:
    seconds: float  # for all the windows
    estimates: Floats  # [window run, (μ, ω, α, β)] in decimals


def spx() -> Sample:
    return reference_sample("spx_kernel.csv").between(None, DESIGN.end)


def arch_baseline(every: int = 1) -> Baseline:
    """Fit and forecast each window, from the estimate of the one before, as ours does.

    `every` times a part of the windows and scales up.
    """
    from arch import arch_model

    percent = 100 * spx().log_return
    stops = range(_WINDOW, len(percent))

    def refit(stop: int, start: Floats | None) -> Floats:
        model = arch_model(percent[stop - _WINDOW : stop])
        result = model.fit(disp="off", starting_values=start)
        result.forecast(horizon=max(DESIGN.horizons))
        estimate: Floats = result.params.to_numpy()
        return estimate

    estimates, spent = [refit(_WINDOW, None)], 0.0
    for stop in stops[::every]:
        previous = estimates[-1] if every == 1 else refit(max(stop - 1, _WINDOW), estimates[-1])
        began = time.perf_counter()
        estimates.append(refit(stop, previous))
        spent += time.perf_counter() - began
    found = np.array(estimates[1:]) / [100, 1e4, 1, 1]
    return Baseline(spent * len(stops) / len(found), found)


def _job_seconds() -> float:
    """From the POST to the stored result in hand, on a `volcast serve` that has run one before."""
    body = {"models": {"garch": {"type": "garch"}}, **DESIGN.model_dump(mode="json")}
    with tempfile.TemporaryDirectory() as folder, Deployment(Path(folder)) as deployment:
        _, client = deployment.listen("serve", "--data-dir", folder, "--workers", 1)
        upload(client, "SPX", spx())

        def run() -> None:
            path = "/v1/series/SPX/evaluations"
            job = ok(client.post(path, json=body, headers={"Prefer": "wait=60"}), 202)
            assert job["status"] == "succeeded", job
            assert ok(client.get(job["result_url"]))["scores"][0]["n"] == len(spx()) - _WINDOW

        run()
        return seconds(run, repeats=3)


def _log_likelihood(returns: Floats, estimate: Floats) -> float:
    theta = np.append(estimate[:4], [0.0, 0.0])
    h = variances(returns, theta, first_variance(returns, theta))[:-1]
    return float(-np.sum(np.log(2 * np.pi * h) + (returns - theta[0]) ** 2 / h) / 2)


def optimiser_seconds(every: int = 1) -> tuple[float, float]:
    """CPU seconds for the warm daily refits: by the compiled steps, and by `maximize`."""
    days, spec = spx(), GarchSpec()
    starts = np.arange((len(days) - _WINDOW) // every)
    first = spec.estimate(days[:_WINDOW], None, no_progress)
    theta = GarchProblem(days.log_return[:_WINDOW], False, "normal").theta(first)
    began = time.process_time()
    spec.rolling(days, starts, starts + _WINDOW - 1, 1, first, no_progress)
    between = time.process_time()
    for start in starts:
        problem = GarchProblem(days.log_return[start : start + _WINDOW], False, "normal")
        theta = maximize(problem.likelihood, [theta], problem.region).theta
    return between - began, time.process_time() - between


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="run arch on every Nth window only")
    every = parser.parse_args().every

    days, spec = spx(), GarchSpec()
    evaluate({"garch": spec}, DESIGN, days)
    ours = seconds(lambda: evaluate({"garch": spec}, DESIGN, days), repeats=3)
    as_job = _job_seconds()
    baseline = arch_baseline(every)
    starts = np.arange(len(days) - _WINDOW)
    report(f"{len(starts)} refits, forecasts and scores, seconds", ours)
    report("the loop over arch, seconds", baseline.seconds)
    report("times faster than arch", baseline.seconds / ours, at_least=100)
    report("the same as a job over HTTP, storage included, seconds", as_job)
    report("times faster than arch, as a job", baseline.seconds / as_job, at_least=50)
    compiled, general = optimiser_seconds(every)
    report("compiled Newton steps, times faster than the general optimiser", general / compiled)

    found = [spec.estimate(days[s : s + _WINDOW], None, no_progress).theta for s in starts[::every]]
    windows = [days.log_return[start : start + _WINDOW] for start in starts[::every]]
    margins = [
        _log_likelihood(window, own) - _log_likelihood(window, peer)
        for window, own, peer in zip(windows, found, baseline.estimates, strict=True)
    ]
    report("least log-likelihood over arch's estimate, same start-up", min(margins), at_least=0)


if __name__ == "__main__":
    main()
