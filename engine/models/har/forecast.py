"""Closed-form HAR forecasts: Theorem 1 of Pypko (2015), with second moments carried beside it."""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Flags, Floats, InputError, Ints
from engine.compiler import kernel
from engine.estimation.mixture import mixture_cdf
from engine.estimation.threshold_search import regime_of
from engine.models.har.design import (
    MONTH,
    WEEK,
    Scale,
    Switch,
    jump_sizes,
    on_scale,
    trigger_values,
)
from engine.models.results import Paths
from engine.notices import Notice, caution, unreliable
from engine.sample import Sample

_CEILING = 4.0  # no forecast volatility exceeds this multiple of the largest one seen
_FLOORED = unreliable(
    "forecast_at_floor",
    "The forecast fell under the smallest value in the fit's sample, and was raised to that value. "
    "The equation fails on days like these, so do not rely on it: fit more days, or use the log "
    "scale.",
)
_CAPPED = unreliable(
    "forecast_explodes",
    f"The forecast explodes, and was held at {_CEILING:g} times the largest volatility seen. Do "
    "not rely on it: fit more days, or use the log scale.",
)
_EXPLOSIVE_MIX = caution(
    "explosive_regime",
    "The mix of regimes has a persistence of 1 or more, so the forecast does not revert to a mean.",
)
_ROUGH = caution(
    "long_horizon",
    f"Beyond {MONTH} days the closed form is rough, because it holds the regime probabilities at "
    "their first value. For one long forecast, use method=simulation.",
)


@dataclass(frozen=True)
class Estimates:
    """The parameters that each origin forecasts with. The first axis is the origin."""

    coefficients: Floats  # [origin, regime, column], with the jump's last if there is one
    later_coefficients: Floats  # [origin, regime, 4], for days whose jump is not yet known
    error_moment: Floats
    variance_range: Floats  # [origin, 2]: the sample's smallest and largest realized variance
    mixture: Floats | None  # [origin, 3]: μ_N, σ_N and λ_IG, for a return trigger


@dataclass(frozen=True)
class Outset:
    """What is known at each origin. Values are on the model's scale."""

    history: Floats  # [origin, 22], oldest first
    known_regimes: Ints  # [origin, lag + 1]: those of the first steps
    first_mean: Floats  # the one-step forecast, before any bound
    floor: Floats
    ceiling: Floats
    largest_variance: Floats  # the ceiling, as a variance


def outset(
    days: Sample, origins: Ints, scale: Scale, switch: Switch | None, estimates: Estimates
) -> Outset:
    if np.any(origins < MONTH - 1):
        raise InputError(f"A HAR forecast needs {MONTH} days. Forecast from a later day.")
    variances = days.realized_variance[origins[:, None] + np.arange(1 - MONTH, 1)]
    history = on_scale(variances, scale)
    known = np.zeros((len(origins), 1), np.int64)
    if switch is not None:
        trigger = trigger_values(days, switch.trigger, scale)
        known = regime_of(trigger[origins[:, None] + np.arange(-switch.lag, 1)], switch.thresholds)
    b = estimates.coefficients[np.arange(len(origins)), known[:, 0]].T
    first_mean = b[0] + b[1] * history[:, -1] + b[2] * history[:, -WEEK:].mean(axis=1)
    first_mean += b[3] * history.mean(axis=1)
    if len(b) > 4:
        first_mean += b[4] * jump_sizes(days[origins], scale)
    smallest, largest = estimates.variance_range.T
    largest = _CEILING**2 * np.maximum(largest, variances.max(axis=1))
    floor = on_scale(smallest.copy(), scale)
    return Outset(history, known, first_mean, floor, on_scale(largest, scale), largest)


def closed_form(
    start: Outset, steps: int, scale: Scale, switch: Switch | None, estimates: Estimates
) -> Paths:
    """Beyond the known regimes, each day's regime is an independent draw with probabilities π."""
    count, regimes = estimates.coefficients.shape[:2]
    moment = estimates.error_moment
    multiplier = moment if scale == "volatility" else np.ones(count)
    addition = moment if scale == "log" else np.zeros(count)
    known = start.known_regimes[:, :steps]
    probabilities = np.ones((count, steps, regimes))
    flagged: dict[Notice, Flags] = {}
    if switch is not None and estimates.mixture is not None:
        probabilities[:, : known.shape[1]] = np.eye(regimes)[known]
        if steps > known.shape[1]:
            first = np.clip(start.first_mean, start.floor, start.ceiling)[:, None]
            volatility, _ = _expectations(first, addition[:, None], scale, moment, start)
            below = mixture_cdf(switch.thresholds, volatility, *estimates.mixture.T[:, :, None])
            mix = np.maximum(np.diff(below, prepend=0.0, append=1.0), 0.0)
            probabilities[:, known.shape[1] :] = mix[:, None]
            flagged = _mixture_flags(mix, estimates.coefficients, steps)

    means, spreads = np.empty((2, count, steps))
    bounded = np.zeros((count, 2), np.bool_)
    _carry_moments(
        start.history,
        start.first_mean,
        np.ascontiguousarray(estimates.later_coefficients),
        probabilities,
        np.column_stack([multiplier, addition, start.floor, start.ceiling]),
        means,
        spreads,
        bounded,
    )
    volatility, variance = _expectations(means, spreads, scale, moment, start)
    bounded[:, 1] |= np.any(variance >= start.largest_variance[:, None] * (1 - 1e-9), axis=1)
    return Paths(
        volatility,
        variance,
        None if switch is None else probabilities,
        flagged | bound_flags(bounded),
    )


