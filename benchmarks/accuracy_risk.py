"""Calibration of VaR, ES and intervals on ten indices: `python -m benchmarks.accuracy_risk`.

The first origin is row 1,100 and the window expands. Rates are in percent, averaged over indices.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.accuracy_qlike import FIRST_ORIGIN, HORIZONS, index_sample
from benchmarks.measure import report
from engine.basics import Floats, no_progress
from engine.evaluation.backtest import backtest
from engine.evaluation.design import Design
from engine.evaluation.plan import make_plan
from engine.evaluation.risk_scores import UncertaintyScores, score_uncertainty
from engine.models.base import Spec
from engine.models.ensemble import EnsembleSpec
from engine.models.fitting import Fitted
from engine.models.garch import GjrSpec
from engine.risk.history import History
from engine.risk.losses import RiskMethod
from engine.risk.outlook import Outlook
from engine.sample import Sample
from tests.support.data import INDICES

RISK_LEVELS = (0.99, 0.975)
INTERVAL_LEVEL = 0.9
HELD_OUT = ("GDAXI", "IBEX", "MXX", "N225", "SPX")  # the rules were chosen on the other five
VIOLATION_TARGETS = {1: {"at_least": 0.8, "at_most": 1.25}, 10: {"at_most": 1.6}}
COVERAGE_TARGET = {"at_least": 88.0, "at_most": 92.0}

Histories = dict[tuple[str, int], History]  # by index and horizon


def realized(spec: Spec[Any], days: Sample) -> Floats:
    return days.log_return**2 if spec.basis == "return" else days.realized_variance


def backtest_histories(
    spec: Spec[Any], indices: Iterable[str] = INDICES, refit_every: int = 1
) -> Histories:
    histories = {}
    for index in indices:
        days = index_sample(index)
        design = Design(
            first_forecast=days.date(FIRST_ORIGIN + 1),
            window=None,
            refit_every=refit_every,
            horizons=HORIZONS,
        )
        run = backtest(spec, make_plan({spec.type: spec}, design, days))
        sums = np.full((len(days), len(HORIZONS)), np.nan)
        for part in (run.lead_in(), run.forecasts):
            sums[part.origins] = part.variance
        for h, forecasts in zip(HORIZONS, sums.T, strict=True):
            histories[index, h] = History(h, forecasts, days.log_return, realized(spec, days))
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
    days = index_sample(index)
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
