"""The ensemble's two direct regressions of the realized volatility.

For each knot k, y is the volatility of a day about k days ahead over a baseline that moves from
the anchor to the long-run mean as k grows. `level` is a ridge regression of y − 1 that stays near
priors which suit equities. `free` explains ln y, with more regressors and hardly any prior.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.models.ensemble.returns import START_UP_DAYS
from engine.models.ensemble.signals import CORE_REGRESSORS, REGRESSORS, Signals

KNOTS = 2 ** np.arange(9)
_LAST_STEPS = 4 * KNOTS // 3  # a knot stands for the steps after the last knot's, through these
_STEPS_READ = 11  # of those, evenly spaced: neighbours say nearly the same
_REVERSION = KNOTS / (KNOTS + 30)

# Priors are weighed in days. Targets further ahead overlap more, so their priors weigh more.
_PRIOR_SPREAD = 0.1 + 0.3 * _REVERSION
_SPREAD_DAYS = 250 * np.sqrt(KNOTS)
_FREE_WEIGHT, _FREE_DAYS = 0.4, 250  # `free` gets half of that weight on so many days
_WIDEST_RATIO = 3.0  # of a member's forecast to the baseline, either way
_WIDEST_TARGET = 10.0  # of y, either way: a lasting break in the level must not swamp the spread


@dataclass(frozen=True)
class Member:
    name: str
    in_logs: bool
    regressors: tuple[str, ...]  # the first few of REGRESSORS
    slope: float  # the prior on the three regressors that describe the path of returns
    ridge: Floats  # [knot]

    def prior(self) -> Floats:
        """[knot, regressor]"""
        slopes = [self.slope * (each in ("swings", "drawdown", "rally")) for each in REGRESSORS]
        prior = np.outer(1 - _REVERSION, slopes)
        prior[:, 0] = -_PRIOR_SPREAD / 2 if self.in_logs else 0
        return prior


MEMBERS = (
    Member("level", False, CORE_REGRESSORS, 0.1, 50 * np.sqrt(KNOTS)),
    Member("free", True, REGRESSORS, 0.0, 2 * KNOTS.astype(np.float64)),
)

# All members are solved at once, as [member, knot, i, j]. A masked regressor gets a slope of zero.
_USED = np.array([np.isin(REGRESSORS, member.regressors) for member in MEMBERS])[:, None, :, None]
_USED_PAIRS = 1.0 * (_USED & _USED.swapaxes(2, 3))
_RIDGES = np.array([member.ridge for member in MEMBERS])[..., None, None] * np.eye(len(REGRESSORS))
_PULLS = _RIDGES @ np.array([member.prior() for member in MEMBERS])[..., None]


@dataclass(frozen=True)
class Estimates:
    """The members' estimates at each origin. A single origin's estimates serve for any number."""

    coefficients: Floats  # [origin, member, knot, regressor]; zero where a member has no such one
    spreads: Floats  # [origin, member, knot]: the residual variance of a single day
    weights: Floats  # [origin, member]


def estimate_members(signals: Signals, steps: int) -> Estimates:
    """At each origin, regress on the days whose targets were complete by then."""
    knots = _knots_for(steps)
    grams, crosses, squares = _moments(_design(signals), _targets(signals, knots), signals.origins)
    gram, cross = grams[:, None], crosses[..., None] * _USED
    fitted = np.linalg.solve(gram * _USED_PAIRS + _RIDGES[:, knots], cross + _PULLS[:, knots])
    residual_squares = squares - (fitted * (2 * cross - gram @ fitted)).sum(axis=(3, 4))

    counts, prior_count = gram[..., 0, 0], _SPREAD_DAYS[knots]
    spreads = (residual_squares + prior_count * _PRIOR_SPREAD[knots]) / (counts + prior_count)
    free = _FREE_WEIGHT * counts[:, 0, 0] / (counts[:, 0, 0] + _FREE_DAYS)
    return Estimates(fitted[..., 0].copy(), spreads, np.column_stack([1 - free, free]))


def combine_members(signals: Signals, estimates: Estimates) -> tuple[Floats, Floats]:
    """E σ is the members' weighted mean, and E σ² = (E σ)² + Var σ.

    Both are linear in ln(step) between knots, and then take the calendar's factor.
    """
    steps = signals.calendar.shape[1]
    knots = _knots_for(steps)
    places = np.log2(np.minimum(np.arange(1, steps + 1), KNOTS[-1]))
    return _combined(
        signals.regressors,
        signals.origins,
        _baselines(signals.anchor[signals.origins], signals.long_run[signals.origins], knots),
        estimates.coefficients,
        estimates.spreads,
        np.ascontiguousarray(estimates.weights),
        places,
        signals.calendar,
    )


@kernel(fastmath={"reassoc", "contract"})
def _combined(
    regressors: Floats,
    origins: Ints,
    baselines: Floats,
    coefficients: Floats,
    spreads: Floats,
    weights: Floats,
    places: Floats,
    calendar: Floats,
) -> tuple[Floats, Floats]:
    volatility, variance = np.empty(calendar.shape), np.empty(calendar.shape)
    means, squares = np.zeros(len(baselines) + 1), np.zeros(len(baselines) + 1)
    for index in range(len(origins)):
        own = min(index, len(weights) - 1)
        for knot in range(len(baselines)):
            ratio = 0.0
            # Fits of version 0.1.0 have a third member, in logs, between the two.
            for member in range(weights.shape[1]):
                fitted = 0.0
                for i in range(len(regressors)):
                    fitted += coefficients[own, member, knot, i] * regressors[i, origins[index]]
                fitted = math.exp(fitted + spreads[own, member, knot] / 2) if member else 1 + fitted
                ratio += weights[own, member] * min(max(fitted, 1 / _WIDEST_RATIO), _WIDEST_RATIO)
            means[knot] = baselines[knot, index] * ratio
            squares[knot] = baselines[knot, index] ** 2 * (ratio**2 + spreads[own, 0, knot])
        for step in range(len(places)):
            knot = int(places[step])
            share, factor = places[step] - knot, calendar[index, step]
            volatility[index, step] = factor * (
                means[knot] + share * (means[knot + 1] - means[knot])
            )
            square = squares[knot] + share * (squares[knot + 1] - squares[knot])
            variance[index, step] = factor**2 * square
    return volatility, variance


def one_day_errors(signals: Signals, member: Member, coefficients: Floats) -> Floats:
    """Heteroskedasticity-robust standard errors of the first knot's ridge coefficients."""
    x = _design(signals)[: len(coefficients), START_UP_DAYS:-1]
    y = _targets(signals, slice(1))[0, int(member.in_logs), START_UP_DAYS:-1]
    influence = np.linalg.inv(x @ x.T + member.ridge[0] * np.eye(len(x))) @ x
    errors: Floats = np.sqrt(influence**2 @ (y - coefficients @ x) ** 2)
    return errors


