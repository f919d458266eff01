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
from engine.portfolio.positions import Holdings, Position, gains, members, simple_returns
from engine.portfolio.scenarios import ScenarioRecord, Scenarios, excess_variance
from engine.risk.losses import loss_multiples
from engine.sample import Sample

_CALIBRATED_DAYS = 22
_LARGEST_STRETCH = 3.0  # of a scenario; what is left is a steady drift, which no move explains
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
    worst: Floats  # [position, scenario]: the log returns of a wide tail, the worst first
    assumed: bool  # too few scenarios: the Laplace distribution stood in


def portfolio_risk(
    samples: Mapping[str, Sample],
    positions: Sequence[Position],
    horizons: Sequence[int],
    levels: Sequence[float],
    as_of: dt.date | None = None,
) -> PortfolioRisk:
    """The figures from the newest day through `as_of`, in time linear in members × days."""
    state = PanelState(Panel.of(members(samples, positions), as_of, WINDOW_DAYS))
    holdings = Holdings.of(positions, state.panel.names)
    measures, parts, assumed = [], [], set()
    for tail in tails(state, holdings, horizons, levels):
        measures.append(tail.measure)
        parts.append(_contributions(tail, holdings.values))
        assumed |= {tail.measure.days} if tail.assumed else set()
    notices = [*state.notices(), *_tail_notices(sorted(assumed), max(horizons))]
    series = tuple(position.series for position in positions)
    return PortfolioRisk(state.panel.as_of, series, measures, np.array(parts), notices)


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
    """The rules extend the tail of log returns, since that of money ends where a price is zero."""
    multiples, assumed = np.zeros(2), False
    if (values * scenarios.slopes).any():
        found = loss_multiples(record, np.array([len(record.forecasts) - 1]), level)
        multiples = np.array([found.value_at_risk[0], found.expected_shortfall[0]])
        assumed = bool(found.fallback[0])
    if np.isnan(multiples).any():
        multiples = (np.array([0, 1]) - math.log(2 * (1 - level))) / math.sqrt(2)
    linear = np.maximum(multiples, 0) * scenarios.volatility
    if assumed or not linear.any():
        # The positions move as they do on average in such a loss. One path is no proof that a
        # hedge gains on large moves, so they lose at least what one holding of their size would.
        worst, gross = -np.outer(scenarios.slopes, multiples), np.abs(values).sum() + 1e-300
        losses = np.maximum(-values @ simple_returns(worst), -gross * np.expm1(-linear / gross))
    else:
        worst, count, reached = _worst(scenarios, level)
        losses = _revalued(worst, values, count, reached, linear)
    most = values.sum() if values.min() >= 0 else np.inf
    at_risk, shortfall = np.maximum.accumulate(np.clip(losses, 0, most)) + 0.0
    measure = Measure(
        days=scenarios.horizon,
        level=level,
        volatility=scenarios.volatility if multiples.any() else 0.0,
        value_at_risk=at_risk,
        expected_shortfall=shortfall,
    )
    return Tail(measure, scenarios, worst, assumed)


def _worst(scenarios: Scenarios, level: float) -> tuple[Floats, int, Floats]:
    """A wide tail less the mean returns, how many lie beyond the level, and linear VaR and ES."""
    returns, linear = scenarios.returns, scenarios.linear_gains[-len(scenarios.gains) :]
    share = min(_TAIL_WIDTH * max(1 - level, 0.01), 0.25)
    chosen = np.argsort(scenarios.gains, kind="stable")[: int(share * len(linear))]
    count = min(max(round((1 - level) * len(linear)), 1), len(chosen))
    reached = _losses(linear - linear.mean(), count)
    return returns.take(chosen, axis=1) - returns.mean(axis=1)[:, None], count, reached


def _revalued(worst: Floats, values: Floats, count: int, reached: Floats, linear: Floats) -> Floats:
    """VaR and ES in money, with the scenarios stretched from the `reached` ones to the `linear`."""
    stretches = np.clip(linear / np.maximum(reached, 1e-100), 0, _LARGEST_STRETCH)
    found = linear - stretches * reached
    for kind, stretch in enumerate(stretches):
        found[kind] += _losses(gains(values, stretch * worst), count)[kind]
    return found


def _losses(outcomes: Floats, count: int) -> Floats:
    """The least and the mean of the `count` largest."""
    largest = -np.sort(outcomes)[:count]
    return np.array([largest[-1], largest.mean()])


def _contributions(tail: Tail, values: Floats) -> Floats:
    """[position, (volatility, VaR, ES)]: Euler's allocation, E[position's loss | the total].

    The few scenarios at the quantile would give shares that jump daily. So a wide tail is read,
    with weights that fade to zero at its edge, and the shares are shrunk to those of the
    volatility. For jointly normal returns all these shares are the same.
    """
    measure, scenarios = tail.measure, tail.scenarios
    usual = values * scenarios.slopes / scenarios.volatility
    shares = np.array([usual, usual, usual])
    parts = simple_returns(tail.worst) * values[:, None]
    falls = np.minimum(parts.sum(axis=0), 0)
    if not tail.assumed and falls.any():
        fading = np.arange(len(falls), 0, -1.0) * (falls < 0)
        weights = np.array([fading, fading * -falls])
        found = weights @ parts.T / (weights @ falls)[:, None]
        independent = len(falls) / ((measure.days + 1) / 2)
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
