"""The calibration of VaR, ES and intervals, in evaluations and as served."""

from collections.abc import Iterable
from typing import Any, get_args

import numpy as np

from benchmarks.accuracy.qlike import FIRST_ORIGIN, HORIZONS
from engine.basics import Floats, no_progress
from engine.evaluation.evaluate import Evaluation
from engine.models.base import Spec
from engine.models.fitting import Fitted
from engine.risk.losses import RiskMethod
from engine.risk.outlook import Outlook
from engine.sample import Sample

_SERVED_EVERY = 7  # days; it visits every weekday


def risk(evaluations: Iterable[Evaluation], field: str, level: float = 0.99) -> Floats:
    """[evaluation, horizon]: a figure of the `risk` rows, or a test's p-value."""
    rows = [
        [getattr(row, field) for row in each.risk if row.level == level] for each in evaluations
    ]
    return np.array([[getattr(cell, "p_value", cell) for cell in row] for row in rows], np.float64)


def coverage(evaluations: Iterable[Evaluation], field: str = "observed") -> Floats:
    """[evaluation, horizon]: a figure of the `coverage` rows."""
    return np.array([[getattr(row, field) for row in each.coverage] for each in evaluations])


def served_rates(spec: Spec[Any], days: Sample, window: int | None = None) -> Floats:
    """[figure, horizon], from a new fit on every seventh day. The spec has the realized basis.

    The figures are the violations of each method's 99% VaR, then the 90% interval's coverage.
    """
    hits = []
    for stop in range(FIRST_ORIGIN + 1, len(days) - max(HORIZONS), _SERVED_EVERY):
        known = days[stop - (window or stop) : stop]
        model = spec.estimate(known, None, no_progress)
        fitted = Fitted(spec, model, known.date(0), known.date(-1), None)
        sums = fitted.forecast(known, max(HORIZONS)).variance[0].cumsum()
        outlook = Outlook(fitted, known, HORIZONS)
        hits.append([_hits(outlook, sums[h - 1], days[stop : stop + h]) for h in HORIZONS])
    rates: Floats = np.mean(hits, axis=0).T
    return rates


def _hits(outlook: Outlook, variance: float, ahead: Sample) -> list[bool]:
    loss, realized = -ahead.log_return.sum(), ahead.realized_variance.sum()
    risks = [outlook.risk(len(ahead), variance, 0.99, method) for method in get_args(RiskMethod)]
    interval = outlook.interval(len(ahead), variance, 0.9)
    violations = [loss > each.value_at_risk for each in risks]
    return [*violations, interval.lower <= realized <= interval.upper]
