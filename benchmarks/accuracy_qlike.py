"""QLIKE against a log-HAR on ten indices: `python -m benchmarks.accuracy_qlike`.

The first origin is row 1,100, every model is refitted daily, and the target is the h-day variance.
"""

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.measure import report, seconds
from engine.basics import Floats
from engine.evaluation.backtest import backtest
from engine.evaluation.design import Design
from engine.evaluation.plan import make_plan
from engine.models.base import Spec
from engine.models.ensemble import EnsembleSpec
from engine.sample import Sample
from tests.support.data import INDICES, reference_sample

FIRST_ORIGIN = 1100
HORIZONS = (1, 5, 10)
TARGETS = (0.90, 0.88, 0.87)
CHOSEN_ON = ("BVSP", "FTSE", "GDAXI", "N225", "SPX")  # the ensemble's design saw only these
CONFIRMED_ON = tuple(index for index in INDICES if index not in CHOSEN_ON)

_YARDSTICK_ROWS = 1000
_MONTH = 22


def index_sample(index: str) -> Sample:
    sample: Sample = reference_sample(f"indices/{index}.csv")
    return sample


def qlike(actual: Floats, forecast: Floats) -> float:
    ratio = actual / forecast
    return float(np.mean(ratio - np.log(ratio) - 1))


def outcomes(variance: Floats, horizon: int) -> Floats:
    """The variance of the `horizon` days after each origin that has so many."""
    sums: Floats = sliding_window_view(variance[FIRST_ORIGIN + 1 :], horizon).sum(axis=1)
    return sums


def yardstick(variance: Floats, horizon: int) -> Floats:
    """The direct log-HAR's forecasts of `outcomes`.

    It regresses the log of the h-day mean on the logs of the last day's, week's and month's mean
    variance over the last 1,000 complete rows, and adds half the residual variance.
    """
    months = sliding_window_view(variance, _MONTH)[:-horizon]
    x = np.log([months[:, -length:].mean(axis=1) for length in (1, 5, _MONTH)]).T
    y = np.log(sliding_window_view(variance[_MONTH:], horizon).mean(axis=1))
    forecasts = []
    x = np.column_stack([np.ones(len(x)), x])
    for row in range(FIRST_ORIGIN - _MONTH + 1, len(x)):
        known = slice(row - horizon + 1 - _YARDSTICK_ROWS, row - horizon + 1)
        slopes, squares, *_ = np.linalg.lstsq(x[known], y[known])
        forecasts.append(x[row] @ slopes + squares[0] / (_YARDSTICK_ROWS - len(slopes)) / 2)
    return horizon * np.exp(forecasts)


@cache
def yardstick_loss(index: str, horizon: int) -> float:
    variance = index_sample(index).realized_variance
    return qlike(outcomes(variance, horizon), yardstick(variance, horizon))


def forecasts(
    spec: Spec[Any], sample: Sample, window: int | None = None, refit_every: int = 1
) -> Floats:
    """[origin, horizon]: a backtest's h-day variances, on the level of the realized variance."""
    design = Design(
        first_forecast=sample.date(FIRST_ORIGIN + 1),
        window=window,
        refit_every=refit_every,
        horizons=HORIZONS,
        target="variance",
    )
    result = backtest(spec, make_plan({spec.type: spec}, design, sample)).forecasts
    return result.variance * (result.return_scale / result.return_ratio)[:, None]


def qlike_ratios(
    spec: Spec[Any],
    indices: Iterable[str] = INDICES,
    window: int | None = None,
    refit_every: int = 1,
) -> dict[str, Floats]:
    """By index, the spec's loss over the yardstick's at each horizon. By default it expands."""
    ratios = {}
    for index in indices:
        sample = index_sample(index)
        losses = []
        for h, column in zip(HORIZONS, forecasts(spec, sample, window, refit_every).T, strict=True):
            actual = outcomes(sample.realized_variance, h)
            losses.append(qlike(actual, column[: len(actual)]) / yardstick_loss(index, h))
        ratios[index] = np.array(losses)
    return ratios


def geometric_mean(ratios: dict[str, Floats], indices: Iterable[str] = INDICES) -> Floats:
    means: Floats = np.exp(np.mean([np.log(ratios[index]) for index in indices], axis=0))
    return means


def bias(spec: Spec[Any], index: str) -> Floats:
    """The mean of the realized over the forecast variance, at each horizon."""
    sample = index_sample(index)
    actuals = [outcomes(sample.realized_variance, h) for h in HORIZONS]
    pairs = zip(actuals, forecasts(spec, sample).T, strict=True)
    return np.array([np.mean(actual / column[: len(actual)]) for actual, column in pairs])


def speed_ratio(spec: Spec[Any], window: int | None = None) -> float:
    """The time of a 4,000-origin daily-refit backtest over that of 200 arch GARCH fits."""
    sample = index_sample("SPX")[: FIRST_ORIGIN + 4001]
    return seconds(partial(forecasts, spec, sample, window), repeats=2) / _arch_seconds()


@cache
def _arch_seconds() -> float:
    from arch import arch_model

    percent = 100 * index_sample("SPX").log_return

    def fit(count: int) -> None:
        for start in range(0, 20 * count, 20):
            arch_model(percent[start : start + _YARDSTICK_ROWS]).fit(disp="off")

    fit(1)
    return seconds(partial(fit, 200))


def print_row(label: str, ratios: Floats) -> None:
    print(f"{label:<28}" + "".join(f"{ratio:8.3f}" for ratio in ratios), flush=True)


def report_accuracy(spec: Spec[Any]) -> None:
    ratios = qlike_ratios(spec)
    print(f"{spec.type} over the log-HAR at {HORIZONS} days")
    for label, indices in (("chosen on", CHOSEN_ON), ("confirmed on", CONFIRMED_ON)):
        for index in indices:
            print_row(f"  {index}", ratios[index])
        print_row(label, geometric_mean(ratios, indices))
    for h, mean, target in zip(HORIZONS, geometric_mean(ratios), TARGETS, strict=True):
        report(f"QLIKE ratio, {h} day(s)", mean, at_most=target)
    report("worst index and horizon", float(np.max(list(ratios.values()))), at_most=1)


def report_speed(spec: Spec[Any]) -> None:
    for label, window in (("expanding", None), ("rolling", _YARDSTICK_ROWS)):
        ratio = speed_ratio(spec, window)
        report(f"4,000 {label} windows over 200 arch GARCH fits", ratio, at_most=1)


def main() -> None:
    spec = EnsembleSpec()
    report_accuracy(spec)
    biases = [bias(spec, index) for index in INDICES]
    print_row("realized over forecast", np.mean(biases, axis=0))
    print_row("  on the highest index", np.max(biases, axis=0))
    for window in (250, spec.minimum_days()):
        ratios = qlike_ratios(spec, CONFIRMED_ON, window)
        print_row(f"confirmed on, last {window} days", geometric_mean(ratios, CONFIRMED_ON))
    report_speed(spec)


if __name__ == "__main__":
    main()
