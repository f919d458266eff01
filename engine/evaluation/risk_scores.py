"""Score the VaR, ES and intervals that a model's backtest forecasts would have given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.basics import Flags, Floats, Frozen, Ints
from engine.evaluation.risk_statistics import (
    BASEL_DAYS,
    FEWEST_EPISODES,
    RiskTest,
    TrafficLight,
    christoffersen,
    fissler_ziegel_loss,
    kupiec,
    quantile_loss,
    shortfall_test,
    traffic_light,
)
from engine.risk.intervals import errors_needed, interval_ratios
from engine.risk.losses import FEWEST_RETURNS, RiskMethod, loss_multiples
from engine.risk.past_forecasts import PastForecasts

_FEWEST_FOR_A_TENTH = 100


class _Row(Frozen):
    model: str
    period: str
    horizon: int
    level: float
    n: int
    """The origins that have both a figure and an outcome."""
    reason: str | None = None
    """Why a figure of this row is null."""


class RiskScore(_Row):
    violations: int
    violation_rate: float | None = None
    fallback_days: int = 0
    """The origins that had too short a history and used the Laplace distribution."""
    kupiec: RiskTest | None = None
    christoffersen: RiskTest | None = None
    """The independence of the violations."""
    conditional_coverage: RiskTest | None = None
    """Their rate and their independence together."""
    traffic_light: TrafficLight | None = None
    shortfall_test: RiskTest | None = None
    """Whether the expected shortfall is too small."""
    quantile_loss: float | None = None
    fissler_ziegel_loss: float | None = None


class CoverageScore(_Row):
    observed: float | None = None
    observed_high_forecast: float | None = None
    """On the tenth of the origins with the highest forecast. It should be near `level`."""
    observed_high_outcome: float | None = None
    """On the tenth with the highest outcome. Even a perfect interval falls short here."""


@dataclass(frozen=True, eq=False)
class RiskFigures:
    """What one model's backtest gave at one horizon and level, at each scored origin."""

    model: str
    horizon: int
    level: float
    origins: Ints  # rows of the timeline's days
    value_at_risk: Floats
    expected_shortfall: Floats
    loss: Floats


@dataclass(frozen=True)
class UncertaintyScores:
    risk: tuple[RiskScore, ...]
    coverage: tuple[CoverageScore, ...]
    figures: tuple[RiskFigures, ...]


def score_uncertainty(
    model: str,
    record: PastForecasts,
    periods: Mapping[str, Ints],
    risk_levels: Sequence[float] = (),
    interval_levels: Sequence[float] = (),
    method: RiskMethod = "filtered_historical",
    held_returns: Floats | None = None,
) -> UncertaintyScores:
    """One row for each period and level, for one model at one horizon.

    `record.forecasts` holds the first window's fitted values, then the out-of-sample forecasts.
    `periods` gives the rising rows of the origins to score. Each uses only the errors it knew.
    Losses come from `held_returns`, where those differ from the record's own returns.
    """
    origins = np.unique(np.concatenate([np.empty(0, np.int64), *periods.values()]))
    members = {period: np.isin(origins, rows) for period, rows in periods.items()}
    forecasts = record.usable_forecasts()[origins]

    def label(period: str, level: float, scored: Flags) -> _Row:
        n = int(np.count_nonzero(scored))
        return _Row(model=model, period=period, horizon=record.horizon, level=level, n=n)

    risk, figures = [], []
    losses = -record.ahead(record.log_returns if held_returns is None else held_returns)[origins]
    for level in risk_levels:
        multiples = loss_multiples(record, origins, level, method)
        value_at_risk = multiples.value_at_risk * np.sqrt(forecasts)
        shortfall = multiples.expected_shortfall * np.sqrt(forecasts)
        known = ~np.isnan(losses + shortfall)
        daily = origins[known], value_at_risk[known], shortfall[known], losses[known]
        figures.append(RiskFigures(model, record.horizon, level, *daily))
        for period, member in members.items():
            scored = member & known
            columns = origins[scored], value_at_risk[scored], shortfall[scored], losses[scored]
            chosen = RiskFigures(model, record.horizon, level, *columns)
            risk.append(score_risk(chosen, period, multiples.fallback[scored]))

    coverage = []
    outcomes = record.ahead(record.realized)[origins]
    for level in interval_levels:
        lower, upper = (ratio * forecasts for ratio in interval_ratios(record, origins, level))
        covered = (lower <= outcomes) & (outcomes <= upper)
        for period, member in members.items():
            scored = member & ~np.isnan(outcomes + upper)
            row, needed = label(period, level, scored), errors_needed(record, level)
            coverage.append(
                _coverage_score(row, covered[scored], forecasts[scored], outcomes[scored], needed)
            )
    return UncertaintyScores(tuple(risk), tuple(coverage), tuple(figures))


