"""The recursions of the closed-form HAR forecast."""

import math
from itertools import islice

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.models.har.design import MONTH, WEEK

_LANES = 64  # origins that are carried side by side, in vector instructions
_PER_DAY = (1.0, 1.0, 1 / WEEK, 1 / MONTH)  # turns the slope on a mean into that on a sum

# A step's quantities lie in one array, each with its lanes, so the compiler can tell them apart.
_QUANTITIES = 21
_STARTS = iter(range(0, _QUANTITIES * _LANES, _LANES))
# The weekly and the monthly sum of Y, and their covariances.
_WEEK, _MONTH, _WEEK_WEEK, _WEEK_MONTH, _MONTH_MONTH = islice(_STARTS, 5)
# The mixture so far: its probability, its moments, and its loadings on the day, week and month.
_WEIGHT, _MEAN, _SPREAD, _ON_DAY, _ON_WEEK, _ON_MONTH = islice(_STARTS, 6)
# The last day's Y, and its covariances with itself and the two sums.
_LAST, _LAST_LAST, _LAST_WEEK, _LAST_MONTH = islice(_STARTS, 4)
# One regime's probability and coefficients, and the factor that holds an explosion.
_CHANCE, _SLOPES, _DAILY, _WEEKLY, _MONTHLY, _SHRINK = _STARTS