def _design(signals: Signals) -> Floats:
    """The regressors, zero where the day or the next has no measure: stand-ins teach nothing."""
    if signals.measured.all():
        return signals.regressors
    design: Floats = signals.regressors * (signals.measured & np.roll(signals.measured, -1))
    return design


def _knots_for(steps: int) -> slice:
    return slice(int(KNOTS.searchsorted(steps)) + 1)


def _baselines(anchor: Floats, long_run: Floats, knots: slice) -> Floats:
    """[knot, day]"""
    return anchor + _REVERSION[knots, None] * (long_run - anchor)


def _targets(signals: Signals, knots: slice) -> Floats:
    """[knot, column, day]: the means over the knot's steps of y − 1, ln y and their squares."""
    baselines = _baselines(signals.anchor, signals.long_run, knots)
    return _step_means(signals.target, np.log(signals.target), baselines, np.log(baselines))


@kernel
def _step_means(
    target: Floats, log_target: Floats, baselines: Floats, log_baselines: Floats
) -> Floats:
    count, days = baselines.shape
    means, log_limit = np.zeros((count, 4, days)), np.log(_WIDEST_TARGET)
    for knot in range(count):
        first, last = _LAST_STEPS[knot - 1] + 1 if knot else 1, _LAST_STEPS[knot]
        stride = (last - first) // _STEPS_READ + 1
        share = 1 / ((last - first) // stride + 1)
        for step in range(first, last + 1, stride):
            later, log_later = target[step:], log_target[step:]
            for day in range(days - last):
                y = later[day] / baselines[knot, day]
                level = min(max(y, 1 / _WIDEST_TARGET), _WIDEST_TARGET) - 1
                log = min(max(log_later[day] - log_baselines[knot, day], -log_limit), log_limit)
                means[knot, 0, day] += share * level
                means[knot, 1, day] += share * log
                means[knot, 2, day] += share * level * level
                means[knot, 3, day] += share * log * log
    return means


@kernel
def _moments(x: Floats, targets: Floats, origins: Ints) -> tuple[Floats, Floats, Floats]:
    """X'X [origin, knot, i, j], X'y [origin, member, knot, i] and y'y [origin, member, knot].

    Each origin adds only its new rows, and the first one takes X'X over from the knot beyond.
    """
    count, width = len(targets), len(x)
    grams = np.empty((len(origins), count, width, width))
    crosses = np.empty((len(origins), 2, count, width))
    squares = np.empty((len(origins), 2, count))
    opening, opened = np.zeros((width, width)), START_UP_DAYS
    for knot in range(count - 1, -1, -1):
        gram, cross, square = opening.copy(), np.zeros((2, width)), np.zeros(2)
        start = START_UP_DAYS
        for index in range(len(origins)):
            stop = max(start, origins[index] + 1 - _LAST_STEPS[knot])
            new = start if index else opened
            for i in range(width):
                for j in range(i + 1):
                    gram[i, j] += _dot(x[i, new:stop], x[j, new:stop])
                    grams[index, knot, i, j] = grams[index, knot, j, i] = gram[i, j]
            for form in range(2):
                for i in range(width):
                    cross[form, i] += _dot(x[i, start:stop], targets[knot, form, start:stop])
                    crosses[index, form, knot, i] = cross[form, i]
                square[form] += _dot(x[0, start:stop], targets[knot, 2 + form, start:stop])
                squares[index, form, knot] = square[form]
            if index == 0:
                opening, opened = gram.copy(), stop
            start = stop
    return grams, crosses, squares


@kernel(fastmath={"reassoc", "contract"})
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total