def _expectations(
    means: Floats, spreads: Floats, scale: Scale, moment: Floats, start: Outset
) -> tuple[Floats, Floats]:
    """The expected volatility and variance, from the mean and the variance of Y [origin, step]."""
    if scale == "variance":
        return np.sqrt(means) * moment[:, None], means
    if scale == "volatility":
        return means, np.minimum(means**2 + spreads, start.largest_variance[:, None])
    ceiling = start.ceiling[:, None]
    return (
        np.exp(np.minimum(means + spreads / 4, ceiling) / 2),
        np.exp(np.minimum(means + spreads / 2, ceiling)),
    )


def bound_flags(bounded: Flags) -> dict[Notice, Flags]:
    """`bounded` is [origin, (floor, ceiling)]."""
    return {_FLOORED: bounded[:, 0], _CAPPED: bounded[:, 1]}


def _mixture_flags(mix: Floats, coefficients: Floats, steps: int) -> dict[Notice, Flags]:
    explosive = np.sum(mix * coefficients[:, :, 1:4].sum(axis=2), axis=1) >= 1
    return {_EXPLOSIVE_MIX: explosive, _ROUGH: np.full(len(mix), steps > MONTH)}


@kernel
def _carry_moments(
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
    are kept up to date, so that a step costs O(22).
    """
    level, fresh = np.empty(MONTH), np.empty(MONTH)
    with_week, with_month = np.empty(MONTH), np.empty(MONTH)
    covariance = np.empty((MONTH, MONTH))
    for origin in range(len(history)):
        multiplier, addition = settings[origin, 0], settings[origin, 1]
        floor, ceiling = settings[origin, 2], settings[origin, 3]
        for i in range(MONTH):
            level[i] = history[origin, i]
            with_week[i] = with_month[i] = 0.0
            for j in range(MONTH):
                covariance[i, j] = 0.0
        for step in range(means.shape[1]):
            oldest, newest = step % MONTH, (step + MONTH - 1) % MONTH
            leaving = (step + MONTH - WEEK) % MONTH
            week = month = week_week = week_month = month_month = 0.0
            for i in range(MONTH):
                month += level[i]
                month_month += with_month[i]
            for back in range(WEEK):
                i = newest - back  # a negative index wraps round the ring
                week += level[i]
                week_week += with_week[i]
                week_month += with_month[i]

            mean = spread = weight = on_day = on_week = on_month = 0.0
            for regime in range(coefficients.shape[1]):
                p = probabilities[origin, step, regime]
                if p == 0.0:
                    continue
                d = coefficients[origin, regime, 1]
                w = coefficients[origin, regime, 2] / WEEK
                m = coefficients[origin, regime, 3] / MONTH
                centre = coefficients[origin, regime, 0] + d * level[newest] + w * week + m * month
                within = d * d * covariance[newest, newest] + w * w * week_week
                within += m * m * month_month + 2 * w * m * week_month
                within += 2 * d * (w * with_week[newest] + m * with_month[newest])
                weight += p
                gap = centre - mean
                mean += gap * (p / weight)
                spread += p * (within + gap * (centre - mean))
                on_day, on_week, on_month = on_day + p * d, on_week + p * w, on_month + p * m
            if step == 0:
                mean = first_mean[origin]
            bounded[origin, 0] |= mean < floor
            bounded[origin, 1] |= mean > ceiling
            mean = min(max(mean, floor), ceiling)
            spread = multiplier * max(spread, 0.0) + (multiplier - 1) * mean * mean + addition
            widest = ceiling * ceiling + floor * floor + addition  # keeps an explosion finite
            shrink = math.sqrt(widest / spread) if spread > widest else 1.0
            spread = min(spread, widest)
            means[origin, step], spreads[origin, step] = mean, spread

            for i in range(MONTH):
                fresh[i] = shrink * (
                    on_day * covariance[newest, i]
                    + on_week * with_week[i]
                    + on_month * with_month[i]
                )
            fresh[oldest] = spread
            week = month = 0.0
            for i in range(MONTH):
                with_week[i] += fresh[i] - covariance[leaving, i]
                with_month[i] += fresh[i] - covariance[oldest, i]
                month += fresh[i]
            for i in range(MONTH):
                covariance[oldest, i] = covariance[i, oldest] = fresh[i]
            for back in range(WEEK):
                week += fresh[oldest - back]
            level[oldest], with_week[oldest], with_month[oldest] = mean, week, month
