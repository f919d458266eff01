"""A portfolio's filtered history: each past run of days, replayed at today's volatilities.

This is filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999). Members keep
the days that they shared, and so their joint crashes.
"""

from dataclasses import dataclass

import numpy as np

from engine.basics import Floats
from engine.covariance.forecast import PanelState
from engine.covariance.gaps import STALE_DAYS, Completed
from engine.covariance.horizons import persistence, run_scores
from engine.portfolio.positions import Holdings, gains
from engine.risk.past_forecasts import PastForecasts, error_window

_OTHER_DAY = 125  # days apart, so that two forecasts of a volatility share little noise
_SMALLEST_SHARE = 1e-4  # of the positions' variances, summed


def excess_variance(completed: Completed, exposures: Floats) -> float:
    """The share that rescaling each member by itself adds to the portfolio's variance.

    Noise in the members' volatilities unbalances a hedge of several legs, as of an index against
    its basket. So the gains as they were are held against those at another day's volatilities.
    """
    scores, volatility = completed.scores[:, _OTHER_DAY:], completed.volatility[:, :-1]
    if scores.shape[1] < _OTHER_DAY or exposures[completed.missed >= STALE_DAYS].any():
        return 0.0  # and a leg that does not trade hedges less than it did
    shares = []
    for scales in (volatility[:, :-_OTHER_DAY], volatility[:, _OTHER_DAY:]):
        together = np.einsum("i,it,it->t", exposures, scales, scores) ** 2
        alone = np.einsum("i,it,it->t", exposures**2, scales, scales) + 1e-300
        weights = np.arange(1.0, len(alone) + 1)
        shares.append(np.average(together / alone, weights=weights) + _SMALLEST_SHARE)
    return float(shares[0] / shares[1] - 1)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """One scenario for each past origin whose `horizon` days have all passed."""

    horizon: int
    volatility: float  # of the gain, to first order
    slopes: Floats  # by position: its mean log return in a gain of one volatility
    linear_gains: Floats  # as if log returns were simple ones
    returns: Floats  # [position, scenario]: log returns, of the newest scenarios that a tail reads
    gains: Floats  # of those, exactly

    @classmethod
    def of(cls, state: PanelState, holdings: Holdings, horizon: int, excess: float) -> "Scenarios":
        """`excess` is that of `excess_variance`."""
        exposures = holdings.exposures()
        marginal, deviations, then = _now_and_then(state, exposures, horizon)
        variance = max(float(exposures @ marginal), 1e-300)
        slopes = holdings.returns(marginal) / variance**0.5

        # Members are rescaled one by one, and then together by the portfolio's own volatility: what
        # today's correlations and surprises give, over what that origin's gave.
        then *= 1 + excess * persistence(horizon).mean() ** 2
        scores = run_scores(state.completed.scores, state.completed.volatility, horizon)
        scales, read = np.sqrt(variance / then[: scores.shape[1]]), -error_window(horizon)
        linear, returns = (exposures * deviations) @ scores * scales, scores[:, read:]
        returns *= deviations[:, None]
        returns = holdings.returns(returns)
        returns *= scales[read:]
        return cls(horizon, variance**0.5, slopes, linear, returns, gains(holdings.values, returns))


def _now_and_then(
    state: PanelState, exposures: Floats, horizon: int
) -> tuple[Floats, Floats, Floats]:
    """Σ · exposures, the members' volatilities, and at those the gain's variance by origin."""
    covariance = state.covariance(horizon)
    deviations = np.sqrt((covariance.scales**2).sum(axis=0))
    sized, correlation = exposures * deviations, covariance.correlation
    then, usual = correlation.history(sized), sized @ state.usual(correlation).times(sized)
    # The shrinkage that today's correlations get is taken to have been the same then.
    then = then * usual / then[-1] if then[-1] > usual else then + usual - then[-1]
    then += 1e-300
    share = min((sized @ correlation.loadings) ** 2 / then[-1], 1.0)
    rests = sized**2 * np.maximum(1 - correlation.loadings**2, 0)
    then *= state.surprises.history(horizon, share, rests)
    return covariance.times(exposures), deviations, then


@dataclass(frozen=True, eq=False)
class ScenarioRecord(PastForecasts):
    """Scenarios as the tail rules take a series: gains in units of today's daily volatility."""

    gains: Floats

    @classmethod
    def of(cls, scenarios: Scenarios, daily: Scenarios) -> "ScenarioRecord":
        horizon, rows = scenarios.horizon, len(daily.linear_gains) + 1
        gains = np.full(rows, np.nan)
        known = scenarios.linear_gains / scenarios.volatility * horizon**0.5
        gains[: len(known)] = known
        returns = np.append(np.nan, daily.linear_gains / daily.volatility)
        return cls(horizon, np.full(rows, float(horizon)), returns, returns**2, gains=gains)

    def past_returns(self) -> Floats:
        return self.gains
