"""Realized variance and bipower variation from one day's prices.

`seconds` are the rising times of `log_prices`, from any zero. Results are decimal variances, and
zero on a day whose price never moves.
"""

import math

import numpy as np

from engine.basics import Floats


def merge_repeated_stamps(seconds: Floats, log_prices: Floats) -> tuple[Floats, Floats]:
    """Sort by time, and give each repeated stamp its median price.

    Rule T3 of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). The order of the rows does not
    change the result.
    """
    if np.all(seconds[1:] > seconds[:-1]):
        return seconds, log_prices
    # Complex numbers sort by their real part first, several times faster than `lexsort`.
    pairs = np.sort(seconds + 1j * log_prices, kind="stable")
    seconds, log_prices = pairs.real, pairs.imag
    firsts = np.flatnonzero(np.diff(seconds, prepend=-np.inf))
    lasts = np.append(firsts[1:], len(seconds)) - 1
    medians = (log_prices[(firsts + lasts) // 2] + log_prices[(firsts + lasts + 1) // 2]) / 2
    return seconds[firsts], medians


def sampled_prices(
    seconds: Floats, log_prices: Floats, interval: float | None, anchor: float = 0.0
) -> Floats:
    """The first price, then the last one known at each time `anchor` + k·`interval` after it.

    `interval` is in seconds; None keeps every tick. An interval without a trade repeats the price,
    and the last interval may be short, so the returns always add up to the day's.
    """
    if interval is None or len(seconds) < 2:
        return log_prices
    first = math.floor((seconds[0] - anchor) / interval) + 1
    last = math.ceil((seconds[-1] - anchor) / interval) - 1
    grid = anchor + interval * np.arange(first, last + 1)
    rows = np.maximum(np.searchsorted(seconds, grid, side="right") - 1, 0)
    return np.concatenate([log_prices[:1], log_prices[rows], log_prices[-1:]])


def realized_variance(
    seconds: Floats, log_prices: Floats, interval: float | None = None, anchor: float = 0.0
) -> float:
    """Σ r², over the returns of `sampled_prices`."""
    returns = np.diff(sampled_prices(seconds, log_prices, interval, anchor))
    return float(returns @ returns)


def bipower_variation(
    seconds: Floats, log_prices: Floats, interval: float | None = 300.0, anchor: float = 0.0
) -> float:
    """(π/2) Σ |r(i)|·|r(i−1)|, which leaves out jumps (Barndorff-Nielsen and Shephard, 2004)."""
    sizes = np.abs(np.diff(sampled_prices(seconds, log_prices, interval, anchor)))
    return math.pi / 2 * float(sizes[1:] @ sizes[:-1])
