"""Backtests and losses for value at risk and expected shortfall.

Arrays run over the scored origins, whose rising row numbers are `rows`. Losses, VaR and ES are
positive decimals, and `probability` is 1 − level.
"""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from engine.basics import Flags, Floats, Frozen, Ints

BASEL_DAYS = 250
FEWEST_EPISODES = 10
_BOOTSTRAP_DRAWS = 1999

_Zone = Literal["green", "yellow", "red"]


class RiskTest(Frozen):
    statistic: float
    p_value: float
    """Small where the forecasts fail the test."""


class TrafficLight(Frozen):
    zone: _Zone
    """Over the last 250 days."""
    violations: int
    """Over the last 250 days."""
    worst_zone: _Zone
    """Over any 250 days in a row."""


def kupiec(violated: Flags, rows: Ints, horizon: int, probability: float) -> RiskTest:
    """Kupiec (1995): the likelihood ratio of the violation rate against `probability`, χ²(1).

    Over several days each series expects only a few violations, and χ² would reject a true rate up
    to three times too often. Its p-value is then the exact binomial one.
    """
    series = [hits for hits, _ in _apart(violated, rows, horizon)]
    ratios = [_rate_ratio(hits, probability) for hits in series]
    if horizon == 1:
        return _bonferroni(ratios, degrees=1)
    p_values = [_exact_p_value(hits, probability) for hits in series]
    worst = int(np.argmin(p_values))
    return RiskTest(statistic=ratios[worst], p_value=min(len(series) * p_values[worst], 1.0))


def christoffersen(
    violated: Flags, rows: Ints, horizon: int, probability: float
) -> tuple[RiskTest, RiskTest]:
    """Christoffersen (1998): independence, χ²(1), and conditional coverage, χ²(2).

    The first is the likelihood ratio of a Markov chain of violations; the second adds Kupiec's.
    """
    independence, conditional = [], []
    for hits, follows in _apart(violated, rows, horizon):
        before, after = hits[:-1][follows], hits[1:][follows]
        rate = np.count_nonzero(after) / max(len(after), 1)
        independence.append(_rate_ratio(after[before], rate) + _rate_ratio(after[~before], rate))
        conditional.append(independence[-1] + _rate_ratio(hits, probability))
    return _bonferroni(independence, degrees=1), _bonferroni(conditional, degrees=2)


def traffic_light(violated: Flags, probability: float) -> TrafficLight:
    """The Basel Committee's (1996) zones for at least 250 one-day forecasts.

    Yellow begins where the binomial probability of that many violations or fewer reaches 95%, and
    red at 99.99%: 5 and 10 violations of a 99% VaR.
    """

    def zone(count: int) -> _Zone:
        at_most = sum(
            math.comb(BASEL_DAYS, k) * probability**k * (1 - probability) ** (BASEL_DAYS - k)
            for k in range(count + 1)
        )
        return "green" if count == 0 or at_most < 0.95 else "yellow" if at_most < 0.9999 else "red"

    totals = np.concatenate([[0], np.cumsum(violated)])
    counts = totals[BASEL_DAYS:] - totals[:-BASEL_DAYS]
    last, worst = int(counts[-1]), int(counts.max())
    return TrafficLight(zone=zone(last), violations=last, worst_zone=zone(worst))


def shortfall_test(
    losses: Floats, value_at_risk: Floats, shortfall: Floats, rows: Ints, horizon: int
) -> RiskTest | None:
    """McNeil and Frey (2000): is loss/ES − 1 above zero on average when VaR is violated?

    A one-sided, seeded bootstrap of the t statistic. Violations that share days form one episode,
    and whole episodes are drawn. None on fewer than `FEWEST_EPISODES`, or if they are all alike.
    """
    violated = losses > value_at_risk
    starts = np.flatnonzero(np.diff(rows[violated], prepend=-horizon) >= horizon)
    if len(starts) < FEWEST_EPISODES:
        return None
    episodes = np.add.reduceat(losses[violated] / shortfall[violated] - 1, starts)
    if np.ptp(episodes) == 0:
        return None

    def studentised(sums: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(sums.mean(-1) / sums.std(-1, ddof=1) * math.sqrt(len(starts)))

    statistic = float(studentised(episodes))
    draws = np.random.default_rng(0).choice(episodes, (_BOOTSTRAP_DRAWS, len(starts)))
    larger = np.count_nonzero(studentised(draws - episodes.mean()) >= statistic)
    return RiskTest(statistic=statistic, p_value=(larger + 1) / (_BOOTSTRAP_DRAWS + 1))


def quantile_loss(losses: Floats, value_at_risk: Floats, probability: float) -> Floats:
    """(1{L > VaR} − p)(L − VaR): least on average at the true VaR."""
    return ((losses > value_at_risk) - probability) * (losses - value_at_risk)


def fissler_ziegel_loss(
    losses: Floats, value_at_risk: Floats, shortfall: Floats, probability: float
) -> Floats:
    """(L − VaR)⁺/(p·ES) + VaR/ES + ln ES − 1: least on average at the true pair.

    The FZ0 form of Patton, Ziegel and Chen (2019). Its differences do not depend on the units.
    """
    excess = np.maximum(losses - value_at_risk, 0)
    return (excess / probability + value_at_risk) / shortfall + np.log(shortfall) - 1


def _apart(violated: Flags, rows: Ints, horizon: int) -> Iterator[tuple[Flags, Flags]]:
    """The h series of every h-th origin, and which of their neighbours have no gap between."""
    for phase in np.unique(rows % horizon):
        chosen = rows % horizon == phase
        yield violated[chosen], np.diff(rows[chosen]) == horizon


def _rate_ratio(hits: Flags, rate: float) -> float:
    """Twice the Bernoulli log-likelihood at the observed rate, less that at `rate`."""
    count = int(np.count_nonzero(hits))
    cells = (count, rate), (len(hits) - count, 1 - rate)
    return max(2 * sum(k * math.log(k / (len(hits) * share)) for k, share in cells if k), 0.0)


def _exact_p_value(hits: Flags, rate: float) -> float:
    """The probability of the counts whose likelihood ratio is at least that of `hits`."""
    from scipy.stats import binom

    days, counts = len(hits), np.arange(len(hits) + 1)
    chances = binom.logpmf(counts, days, rate)
    ratios = binom.logpmf(counts, days, counts / days) - chances
    return float(np.exp(chances[ratios >= ratios[np.count_nonzero(hits)]]).sum())


def _bonferroni(ratios: list[float], degrees: Literal[1, 2]) -> RiskTest:
    """The largest ratio, its χ² p-value times their number (Diebold, Gunther and Tay, 1998)."""
    largest = max(ratios)
    p_value = math.erfc(math.sqrt(largest / 2)) if degrees == 1 else math.exp(-largest / 2)
    return RiskTest(statistic=largest, p_value=min(len(ratios) * p_value, 1.0))
