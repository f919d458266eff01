"""Accuracy, calibration and speed of the ensemble on ten indices: `python -m benchmarks.accuracy`.

`--limits` tries it on other data, short histories and long horizons. `--models` scores every model.
"""

import argparse
from collections.abc import Collection, Iterable, Mapping
from functools import partial

import numpy as np

from benchmarks.accuracy.qlike import (
    CHOSEN_ON,
    CONFIRMED_ON,
    FIRST_ORIGIN,
    HORIZONS,
    YARDSTICK_ROWS,
    bias,
    index_sample,
    mean_qlike_ratios,
    other_samples,
    over_rival,
    qlike_ratios,
    run,
    run_indices,
)
from benchmarks.accuracy.risk import coverage, risk, served_rates
from benchmarks.measure import report, seconds
from engine.evaluation.evaluate import Evaluation
from engine.models.base import Spec
from engine.models.registry import SPECS, parse_spec
from tests.support.data import INDICES

_ENSEMBLE, _GJR = parse_spec({"type": "ensemble"}), parse_spec({"type": "gjr"})
_RISK_LEVELS = (0.99, 0.975)
_LONG_HORIZONS = (22, 66, 126, 252)
_SLOW_REFIT = 250  # days, for the models that have no fast rolling path

_QLIKE_TARGETS, _QLIKE_AIMS = (0.90, 0.88, 0.87), (0.87, 0.85, 0.83)
_VIOLATION_TARGETS = {1: {"at_least": 0.8, "at_most": 1.25}, 5: {}, 10: {"at_most": 1.6}}


def print_row(label: str, values: Iterable[float], digits: int = 3) -> None:
    print(f"{label:<46}" + "".join(f"{value:8.{digits}f}" for value in values), flush=True)


def mean_over_rival(runs: Iterable[Evaluation]) -> list[float]:
    return list(np.exp(np.log([over_rival(each) for each in runs]).mean(axis=0)))


def report_qlike(runs: Mapping[str, Evaluation]) -> None:
    print_row("QLIKE over the leverage log-HAR; days ahead", HORIZONS, 0)
    print_row("  all", mean_over_rival(runs.values()))
    print_row("  confirmed on", mean_over_rival(runs[index] for index in CONFIRMED_ON))
    print_row("  worst index", np.max([over_rival(each) for each in runs.values()], axis=0))
    print_row("QLIKE over the plain log-HAR; days ahead", HORIZONS, 0)
    for label, indices in (("chosen on", CHOSEN_ON), ("confirmed on", CONFIRMED_ON)):
        for index in indices:
            print_row(f"  {index}", qlike_ratios(runs[index]))
        print_row(label, mean_qlike_ratios(runs[index] for index in indices))
    print_row("realized over forecast", np.mean([bias(each) for each in runs.values()], axis=0))
    means = mean_qlike_ratios(runs.values())
    for h, mean, target, aim in zip(HORIZONS, means, _QLIKE_TARGETS, _QLIKE_AIMS, strict=True):
        report(f"QLIKE ratio, {h} day(s), with an aim of {aim}", mean, at_most=target)
    worst = max(qlike_ratios(each).max() for each in runs.values())
    report("QLIKE ratio, worst index and horizon", worst, at_most=1)


def report_risk(runs: Collection[Evaluation]) -> None:
    rivals = run_indices(_GJR, risk_levels=_RISK_LEVELS).values()
    rates, covered = 100 * risk(runs, "violation_rate"), 100 * coverage(runs)
    gaps = {
        level: risk(runs, "fissler_ziegel_loss", level) - risk(rivals, "fissler_ziegel_loss", level)
        for level in _RISK_LEVELS
    }
    for i, h in enumerate(HORIZONS):
        report(f"99% VaR, {h} day(s), % violated", rates[:, i].mean(), **_VIOLATION_TARGETS[h])
        for level, gap in gaps.items():
            label = f"Fissler-Ziegel loss at {level:.1%} less GJR-GARCH's, {h} day(s)"
            report(label, gap[:, i].mean(), at_most=0)
        report(
            f"90% interval, {h} day(s), % covered", covered[:, i].mean(), at_least=88, at_most=92
        )

    print_row("\nDetails; days ahead".ljust(47), HORIZONS, 0)
    for name, values in (("99% VaR, % violated", rates), ("90% interval, % covered", covered)):
        print_row(f"{name}: lowest index", values.min(axis=0), 2)
        print_row(f"{name}: highest index", values.max(axis=0), 2)
    for field in ("forecast", "outcome"):
        high = 100 * coverage(runs, f"observed_high_{field}").mean(axis=0)
        print_row(f"% covered on the tenth of highest {field}s", high, 2)
    print_row("97.5% VaR, % violated", 100 * risk(runs, "violation_rate", 0.975).mean(axis=0), 2)
    print_row("indices with a lower 99% loss than GJR-GARCH", (gaps[0.99] < 0).sum(axis=0), 0)
    for test in ("kupiec", "christoffersen", "shortfall_test"):
        rejected = (risk(runs, test) < 0.05).sum(axis=0)
        print_row(f"indices where {test} rejects at 5%", rejected, 0)


