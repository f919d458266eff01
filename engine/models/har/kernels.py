"""The recursions of the closed-form HAR forecast."""

import math

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.models.har.design import MONTH, WEEK

_LANES = 32  # origins that are carried side by side, in vector instructions
# Sums over the ring: of Y, and of the covariances with the weekly and the monthly sum.
_WEEK, _MONTH, _WEEK_WEEK, _WEEK_MONTH, _MONTH_MONTH = range(5)
# What a step hands on: the moments of its Y, and its loadings on the day, the week and the month.
_MEAN, _SPREAD, _SHRINK, _ON_DAY, _ON_WEEK, _ON_MONTH = range(6)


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
    """
    steps = means.shape[1]
    level, fresh = np.empty((MONTH, _LANES)), np.empty((MONTH, _LANES))
    with_week, with_month = np.empty((MONTH, _LANES)), np.empty((MONTH, _LANES))
    covariance = np.empty((MONTH, MONTH, _LANES))
    sums, day = np.empty((5, _LANES)), np.empty((6, _LANES))
    for start in range(0, len(history), _LANES):
        lanes = min(_LANES, len(history) - start)
        for i in range(MONTH):
            for lane in range(lanes):
                level[i, lane] = history[start + lane, i]
                with_week[i, lane] = with_month[i, lane] = covariance[i, i, lane] = 0.0
            for j in range(min(steps, MONTH)):
                for lane in range(lanes):
                    covariance[i, j, lane] = 0.0
        for step in range(steps):
            newest = (step + MONTH - 1) % MONTH
            _sum_ring(level, with_week, with_month, step, lanes, sums)
            for lane in range(lanes):
                origin = np.uint64(start + lane)
                mean = spread = weight = on_day = on_week = on_month = 0.0
                for regime in range(coefficients.shape[1]):
                    p = probabilities[origin, step, regime]
                    if p == 0.0:
                        continue
                    d = coefficients[origin, regime, 1]
                    w = coefficients[origin, regime, 2] * (1 / WEEK)
                    m = coefficients[origin, regime, 3] * (1 / MONTH)
                    centre = coefficients[origin, regime, 0] + d * level[newest, lane]
                    centre += w * sums[_WEEK, lane] + m * sums[_MONTH, lane]
                    within = d * d * covariance[newest, newest, lane]
                    within += w * w * sums[_WEEK_WEEK, lane] + m * m * sums[_MONTH_MONTH, lane]
                    within += 2 * w * m * sums[_WEEK_MONTH, lane]
                    within += 2 * d * (w * with_week[newest, lane] + m * with_month[newest, lane])
                    weight += p
                    gap = centre - mean
                    mean += gap * (p / weight)
                    spread += p * (within + gap * (centre - mean))
                    on_day, on_week, on_month = on_day + p * d, on_week + p * w, on_month + p * m
                if step == 0:
                    mean = first_mean[origin]
                multiplier, addition = settings[origin, 0], settings[origin, 1]
                floor, ceiling = settings[origin, 2], settings[origin, 3]
                if mean < floor or mean > ceiling:
                    bounded[origin, 0] |= mean < floor
                    bounded[origin, 1] |= mean > ceiling
                    mean = min(max(mean, floor), ceiling)
                spread = multiplier * max(spread, 0.0) + (multiplier - 1) * mean * mean + addition
                widest = ceiling * ceiling + floor * floor + addition  # keeps an explosion finite
                day[_SHRINK, lane] = 1.0
                if spread > widest:
                    day[_SHRINK, lane], spread = math.sqrt(widest / spread), widest
                means[origin, step], spreads[origin, step] = mean, spread
                day[_MEAN, lane], day[_SPREAD, lane], day[_ON_DAY, lane] = mean, spread, on_day
                day[_ON_WEEK, lane], day[_ON_MONTH, lane] = on_week, on_month
            if step + 1 < steps:
                _turn_ring(level, with_week, with_month, covariance, fresh, day, step, lanes)


@kernel
def _sum_ring(
    level: Floats, with_week: Floats, with_month: Floats, step: int, lanes: int, sums: Floats
) -> None:
    for kind in range(len(sums)):
        for lane in range(lanes):
            sums[kind, lane] = 0.0
    for i in range(MONTH):
        for lane in range(lanes):
            sums[_MONTH, lane] += level[i, lane]
    for i in range(min(step, MONTH)):
        for lane in range(lanes):
            sums[_MONTH_MONTH, lane] += with_month[i, lane]
    for back in range(WEEK):
        i = (step + MONTH - 1 - back) % MONTH
        for lane in range(lanes):
            sums[_WEEK, lane] += level[i, lane]
        for lane in range(lanes):
            sums[_WEEK_WEEK, lane] += with_week[i, lane]
        for lane in range(lanes):
            sums[_WEEK_MONTH, lane] += with_month[i, lane]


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
            fresh[i, lane] = day[_SHRINK, lane] * (
                day[_ON_DAY, lane] * covariance[newest, i, lane]
                + day[_ON_WEEK, lane] * with_week[i, lane]
                + day[_ON_MONTH, lane] * with_month[i, lane]
            )
    for lane in range(lanes):
        fresh[oldest, lane] = day[_SPREAD, lane]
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
        level[oldest, lane] = day[_MEAN, lane]
        with_week[oldest, lane] = with_month[oldest, lane] = 0.0
    for i in range(forecast_days):
        for lane in range(lanes):
            with_month[oldest, lane] += fresh[i, lane]
    for back in range(min(WEEK, forecast_days)):
        i = (step - back) % MONTH
        for lane in range(lanes):
            with_week[oldest, lane] += fresh[i, lane]
