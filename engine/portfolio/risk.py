"""A portfolio's volatility, value at risk and expected shortfall, and each position's part."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Frozen
from engine.covariance.forecast import PanelState
from engine.covariance.panel import WINDOW_DAYS, Panel
from engine.notices import Notice, caution
from engine.portfolio.positions import Holdings, Position, members
from engine.portfolio.scenarios import ScenarioRecord, Scenarios, excess_variance
from engine.risk.losses import loss_multiples
from engine.risk.past_forecasts import error_window
from engine.sample import Sample

_CALIBRATED_DAYS = 22
_TAIL_WIDTH = 10  # contributions read the scenarios of this many times the tail's probability
_CREDIBLE_SCENARIOS = 50  # independent ones, with which the tail's shares count half


class Measure(Frozen):
    """Amounts of money. Losses are positive."""

    days: int
    level: float
    volatility: float
    """The standard deviation of the gain over `days`."""
    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True)
class PortfolioRisk:
    as_of: dt.date
    series: tuple[str, ...]  # of each position
    measures: list[Measure]  # by horizon, then level
    contributions: Floats  # [measure, position, (volatility, VaR, ES)]
    notices: list[Notice]


@dataclass(frozen=True)
class Tail:
    measure: Measure
    scenarios: Scenarios
    assumed: bool  # too few scenarios: the Laplace distribution stood in


def portfolio_risk(
    samples: Mapping[str, Sample],
    positions: Sequence[Position],
    horizons: Sequence[int],
    levels: Sequence[float],
    as_of: dt.date | None = None,
) -> PortfolioRisk:
    """The figures from the newest day through `as_of`, in time linear in members × days."""
    panel = Panel.of(members(samples, positions), as_of, WINDOW_DAYS)
    state, holdings = PanelState(panel), Holdings.of(positions, panel.names)
    measures, parts, assumed = [], [], set()
    for tail in tails(state, holdings, horizons, levels):
        measures.append(tail.measure)
        parts.append(_contributions(tail, holdings.values))
        assumed |= {tail.measure.days} if tail.assumed else set()
    notices = [*state.notices(), *_tail_notices(sorted(assumed), max(horizons))]
    series = tuple(position.series for position in positions)
    return PortfolioRisk(panel.as_of, series, measures, np.array(parts), notices)


def tails(
    state: PanelState, holdings: Holdings, horizons: Sequence[int], levels: Sequence[float]
) -> Iterator[Tail]:
    """What is served from one origin, by horizon and then level."""
    excess = excess_variance(state.completed, holdings.exposures())
    daily = Scenarios.of(state, holdings, 1, excess)
    for horizon in horizons:
        scenarios = daily if horizon == 1 else Scenarios.of(state, holdings, horizon, excess)
        record = ScenarioRecord.of(scenarios, daily)
        for level in levels:
            yield _tail(scenarios, record, level, holdings.values)


def _tail(scenarios: Scenarios, record: ScenarioRecord, level: float, values: Floats) -> Tail:
    if not scenarios.volatility_parts.any():
        nothing = dict.fromkeys(("volatility", "value_at_risk", "expected_shortfall"), 0.0)
        return Tail(Measure(days=scenarios.horizon, level=level, **nothing), scenarios, False)
    found = loss_multiples(record, np.array([len(record.forecasts) - 1]), level)
    multiples = np.array([found.value_at_risk[0], found.expected_shortfall[0]])
    volatility, assumed = scenarios.volatility, bool(found.fallback[0])
    if np.isnan(multiples).any():
        multiples = (np.array([0, 1]) - math.log(2 * (1 - level))) / math.sqrt(2)
    losses = multiples * volatility
    if not assumed:
        # The rules remove the mean gain. Only that of the log returns is to go, not the convexity.
        recent = slice(-error_window(scenarios.horizon), None)
        convexity = np.mean(scenarios.gains[recent] - scenarios.linear_gains[recent])
        losses = np.maximum(losses - convexity, 0)
    if values.min() >= 0:
        losses = np.minimum(losses, values.sum())
    measure = Measure(
        days=scenarios.horizon,
        level=level,
        volatility=volatility,
        value_at_risk=losses[0],
        expected_shortfall=losses[1],
    )
    return Tail(measure, scenarios, assumed)


def _contributions(tail: Tail, values: Floats) -> Floats:
    """[position, (volatility, VaR, ES)]: Euler's allocation, E[position's loss | the total].

    The few scenarios at the quantile would give shares that jump daily. So a wide tail is read,
    with weights that fade to zero at its edge, and the shares are shrunk to those of the
    volatility. For jointly normal returns all these shares are the same.
    """
    measure, scenarios = tail.measure, tail.scenarios
    usual = scenarios.volatility_parts / scenarios.volatility
    shares = np.array([usual, usual, usual])
    first = max(len(scenarios.gains) - error_window(measure.days), 0)
    gains = scenarios.gains[first:]
    gains = gains - gains.sum() / max(len(gains), 1)
    count = int(min(_TAIL_WIDTH * max(1 - measure.level, 0.01), 0.25) * len(gains))
    worst = np.argsort(gains, kind="stable")[:count]
    if count and not tail.assumed and gains[worst[-1]] < 0:
        returns = scenarios.position_returns[:, first:]
        parts = (returns[:, worst] - returns.mean(axis=1)[:, None]) * values[:, None]
        fading = np.arange(count, 0, -1.0)
        weights = np.array([fading, fading * -gains[worst]])
        found = weights @ parts.T / (weights @ gains[worst])[:, None]
        independent = count / ((measure.days + 1) / 2)
        shares[1:] += (found - usual) * independent / (independent + _CREDIBLE_SCENARIOS)
    totals = [measure.volatility, measure.value_at_risk, measure.expected_shortfall]
    return np.asarray(shares.T * totals + 0.0)


def _tail_notices(assumed: list[int], longest: int) -> Iterator[Notice]:
    if assumed:
        yield caution(
            "assumed_tail",
            f"The figures for {', '.join(map(str, assumed))} day(s) assume a Laplace distribution: "
            "the history is too short to show its own tail.",
        )
    if longest > _CALIBRATED_DAYS:
        yield caution(
            "long_horizon",
            f"Value at risk beyond {_CALIBRATED_DAYS} days rests on few separate returns, and "
            "tends to be too low. Check it against stress scenarios.",
        )
