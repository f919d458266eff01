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
    x, target = signals.regressors, signals.target
    columns = _targets(target, np.log(target), baselines, np.log(baselines))
    stops = origins + 1 - _LAST_STEPS[knots, None]
    gram = np.stack([_running_products(x, x, stop) for stop in stops], axis=1)
    sums = np.stack([_running_products(x, *knot) for knot in zip(columns, stops, strict=True)], 1)
    cross, squares = sums[..., :2], sums[:, :, 0, 2:]  # the first regressor is the constant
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
    fitted = (signals.regressors.T[origins, None, None, :] @ coefficients)[:, :, 0]
    ratios = np.stack([1 + fitted[..., 0], np.exp(fitted[..., 1] + spreads[..., 1] / 2)], axis=-1)
    ratio = np.clip(ratios, 1 / _WIDEST_RATIO, _WIDEST_RATIO) @ np.array(WEIGHTS)
    baselines = _baselines(signals.anchor[origins], signals.long_run[origins], knots).T
    volatility, variance = baselines * ratio, baselines**2 * (ratio**2 + spreads[..., 0])

    places = np.log2(np.minimum(np.arange(1, steps + 1), KNOTS[-1]))
    shares = np.maximum(1 - np.abs(places - np.log2(KNOTS[knots, None])), 0)
    return Paths(volatility @ shares * signals.calendar, variance @ shares * signals.calendar**2)


def one_day_errors(signals: Signals, coefficients: Floats) -> Floats:
    """White's (1980) standard errors of the first knot's coefficients, as [regressor, member]."""
    x = signals.regressors.T[START_UP_DAYS:-1]
    baselines = _baselines(signals.anchor, signals.long_run, slice(1))[0, START_UP_DAYS:-1]
    y = signals.target[START_UP_DAYS + 1 :] / baselines
    residuals = np.column_stack([y - 1, np.log(y)]) - x @ coefficients
    influence = np.linalg.solve(x.T @ x + _RIDGE[0] * np.eye(len(REGRESSORS)), x.T)
    errors: Floats = np.sqrt(influence**2 @ residuals**2)
    return errors


def _knots_for(steps: int) -> slice:
    return slice(int(np.searchsorted(KNOTS, steps)) + 1)


def _baselines(anchor: Floats, long_run: Floats, knots: slice) -> Floats:
    """[knot, day]"""
    return anchor + _REVERSION[knots, None] * (long_run - anchor)


@kernel(fastmath={"reassoc", "contract"})
def _targets(
    target: Floats, log_target: Floats, baselines: Floats, log_baselines: Floats
) -> Floats:
    """[knot, column, day]: the means over the knot's steps of the members' y, then of y²."""
    count, days = baselines.shape
    means = np.zeros((count, 4, days))
    for knot in range(count):
        first, last = _LAST_STEPS[knot - 1] + 1 if knot else 1, _LAST_STEPS[knot]
        share = 1 / (last - first + 1)
        for step in range(first, last + 1):
            later, log_later = target[step:], log_target[step:]
            for day in range(days - last):
                level = later[day] / baselines[knot, day] - 1
                log = log_later[day] - log_baselines[knot, day]
                means[knot, 0, day] += share * level
                means[knot, 1, day] += share * log
                means[knot, 2, day] += share * level * level
                means[knot, 3, day] += share * log * log
    return means


@kernel(fastmath={"reassoc", "contract"})
def _running_products(left: Floats, right: Floats, stops: Ints) -> Floats:
    """[stop, i, j]: Σ left[i] · right[j] over the days after the start-up and before each stop."""
    sums = np.empty((len(stops), len(left), len(right)))
    for i in range(len(left)):
        for j in range(len(right)):
            total, start = 0.0, START_UP_DAYS
            for index in range(len(stops)):
                stop = max(start, stops[index])
                a, b = left[i, start:stop], right[j, start:stop]
                for day in range(stop - start):
                    total += a[day] * b[day]
                sums[index, i, j], start = total, stop
    return sums
