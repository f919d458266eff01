"""Calibration of VaR, ES and intervals on ten indices: `python -m benchmarks.accuracy_risk`.

The first origin is row 1,100 and the window expands. Rates are in percent, averaged over indices.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.measure import report
from engine.basics import Floats, no_progress
from engine.evaluation.risk_scores import UncertaintyScores, score_uncertainty
from engine.models.base import Method, Spec
from engine.models.ensemble import EnsembleSpec
from engine.models.fitting import Fitted
from engine.models.garch import GjrSpec
from engine.risk.history import History
from engine.risk.losses import RiskMethod
from engine.risk.outlook import Outlook
from engine.sample import Sample
from tests.support.data import INDICES, reference_sample

FIRST_ORIGIN = 1100
HORIZONS = (1, 5, 10)
RISK_LEVELS = (0.99, 0.975)
INTERVAL_LEVEL = 0.9
HELD_OUT = ("GDAXI", "IBEX", "MXX", "N225", "SPX")  # the rules were chosen on the other five
VIOLATION_TARGETS = {1: {"at_least": 0.8, "at_most": 1.25}, 10: {"at_most": 1.6}}
COVERAGE_TARGET = {"at_least": 88.0, "at_most": 92.0}

Histories = dict[tuple[str, int], History]  # by index and horizon


def index_days(spec: Spec[Any], index: str) -> Sample:
    return reference_sample(f"indices/{index}.csv").having(spec.fields())


def realized(spec: Spec[Any], days: Sample) -> Floats:
    return days.log_return**2 if spec.basis == "return" else days.realized_variance


def daily_refit_variances(spec: Spec[Any], days: Sample) -> Floats:
    """[day, step]: the first window's fitted values, then forecasts refitted every day."""
    steps, origins = max(HORIZONS), np.arange(FIRST_ORIGIN, len(days))
    model = spec.estimate(days[: FIRST_ORIGIN + 1], None, no_progress)
    variances = np.full((len(days), steps), np.nan)
    lead_in = np.arange(model.first_origin, FIRST_ORIGIN)
    variances[lead_in] = model.paths(days, lead_in, steps, Method(draws=500)).variance
    spec = spec.pinned(model)
    rolling = spec.rolling(days, np.zeros_like(origins), origins, steps, model, no_progress)
    if rolling is not None:
        variances[origins] = rolling.paths.variance
        return variances
    for origin in origins:
        model = spec.estimate(days[: origin + 1], model, no_progress)
        variances[origin] = model.paths(days, np.array([origin]), steps, Method(draws=500)).variance
    return variances


def backtest_histories(spec: Spec[Any], indices: Iterable[str] = INDICES) -> Histories:
    histories = {}
    for index in indices:
        days = index_days(spec, index)
        sums = daily_refit_variances(spec, days).cumsum(axis=1)
        for h in HORIZONS:
            histories[index, h] = History(h, sums[:, h - 1], days.log_return, realized(spec, days))
    return histories


def backtest_scores(
    histories: Histories, horizon: int, method: RiskMethod = "filtered_historical"
) -> dict[str, UncertaintyScores]:
    """By index. `risk` follows RISK_LEVELS."""
    return {
        index: score_uncertainty(
            index,
            history,
            {"all": np.arange(FIRST_ORIGIN, len(history.forecasts))},
            RISK_LEVELS,
            [INTERVAL_LEVEL],
            method,
        )
        for (index, h), history in histories.items()
        if h == horizon
    }


