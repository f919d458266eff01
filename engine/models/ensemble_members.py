"""The ensemble's regressions: direct forecasts of volatility in levels and in logs.

For each knot k, y is the volatility of a day about k days ahead over a baseline that moves from
the anchor to the long-run mean as k grows. One member regresses y − 1 on the regressors, the other
ln y. Both are ridge regressions (Hoerl and Kennard, 1970) toward a prior in round numbers.
"""

from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.models.ensemble_signals import REGRESSORS, START_UP_DAYS, Signals
from engine.models.results import Paths

MEMBERS = ("level", "log")
WEIGHTS = (0.5, 0.5)
KNOTS = 2 ** np.arange(9)
_LAST_STEPS = 4 * KNOTS // 3  # a knot stands for the steps after the last knot's, through these

_REVERSION = KNOTS / (KNOTS + 30)
_PRIOR_SPREAD = 0.1 + 0.3 * _REVERSION
_PRIOR = np.zeros((len(KNOTS), len(REGRESSORS), len(MEMBERS)))
for _name in ("swings", "drawdown", "rally"):
    _PRIOR[:, REGRESSORS.index(_name)] = 0.1 * (1 - _REVERSION[:, None])
_PRIOR[:, REGRESSORS.index("constant"), MEMBERS.index("log")] = -_PRIOR_SPREAD / 2
# Targets that lie further ahead overlap more, so the priors count for more days.
_RIDGE = 50 * np.sqrt(KNOTS)
_SPREAD_DAYS = 250 * np.sqrt(KNOTS)
_WIDEST_RATIO = 3.0  # of a member's forecast to the baseline, either way


@dataclass(frozen=True)
class Estimates:
    """The members' estimates at each origin. A single origin's estimates serve for any number."""

    coefficients: Floats  # [origin, knot, regressor, member]
    spreads: Floats  # [origin, knot, member]: the residual variance of a single day


def estimate_members(signals: Signals, origins: Ints, steps: int) -> Estimates:
    """At each origin, regress on the days whose targets were complete by then."""
    knots = _knots_for(steps)
    baselines = _baselines(signals.anchor, signals.long_run, knots)
    gram, cross, squares = _moments(
        signals.regressors, signals.target, baselines, _LAST_STEPS[knots], origins
    )
    ridge = _RIDGE[knots, None, None]
    coefficients = np.linalg.solve(
        gram + ridge * np.eye(len(REGRESSORS)), cross + ridge * _PRIOR[knots]
    )
    residual_squares = squares - np.sum(coefficients * (2 * cross - gram @ coefficients), axis=2)
    count, prior_count = gram[:, :, 0, :1], _SPREAD_DAYS[knots, None]
    spreads = (residual_squares + prior_count * _PRIOR_SPREAD[knots, None]) / (count + prior_count)
    return Estimates(coefficients, spreads)


def combine_members(signals: Signals, origins: Ints, steps: int, estimates: Estimates) -> Paths:
    """E σ is the members' mean, and E σ² = (E σ)² + Var σ. Both are linear in ln(step) between
    knots, and then take the calendar's factor.
    """
    knots = _knots_for(steps)
    coefficients, spreads = estimates.coefficients[:, knots], estimates.spreads[:, knots]
    fitted = (signals.regressors[origins, None, None, :] @ coefficients)[:, :, 0]
    ratios = np.stack([1 + fitted[..., 0], np.exp(fitted[..., 1] + spreads[..., 1] / 2)], axis=-1)
    ratio = np.clip(ratios, 1 / _WIDEST_RATIO, _WIDEST_RATIO) @ np.array(WEIGHTS)
    baselines = _baselines(signals.anchor[origins], signals.long_run[origins], knots)
    volatility, variance = baselines * ratio, baselines**2 * (ratio**2 + spreads[..., 0])

    places = np.log2(np.minimum(np.arange(1, steps + 1), KNOTS[-1]))
    shares = np.maximum(1 - np.abs(places - np.log2(KNOTS[knots, None])), 0)
    return Paths(volatility @ shares * signals.calendar, variance @ shares * signals.calendar**2)


def one_day_errors(signals: Signals, coefficients: Floats) -> Floats:
    """White's (1980) standard errors of the first knot's coefficients, as [regressor, member]."""
    x = signals.regressors[START_UP_DAYS:-1]
    baselines = _baselines(signals.anchor, signals.long_run, slice(1))[START_UP_DAYS:-1, 0]
    y = signals.target[START_UP_DAYS + 1 :] / baselines
    residuals = np.column_stack([y - 1, np.log(y)]) - x @ coefficients
    influence = np.linalg.solve(x.T @ x + _RIDGE[0] * np.eye(len(REGRESSORS)), x.T)
    errors: Floats = np.sqrt(influence**2 @ residuals**2)
    return errors


def _knots_for(steps: int) -> slice:
    return slice(int(np.searchsorted(KNOTS, steps)) + 1)


def _baselines(anchor: Floats, long_run: Floats, knots: slice) -> Floats:
    return anchor[:, None] + np.outer(long_run - anchor, _REVERSION[knots])


@kernel
def _moments(
    regressors: Floats, target: Floats, baselines: Floats, last_steps: Ints, origins: Ints
) -> tuple[Floats, Floats, Floats]:
    """Running X'X, X'y and y'y for both members. A row's steps share one unit of weight."""
    width = regressors.shape[1]
    grams = np.empty((len(origins), len(last_steps), width, width))
    crosses = np.empty((len(origins), len(last_steps), width, 2))
    squares = np.empty((len(origins), len(last_steps), 2))
    log_target = np.log(target)
    for knot in range(len(last_steps)):
        first, last = last_steps[knot - 1] + 1 if knot else 1, last_steps[knot]
        share = 1 / (last - first + 1)
        gram, cross = np.zeros((width, width)), np.zeros((width, 2))
        level_squares, log_squares, row = 0.0, 0.0, START_UP_DAYS
        for index in range(len(origins)):
            while row + last <= origins[index]:
                inverse, log_baseline = 1 / baselines[row, knot], np.log(baselines[row, knot])
                level_mean, log_mean = 0.0, 0.0
                for day in range(row + first, row + last + 1):
                    level, log = target[day] * inverse - 1, log_target[day] - log_baseline
                    level_mean += share * level
                    log_mean += share * log
                    level_squares += share * level * level
                    log_squares += share * log * log
                for i in range(width):
                    x = regressors[row, i]
                    cross[i, 0] += x * level_mean
                    cross[i, 1] += x * log_mean
                    for j in range(i + 1):
                        gram[i, j] += x * regressors[row, j]
                row += 1
            squares[index, knot, 0], squares[index, knot, 1] = level_squares, log_squares
            for i in range(width):
                crosses[index, knot, i, 0], crosses[index, knot, i, 1] = cross[i, 0], cross[i, 1]
                for j in range(i + 1):
                    grams[index, knot, i, j] = grams[index, knot, j, i] = gram[i, j]
    return grams, crosses, squares
