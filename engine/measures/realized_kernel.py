"""Realized kernels: a day's variance from all its ticks, robust to microstructure noise."""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats

_DENSE_SECONDS = 120
_SPARSE_SECONDS = 1200
_FEWEST_SPARSE_RETURNS = 10


@dataclass(frozen=True)
class RealizedKernel:
    variance: float  # decimal; zero if the price never moves; a flat-top one can be negative
    bandwidth: int  # H, the number of autocovariances


def realized_kernel(
    seconds: Floats, log_prices: Floats, *, flat_top: bool = False, bandwidth: int | None = None
) -> RealizedKernel:
    """γ(0) + 2 Σ w(h) γ(h) over h = 1…H, where γ(h) = Σ r(i) r(i−h), from one day's sorted ticks.

    With Parzen's function k, w(h) = k(h/(H+1)) and H = 3.5134 ξ^(4/5) n^(3/5): never negative
    (Barndorff-Nielsen, Hansen, Lunde and Shephard, 2009). The flat-top form has w(h) = k((h−1)/H)
    and H = 4.77 ξ √n (the same authors, 2008; equation (3) of Pypko, 2015).
    """
    returns = np.diff(_with_averaged_ends(log_prices))
    count = len(returns)
    if not np.any(returns):
        return RealizedKernel(0.0, 0)
    if bandwidth is None:
        noise = _noise_to_signal(seconds, log_prices)
        best = 4.77 * math.sqrt(noise * count) if flat_top else 3.5134 * noise**0.4 * count**0.6
        bandwidth = min(math.ceil(best), count - 1)

    lags = np.arange(1, bandwidth + 1)
    weights = _parzen((lags - 1) / bandwidth if flat_top else lags / (bandwidth + 1))
    length = 1 << (count + bandwidth).bit_length()
    spectrum = np.fft.rfft(returns, length)
    autocovariances = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)
    variance = float(autocovariances[0] + 2 * weights @ autocovariances[lags])
    return RealizedKernel(variance, bandwidth)


def _parzen(x: Floats) -> Floats:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def _with_averaged_ends(log_prices: Floats) -> Floats:
    """The first two prices and the last two become their means: no lag cancels an end's noise."""
    if len(log_prices) < 4:
        return log_prices
    return np.concatenate([[log_prices[:2].mean()], log_prices[2:-2], [log_prices[-2:].mean()]])


def _noise_to_signal(seconds: Floats, log_prices: Floats) -> float:
    """ξ²: the noise variance over the day's variance, at most 1."""
    span = float(seconds[-1] - seconds[0])
    signal = _sparse_variance(seconds, log_prices, span) if span > 0 else 0.0
    return min(_noise_variance(log_prices, span) / signal, 1.0) if signal > 0 else 1.0


def _noise_variance(log_prices: Floats, span: float) -> float:
    """Σ r² / (2 × non-zero returns) on every q-th tick, two minutes apart; mean of the q starts."""
    ticks = len(log_prices) - 1
    stride = max(1, min(round(ticks * _DENSE_SECONDS / span), ticks // 2))
    squares = (log_prices[stride:] - log_prices[:-stride]) ** 2
    start = np.arange(len(squares)) % stride
    sums, moves = np.bincount(start, squares), np.bincount(start, squares > 0)
    return float(np.mean(sums / (2 * np.maximum(moves, 1))))


def _sparse_variance(seconds: Floats, log_prices: Floats, span: float) -> float:
    """Twenty-minute realized variance, averaged over grids that start a second apart."""
    ticks_a_second = np.bincount(np.ceil(seconds - seconds[0]).astype(np.int64))
    prices = log_prices[np.cumsum(ticks_a_second) - 1]
    lag = max(1, min(_SPARSE_SECONDS, int(span / _FEWEST_SPARSE_RETURNS)))
    # The padding gives every grid its short first and last return.
    padded = np.pad(prices, lag - 1, mode="edge")
    returns = padded[lag:] - padded[:-lag]
    return float(returns @ returns) / lag