@kernel
def recent_days(
    values: Floats, variances: Floats, origins: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """At each origin: the last 22 values, their weekly and monthly mean, and the top variance."""
    history = np.empty((len(origins), MONTH))
    week, month, highest = np.empty(len(origins)), np.empty(len(origins)), np.empty(len(origins))
    for origin in range(len(origins)):
        if not MONTH - 1 <= origins[origin] < len(values):
            raise IndexError("An origin lies outside the sample.")
        first = np.uint64(origins[origin] - MONTH + 1)
        in_week = in_month = top = 0.0
        for i in range(MONTH):
            row = first + np.uint64(i)
            history[origin, i] = values[row]
            in_month += values[row]
            in_week += values[row] if i >= MONTH - WEEK else 0.0
            top = max(top, variances[row])
        week[origin], month[origin], highest[origin] = in_week / WEEK, in_month / MONTH, top
    return history, week, month, highest


@kernel
def carry_moments(
    history: Floats,
    first_mean: Floats,
    coefficients: Floats,
    probabilities: Floats,
    settings: Floats,
    means: Floats,
    spreads: Floats,
    bounded: Flags,
) -> None:
    """The mean and variance of Y = m·η + e at each step, where E η² and var e are settings.

    The last 22 days live in a ring. Each day's covariances with the weekly and the monthly sum
    are kept up to date, so that a step costs O(22). Observed days have none, and are passed over.
    In `probabilities`, `settings`, `means` and `spreads` the origin is the last axis.
    """
    steps, regimes = len(means), coefficients.shape[1]
    level, fresh = np.empty((MONTH, _LANES)), np.empty((MONTH, _LANES))
    with_week, with_month = np.empty((MONTH, _LANES)), np.empty((MONTH, _LANES))
    covariance = np.empty((MONTH, MONTH, _LANES))
    slopes, day = np.empty((regimes, 4, _LANES)), np.empty(_QUANTITIES * _LANES)
    for start in range(0, len(history), _LANES):
        lanes = min(_LANES, len(history) - start)
        for lane in range(lanes):
            for i in range(MONTH):
                level[i, lane] = history[start + lane, i]
            for regime in range(regimes):
                for term in range(4):
                    slope = coefficients[start + lane, regime, term]
                    slopes[regime, term, lane] = slope * _PER_DAY[term]
        for i in range(MONTH):
            for lane in range(lanes):
                with_week[i, lane] = with_month[i, lane] = covariance[i, i, lane] = 0.0
            for j in range(min(steps, MONTH)):
                for lane in range(lanes):
                    covariance[i, j, lane] = 0.0
        for step in range(steps):
            _sum_ring(level, with_week, with_month, covariance, step, lanes, day)
            for regime in range(regimes):
                for lane in range(lanes):
                    day[_CHANCE + lane] = probabilities[step, regime, np.uint64(start + lane)]
                for term in range(4):
                    for lane in range(lanes):
                        day[_SLOPES + term * _LANES + lane] = slopes[regime, term, lane]
                _mix_in(day, lanes)
            for lane in range(lanes):
                origin = np.uint64(start + lane)
                mean = day[_MEAN + lane] if step else first_mean[origin]
                multiplier, addition = settings[0, origin], settings[1, origin]
                floor, ceiling = settings[2, origin], settings[3, origin]
                if mean < floor or mean > ceiling:
                    bounded[origin, 0] |= mean < floor
                    bounded[origin, 1] |= mean > ceiling
                    mean = min(max(mean, floor), ceiling)
                spread = multiplier * max(day[_SPREAD + lane], 0.0)
                spread = spread + (multiplier - 1) * mean * mean + addition
                widest = ceiling * ceiling + floor * floor + addition  # keeps an explosion finite
                day[_SHRINK + lane] = 1.0
                if spread > widest:
                    day[_SHRINK + lane], spread = math.sqrt(widest / spread), widest
                means[step, origin] = day[_MEAN + lane] = mean
                spreads[step, origin] = day[_SPREAD + lane] = spread
            if step + 1 < steps:
                _turn_ring(level, with_week, with_month, covariance, fresh, day, step, lanes)


@kernel
def _mix_in(day: Floats, lanes: int) -> None:
    """Add one regime to the mean, the variance and the loadings of the day's mixture."""
    for lane in range(lanes):
        p = day[_CHANCE + lane]
        d, w, m = day[_DAILY + lane], day[_WEEKLY + lane], day[_MONTHLY + lane]
        centre = day[_SLOPES + lane] + d * day[_LAST + lane]
        centre += w * day[_WEEK + lane] + m * day[_MONTH + lane]
        within = d * d * day[_LAST_LAST + lane]
        within += w * w * day[_WEEK_WEEK + lane] + m * m * day[_MONTH_MONTH + lane]
        within += 2 * w * m * day[_WEEK_MONTH + lane]
        within += 2 * d * (w * day[_LAST_WEEK + lane] + m * day[_LAST_MONTH + lane])
        day[_WEIGHT + lane] += p
        gap = centre - day[_MEAN + lane]
        day[_MEAN + lane] += gap * (p / day[_WEIGHT + lane] if p > 0 else 0.0)
        day[_SPREAD + lane] += p * (within + gap * (centre - day[_MEAN + lane]))
        day[_ON_DAY + lane] += p * d
        day[_ON_WEEK + lane] += p * w
        day[_ON_MONTH + lane] += p * m


@kernel
def _sum_ring(
    level: Floats,
    with_week: Floats,
    with_month: Floats,
    covariance: Floats,
    step: int,
    lanes: int,
    day: Floats,
) -> None:
    """Begin a step's `day` with what its regressors are known to be."""
    newest = (step + MONTH - 1) % MONTH
    for place in range(_LAST):
        day[place] = 0.0
    for lane in range(lanes):
        day[_LAST + lane] = level[newest, lane]
        day[_LAST_LAST + lane] = covariance[newest, newest, lane]
        day[_LAST_WEEK + lane] = with_week[newest, lane]
        day[_LAST_MONTH + lane] = with_month[newest, lane]
    for i in range(MONTH):
        for lane in range(lanes):
            day[_MONTH + lane] += level[i, lane]
    for i in range(min(step, MONTH)):
        for lane in range(lanes):
            day[_MONTH_MONTH + lane] += with_month[i, lane]
    for back in range(WEEK):
        i = (step + MONTH - 1 - back) % MONTH
        for lane in range(lanes):
            day[_WEEK + lane] += level[i, lane]
        for lane in range(lanes):
            day[_WEEK_WEEK + lane] += with_week[i, lane]
        for lane in range(lanes):
            day[_WEEK_MONTH + lane] += with_month[i, lane]


@kernel
def _turn_ring(
    level: Floats,
    with_week: Floats,
    with_month: Floats,
    covariance: Floats,
    fresh: Floats,
    day: Floats,
    step: int,
    lanes: int,
) -> None:
    """The step's `day` takes the place of the oldest one."""
    oldest, newest = step % MONTH, (step + MONTH - 1) % MONTH
    leaving, forecast_days = (step + MONTH - WEEK) % MONTH, min(step + 1, MONTH)
    for i in range(forecast_days):
        for lane in range(lanes):
            fresh[i, lane] = day[_SHRINK + lane] * (
                day[_ON_DAY + lane] * covariance[newest, i, lane]
                + day[_ON_WEEK + lane] * with_week[i, lane]
                + day[_ON_MONTH + lane] * with_month[i, lane]
            )
    for lane in range(lanes):
        fresh[oldest, lane] = day[_SPREAD + lane]
    for i in range(forecast_days):
        for lane in range(lanes):
            with_week[i, lane] += fresh[i, lane] - covariance[leaving, i, lane]
        for lane in range(lanes):
            with_month[i, lane] += fresh[i, lane] - covariance[oldest, i, lane]
    for i in range(forecast_days):
        for lane in range(lanes):
            covariance[oldest, i, lane] = fresh[i, lane]
        for lane in range(lanes):
            covariance[i, oldest, lane] = fresh[i, lane]
    for lane in range(lanes):
        level[oldest, lane] = day[_MEAN + lane]
        with_week[oldest, lane] = with_month[oldest, lane] = 0.0
    for i in range(forecast_days):
        for lane in range(lanes):
            with_month[oldest, lane] += fresh[i, lane]
    for back in range(min(WEEK, forecast_days)):
        i = (step - back) % MONTH
        for lane in range(lanes):
            with_week[oldest, lane] += fresh[i, lane]