def report_speed() -> None:
    from arch import arch_model

    sample = index_sample("SPX")[: FIRST_ORIGIN + 4001]

    def fit_garch(count: int) -> None:
        for start in range(0, 20 * count, 20):
            arch_model(100 * sample.log_return[start : start + YARDSTICK_ROWS]).fit(disp="off")

    fit_garch(1)
    baseline = seconds(partial(fit_garch, 200), repeats=2)
    for label, window in (("expanding", None), ("rolling", YARDSTICK_ROWS)):
        ratio = seconds(partial(run, _ENSEMBLE, sample, window=window), repeats=2) / baseline
        report(f"4,000 {label} windows over 200 arch GARCH fits", ratio, at_most=1)


def report_limits() -> None:
    print_row("Other data: QLIKE, % violated, % covered", 3 * HORIZONS, 0)
    for name, sample in other_samples().items():
        each = run(_ENSEMBLE, sample)
        rates = 100 * np.append(risk([each], "violation_rate"), coverage([each]))
        print_row(f"  {name}", [*qlike_ratios(each), *rates])

    print_row("Short windows: QLIKE on the confirming five", HORIZONS, 0)
    for window in (250, _ENSEMBLE.minimum_days()):
        short = run_indices(_ENSEMBLE, CONFIRMED_ON, window=window)
        print_row(f"  last {window} days", mean_qlike_ratios(short.values()))

    print_row("Served: % violated, by the mixture, % covered", 3 * HORIZONS, 0)
    for label, length in (("all days so far", None), ("last 250 days", 250)):
        served = [served_rates(_ENSEMBLE, index_sample(index), length) for index in INDICES]
        print_row(f"  {label}", 100 * np.mean(served, axis=0).ravel(), 2)

    print_row("Long horizons", _LONG_HORIZONS, 0)
    runs = run_indices(_ENSEMBLE, horizons=_LONG_HORIZONS).values()
    print_row("  QLIKE over the log-HAR", mean_qlike_ratios(runs))
    print_row("  realized over forecast", np.mean([bias(each) for each in runs], axis=0))
    print_row("  99% VaR, % violated", 100 * risk(runs, "violation_rate").mean(axis=0), 2)
    print_row("  90% interval, % covered", 100 * coverage(runs).mean(axis=0), 2)


def report_models(chosen: Collection[str]) -> None:
    specs = {name: parse_spec({"type": name}) for name in SPECS}
    specs |= {f"{name} log": parse_spec({"type": name, "scale": "log"}) for name in ("har", "thar")}
    print("Days between refits; QLIKE over the log-HAR at 1, 5 and 10 days; then, at 1 and 10 days")
    print("each, % violated at 99%, the Fissler-Ziegel loss and % covered at 90%.")
    for name, spec in specs.items():
        if chosen and spec.type not in chosen:
            continue
        every = _SLOW_REFIT if type(spec).rolling is Spec.rolling else 1
        runs = run_indices(spec, refit_every=every).values()
        figures = (
            100 * risk(runs, "violation_rate"),
            risk(runs, "fissler_ziegel_loss"),
            100 * coverage(runs),
        )
        ends = np.mean(figures, axis=1)[:, [0, -1]].ravel()
        print_row(f"{name:<38}{every:8}", [*mean_qlike_ratios(runs), *ends])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--limits", action="store_true")
    choice.add_argument("--models", nargs="*", choices=list(SPECS), metavar="TYPE")
    options = parser.parse_args()
    if options.limits:
        report_limits()
    elif options.models is not None:
        report_models(options.models)
    else:
        runs = run_indices(_ENSEMBLE, risk_levels=_RISK_LEVELS)
        report_qlike(runs)
        report_risk(runs.values())
        report_speed()


if __name__ == "__main__":
    main()
