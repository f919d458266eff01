"""A day's variance from its open, high, low and close."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.basics import Flags, Floats

RangeEstimator = Literal["garman_klass", "parkinson"]

# Prices closer than this in logs are one price: files carry single-precision rounding.
_SAME_PRICE = 2e-7


@dataclass(frozen=True)
class RangeVariance:
    """Daily decimal variances of the trading hours, and the days that needed care."""

    variance: Floats  # above zero, or NaN on a day without a usable range
    stale_open: Flags  # the open is missing or a copy of a close: Parkinson stood in
    outside_range: Flags  # the open or close is not within the range: Parkinson stood in
    zero_range: Flags  # the high is not above the low: no variance


def range_variance(
    opens: Floats,
    highs: Floats,
    lows: Floats,
    closes: Floats,
    estimator: RangeEstimator = "garman_klass",
) -> RangeVariance:
    """Each day's variance, from consecutive days' positive prices (NaN where missing).

    Garman and Klass (1980): ½ ln(H/L)² − (2 ln 2 − 1) ln(C/O)². Parkinson (1980):
    ln(H/L)² / (4 ln 2). Both estimate the same variance, so Parkinson stands in on a day whose
    open cannot be trusted. A day's figure depends on that day and the previous close only.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = np.log(np.array([opens, highs, lows, closes], dtype=np.float64))
    opened, high, low, closed = np.where(np.isfinite(prices), prices, np.nan)
    zero_range = high - low <= _SAME_PRICE
    squared_range = np.where(zero_range, np.nan, (high - low) ** 2)
    parkinson = squared_range / (4 * math.log(2))
    if estimator == "parkinson":
        no_day = np.zeros_like(zero_range)
        return RangeVariance(parkinson, no_day, no_day, zero_range)

    ranged = ~np.isnan(squared_range)
    previous_close = np.concatenate([[np.nan], closed])[:-1]
    stale_open = ranged & (
        np.isnan(opened)
        | (np.abs(opened - previous_close) <= _SAME_PRICE)
        | (np.abs(opened - closed) <= _SAME_PRICE)
    )
    body_top, body_bottom = np.maximum(opened, closed), np.minimum(opened, closed)
    inside = (body_top <= high + _SAME_PRICE) & (body_bottom >= low - _SAME_PRICE)
    outside_range = ranged & ~stale_open & ~inside
    squared_body = np.minimum((closed - opened) ** 2, squared_range)
    garman_klass = squared_range / 2 - (2 * math.log(2) - 1) * squared_body
    variance = np.where(stale_open | outside_range, parkinson, garman_klass)
    return RangeVariance(variance, stale_open, outside_range, zero_range)