def score_risk(figures: RiskFigures, period: str, fallback: Flags) -> RiskScore:
    """`fallback` marks the origins at which the Laplace distribution stood in."""
    losses, rows = figures.loss, figures.origins
    value_at_risk, shortfall = figures.value_at_risk, figures.expected_shortfall
    row = _Row(
        model=figures.model,
        period=period,
        horizon=figures.horizon,
        level=figures.level,
        n=len(rows),
    )
    label = row.model_dump(exclude={"reason"})
    if row.n == 0:
        reason = f"No origin has a known return and {FEWEST_RETURNS} returns before it."
        return RiskScore(**label, violations=0, reason=reason)
    probability, violated = 1 - row.level, losses > value_at_risk
    reasons = []

    rate_test = independence = conditional = light = None
    # Every series of non-overlapping returns should expect a violation.
    if row.n < (needed := round(row.horizon / probability)):
        reasons.append(f"The Kupiec and Christoffersen tests need {needed} origins.")
    else:
        rate_test = kupiec(violated, rows, row.horizon, probability)
        if violated.any():
            independence, conditional = christoffersen(violated, rows, row.horizon, probability)
        else:
            reasons.append("The Christoffersen tests need a violation.")
    if row.horizon == 1 and row.n >= BASEL_DAYS:
        light = traffic_light(violated, probability)
    else:
        reasons.append(f"The traffic light needs {BASEL_DAYS} one-day forecasts.")
    size_test = shortfall_test(losses, value_at_risk, shortfall, rows, row.horizon)
    if size_test is None:
        reasons.append(f"The shortfall test needs {FEWEST_EPISODES} violations that share no day.")

    return RiskScore(
        **label,
        violations=int(violated.sum()),
        violation_rate=float(violated.mean()),
        fallback_days=int(fallback.sum()),
        kupiec=rate_test,
        christoffersen=independence,
        conditional_coverage=conditional,
        traffic_light=light,
        shortfall_test=size_test,
        quantile_loss=float(quantile_loss(losses, value_at_risk, probability).mean()),
        fissler_ziegel_loss=float(
            fissler_ziegel_loss(losses, value_at_risk, shortfall, probability).mean()
        ),
        reason=" ".join(reasons) or None,
    )


def _coverage_score(
    row: _Row, covered: Flags, forecasts: Floats, outcomes: Floats, needed: int
) -> CoverageScore:
    label = row.model_dump(exclude={"reason"})
    if row.n == 0:
        reason = f"No origin has a known outcome and {needed} past errors in its window."
        return CoverageScore(**label, reason=reason)
    if row.n < _FEWEST_FOR_A_TENTH:
        reason = f"Coverage on the most volatile tenth needs {_FEWEST_FOR_A_TENTH} origins."
        return CoverageScore(**label, observed=float(covered.mean()), reason=reason)

    def on_highest_tenth(values: Floats) -> float:
        return float(covered[np.argsort(-values, kind="stable")[: row.n // 10]].mean())

    return CoverageScore(
        **label,
        observed=float(covered.mean()),
        observed_high_forecast=on_highest_tenth(forecasts),
        observed_high_outcome=on_highest_tenth(outcomes),
    )
