"""Value at risk and expected shortfall of the h-day log return.

Its mean is taken as zero, unless a steady drift adds to the loss.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.basics import Flags, Floats, InputError, Ints
from engine.damage.drift import steady_drift
from engine.estimation.mixture import inverse_gaussian_shape, mixture_cdf
from engine.risk.past_forecasts import PastForecasts, trailing_mean
from engine.risk.tails import lower_tail

RiskMethod = Literal["filtered_historical", "mixture"]

FEWEST_RETURNS = 20
# With fewer h-day returns than these, the history cannot show the shape of a tail.
_TAIL_RETURNS = 100
_INDEPENDENT_TAIL_RETURNS = 25
_LARGEST_SIZE = 8  # root mean squares
_LARGEST_SCORE = 15  # mean sizes: 12 deviations


@dataclass(frozen=True)
class LossMultiples:
    """Positive losses at each origin, in roots of its variance forecast; NaN on too few returns."""

    value_at_risk: Floats
    expected_shortfall: Floats
    fallback: Flags  # too few h-day returns for the method: the Laplace distribution stood in


def returns_needed(record: PastForecasts) -> int:
    """The fewest past h-day returns that either method works from."""
    return max(_TAIL_RETURNS, math.ceil(_INDEPENDENT_TAIL_RETURNS * record.overlap))


def loss_multiples(
    record: PastForecasts, origins: Ints, level: float, method: RiskMethod = "filtered_historical"
) -> LossMultiples:
    """The loss exceeded with probability 1 − `level`, and the mean loss beyond, at rising origins.

    The mixture needs a realized measure in `record.realized`: squared returns will not do.
    """
    if not 0.5 < level < 1:
        raise InputError(f"A risk level must lie between 0.5 and 1, such as 0.99, not {level}.")
    drift, roots, scores, next_day = record.once(_standardised_returns)
    with np.errstate(divide="ignore", invalid="ignore"):
        if method == "mixture":
            multiples = _mixture(record, scores, origins, 1 - level)
        else:
            multiples = _filtered_historical(record, origins, 1 - level)

    fallback = ~(multiples[1] > 0)
    if fallback.any():
        multiples[:, fallback] = _laplace(record, next_day, origins[fallback], 1 - level)
        multiples[:, ~(multiples[1] > 0)] = np.nan
    if drift.any():
        multiples += np.fmax(record.horizon * -drift[origins] / roots[origins], 0)
    return LossMultiples(multiples[0], multiples[1], fallback)


def _standardised_returns(record: PastForecasts) -> tuple[Floats, Floats, Floats, Floats]:
    """The drift, the forecast's root and, in such roots, the h-day return and the next size."""
    drift, roots = steady_drift(record.log_returns), np.sqrt(record.usable_forecasts())
    scores = (record.past_returns() - record.horizon * drift) / roots
    surprises = np.append(record.log_returns[1:], np.nan) - drift
    next_day = _limited(np.abs(surprises) * math.sqrt(record.horizon) / roots, record, 1)
    return drift, roots, scores, next_day


def _limited(sizes: Floats, record: PastForecasts, delay: int) -> Floats:
    """Sizes that are known `delay` days on, held so that no single day sets their scale."""
    usual = np.sqrt(trailing_mean(sizes**2, delay, record.memory, FEWEST_RETURNS))
    return np.asarray(np.minimum(sizes, _LARGEST_SIZE * usual))


def _filtered_historical(record: PastForecasts, origins: Ints, probability: float) -> Floats:
    """The tail of past returns over their own forecasts (Hull and White, 1998), less their mean."""
    size, scores, central = record.once(_filtered_returns)
    total, count = record.known(central, origins)
    tail = np.array(lower_tail(record, scores, origins, probability))
    return np.where(count >= returns_needed(record), (total / count - tail) * size[origins], np.nan)


def _filtered_returns(record: PastForecasts) -> tuple[Floats, Floats, Floats]:
    """A second filter, the scores that pass it, and those scores as their mean takes them.

    The filter, the trailing size of one-day returns over the forecast, follows what the model
    cannot: a slow change in its bias, or in the night's share of the variance.
    """
    drift, roots, scores, next_day = record.once(_standardised_returns)
    size = trailing_mean(next_day, 1, record.memory, FEWEST_RETURNS)
    # One day lies in h overlapping returns, which would fill the tail: hold the day itself.
    moves = record.log_returns[1:] - drift[:-1]
    excess = np.abs(moves) - _LARGEST_SCORE / math.sqrt(record.horizon) * (size * roots)[:-1]
    if np.any(excess > 0):
        cut = np.where(excess > 0, np.copysign(excess, moves), 0.0)
        scores = scores - record.ahead(np.append(0.0, cut)) / roots
    scores = np.where(size > 0, scores / size, np.nan).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    return size, scores, scores.clip(-_LARGEST_SIZE, _LARGEST_SIZE)


def _laplace(record: PastForecasts, next_day: Floats, origins: Ints, probability: float) -> Floats:
    """Exponential tails, with the forecast's variance put on the level of the squared returns."""
    variance = trailing_mean(next_day**2, 1, record.memory, FEWEST_RETURNS)[origins]
    known = np.concatenate([[0], np.cumsum(~np.isnan(next_day))])[origins] >= FEWEST_RETURNS
    quantile = -math.log(2 * probability)
    return np.outer([quantile, quantile + 1], np.where(known, np.sqrt(variance / 2), np.nan))


def _mixture(record: PastForecasts, scores: Floats, origins: Ints, probability: float) -> Floats:
    """Equation (23) of Pypko (2015): r = σ·Y·z, with z normal and Y inverse Gaussian.

    Y is the root of the h-day realized variance over its forecast. All is fitted to the window by
    maximum likelihood.
    """
    ratios = np.sqrt(record.past_variances() / record.usable_forecasts())
    ratios[np.isnan(scores) | (ratios == 0)] = np.nan
    shocks = _limited(np.abs(scores) / ratios, record, record.horizon)
    ratios = _limited(ratios, record, record.horizon)
    count = record.known(ratios, origins)[1]
    known = count >= returns_needed(record)
    mean, reciprocal, variance = (
        record.known(values, origins[known])[0] / count[known]
        for values in (ratios, 1 / ratios, shocks**2)
    )
    shape = inverse_gaussian_shape(mean, reciprocal) / mean
    multiples = np.full((2, len(origins)), np.nan)
    multiples[:, known] = _unit_mixture_losses(shape, probability) * mean * np.sqrt(variance)
    return multiples


def _unit_mixture_losses(shape: Floats, probability: float) -> Floats:
    """VaR by bisection and ES = VaR + ∫ P(loss > x) dx / p, where σ and the mean of Y are 1."""

    def beyond(loss: Floats) -> Floats:
        return mixture_cdf(-loss, 1.0, 0.0, 1.0, shape)

    loss, factor = np.ones(len(shape)), math.exp(8)
    for _ in range(32):
        loss = np.where(beyond(loss) > probability, loss * factor, loss / factor)
        factor = math.sqrt(factor)
    decay = 0.1 / np.log(probability / beyond(loss + 0.1))
    nodes, weights = np.polynomial.laguerre.laggauss(16)
    area = decay * ((weights * np.exp(nodes)) @ beyond(loss + np.outer(nodes, decay)))
    return np.array([loss, loss + area / probability])
