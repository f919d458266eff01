"""Closed-form HAR forecasts: Theorem 1 of Pypko (2015), with second moments carried beside it."""

from dataclasses import dataclass

import numpy as np

from engine.basics import Flags, Floats, InputError, Ints
from engine.estimation.mixture import ReturnMixture, mixture_cdf
from engine.estimation.threshold_search import regime_of
from engine.models.har.design import (
    MONTH,
    Scale,
    Switch,
    jump_sizes,
    on_scale,
    trigger_values,
)
from engine.models.har.kernels import carry_moments, recent_days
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
    # For a return trigger: one for all origins, or μ_N, σ_N and λ_IG as [origin, 3].
    mixture: ReturnMixture | Floats | None


@dataclass(frozen=True)
class Outset:
    """What is known at each origin. Values are on the model's scale."""

    values: Floats  # of all days
    origins: Ints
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
    variances = np.ascontiguousarray(days.realized_variance)
    values = on_scale(variances, scale)
    week, month, highest = recent_days(values, variances, origins)
    known = np.zeros((len(origins), 1), np.int64)
    if switch is not None:
        trigger = trigger_values(days, switch.trigger, scale)
        known = regime_of(trigger[origins[:, None] + np.arange(-switch.lag, 1)], switch.thresholds)
    _, regimes, width = estimates.coefficients.shape
    rows = regimes * np.arange(len(origins)) + known[:, 0]
    b = estimates.coefficients.reshape(-1, width).take(rows, axis=0).T
    first_mean = b[0] + b[1] * values[origins] + b[2] * week + b[3] * month
    if len(b) > 4:
        first_mean += b[4] * jump_sizes(days[origins], scale)
    smallest, largest = estimates.variance_range.T
    largest = _CEILING**2 * np.maximum(largest, highest)
    floor = on_scale(smallest.copy(), scale)
    return Outset(values, origins, known, first_mean, floor, on_scale(largest, scale), largest)


def closed_form(
    start: Outset, steps: int, scale: Scale, switch: Switch | None, estimates: Estimates
) -> Paths:
    """Beyond the known regimes, each day's regime is an independent draw with probabilities π."""
    count, regimes = estimates.coefficients.shape[:2]
    moment = estimates.error_moment
    multiplier = moment if scale == "volatility" else np.ones(count)
    addition = moment if scale == "log" else np.zeros(count)
    known = start.known_regimes[:, :steps]
    # The origin is the last axis in memory, so that every pass runs along it.
    chances = np.empty((steps, regimes, count))
    flagged: dict[Notice, Flags] = {}
    if switch is not None and estimates.mixture is not None:
        chances[: known.shape[1]] = known.T[:, None] == np.arange(regimes)[:, None]
        if steps > known.shape[1]:
            first = np.clip(start.first_mean, start.floor, start.ceiling)[None]
            (volatility,), _ = _expectations(first, addition[None], scale, moment, start)
            below = _chances_below(switch.thresholds, volatility, estimates.mixture)
            edges = np.array([np.zeros(count), *below, np.ones(count)])
            chances[known.shape[1] :] = mix = np.maximum(edges[1:] - edges[:-1], 0.0)
            flagged = _mixture_flags(mix, estimates.coefficients, steps)
    else:
        chances[:] = 1.0

    means, spreads = np.empty((2, steps, count))
    bounded = np.zeros((count, 2), np.bool_)
    carry_moments(
        start.values,
        start.origins,
        start.first_mean,
        np.ascontiguousarray(estimates.later_coefficients),
        chances,
        np.array([multiplier, addition, start.floor, start.ceiling]),
        means,
        spreads,
        bounded,
    )
    volatility, variance = _expectations(means, spreads, scale, moment, start)
    bounded[:, 1] |= variance.max(axis=0) >= start.largest_variance * (1 - 1e-9)
    return Paths(
        volatility.T,
        variance.T,
        None if switch is None else chances.transpose(2, 0, 1),
        flagged | bound_flags(bounded),
    )


def _chances_below(
    thresholds: tuple[float, ...], volatility: Floats, mixture: Floats | ReturnMixture
) -> Floats:
    """[threshold, origin]."""
    if isinstance(mixture, ReturnMixture):
        return np.array([mixture.cdf_along(each, volatility) for each in thresholds])
    return mixture_cdf(np.array(thresholds)[:, None], volatility, *mixture.T)


def _expectations(
    means: Floats, spreads: Floats, scale: Scale, moment: Floats, start: Outset
) -> tuple[Floats, Floats]:
    """The expected volatility and variance, from the mean and the variance of Y [step, origin]."""
    if scale == "variance":
        return np.sqrt(means) * moment, means
    if scale == "volatility":
        squares = means * means
        squares += spreads
        return means, np.minimum(squares, start.largest_variance, out=squares)
    ceiling = start.ceiling
    return (
        np.exp(np.minimum(means + spreads / 4, ceiling) / 2),
        np.exp(np.minimum(means + spreads / 2, ceiling)),
    )


def bound_flags(bounded: Flags) -> dict[Notice, Flags]:
    """`bounded` is [origin, (floor, ceiling)]."""
    return {_FLOORED: bounded[:, 0], _CAPPED: bounded[:, 1]}


def _mixture_flags(mix: Floats, coefficients: Floats, steps: int) -> dict[Notice, Flags]:
    _, daily, weekly, monthly = coefficients.T[:4]
    explosive = (mix * (daily + weekly + monthly)).sum(axis=0) >= 1
    return {_EXPLOSIVE_MIX: explosive, _ROUGH: np.full(len(explosive), steps > MONTH)}