def served_rates(spec: Spec[Any], index: str, every: int = 3, refit_every: int = 21) -> Floats:
    """[horizon, (99% violations, coverage)] of what the service answers on every third day."""
    days = index_days(spec, index)
    outcomes, hits, model = realized(spec, days), [], None
    for origin in range(FIRST_ORIGIN, len(days) - max(HORIZONS), every):
        known = days[: origin + 1]
        if (origin - FIRST_ORIGIN) % refit_every < every:
            model = spec.estimate(known, model, no_progress)
            fitted = Fitted(spec, model, known.date(0), known.date(-1), None)
        sums = fitted.forecast(known, max(HORIZONS)).variance[0].cumsum()
        outlook = Outlook(fitted, known, HORIZONS)
        for h in HORIZONS:
            ahead = slice(origin + 1, origin + 1 + h)
            limit = outlook.risk(h, sums[h - 1], RISK_LEVELS[0]).value_at_risk
            interval = outlook.interval(h, sums[h - 1], INTERVAL_LEVEL)
            covered = interval.lower <= outcomes[ahead].sum() <= interval.upper
            hits.append((-days.log_return[ahead].sum() > limit, covered))
    return np.reshape(hits, (-1, len(HORIZONS), 2)).mean(axis=0)


def report_rates(label: str, rates: dict[str, float], **target: float) -> None:
    report(label, 100 * float(np.mean(list(rates.values()))), **target)
    held_out = np.mean([rates[index] for index in HELD_OUT])
    low, high = min(rates.values()), max(rates.values())
    print(
        f"    held-out five {100 * held_out:.4g}; indices from {100 * low:.4g} to {100 * high:.4g}"
    )


def report_backtest(spec: Spec[Any], rival: Spec[Any]) -> None:
    ours, theirs = backtest_histories(spec), backtest_histories(rival)
    for h in HORIZONS:
        name = f"{spec.type}, {h} day(s)"
        scores, rival_scores = backtest_scores(ours, h), backtest_scores(theirs, h)
        for i, level in enumerate(RISK_LEVELS):
            rows = {index: score.risk[i] for index, score in scores.items()}
            report_rates(
                f"{name}: violations of the {level:.1%} VaR",
                {index: row.violation_rate for index, row in rows.items()},
                **(VIOLATION_TARGETS.get(h, {}) if i == 0 else {}),
            )
            gaps = [
                row.fissler_ziegel_loss - rival_scores[index].risk[i].fissler_ziegel_loss
                for index, row in rows.items()
            ]
            report(f"    Fissler-Ziegel loss less {rival.type}'s", np.mean(gaps), at_most=0)
            print(f"    lower on {sum(gap < 0 for gap in gaps)} of {len(gaps)} indices")
            for test in ("kupiec", "christoffersen", "shortfall_test"):
                results = [getattr(row, test) for row in rows.values() if getattr(row, test)]
                rejections = sum(result.p_value < 0.05 for result in results)
                print(f"    {test} rejects at 5% on {rejections} of {len(results)}")
        mixture = backtest_scores(ours, h, "mixture")
        report_rates(
            f"{name}: violations of the mixture's 99.0% VaR",
            {index: score.risk[0].violation_rate for index, score in mixture.items()},
        )
        for field, label, target in (
            ("observed", "coverage of the 90% interval", COVERAGE_TARGET),
            ("observed_high_forecast", "coverage on the tenth of highest forecasts", {}),
            ("observed_high_outcome", "coverage on the tenth of highest outcomes", {}),
        ):
            rates = {index: getattr(score.coverage[0], field) for index, score in scores.items()}
            report_rates(f"{name}: {label}", rates, **target)


def report_served(spec: Spec[Any]) -> None:
    rates = {index: served_rates(spec, index) for index in INDICES}
    for i, h in enumerate(HORIZONS):
        for j, label, target in (
            (0, "violations of the 99.0% VaR", VIOLATION_TARGETS.get(h, {})),
            (1, "coverage of the 90% interval", COVERAGE_TARGET),
        ):
            by_index = {index: table[i, j] for index, table in rates.items()}
            report_rates(f"{spec.type} as served, {h} day(s): {label}", by_index, **target)


def main() -> None:
    report_backtest(EnsembleSpec(), GjrSpec())
    report_served(EnsembleSpec())


if __name__ == "__main__":
    main()
