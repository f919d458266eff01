"""Days on which the price did not move.

A continuous density rewards a return of exactly zero without limit as the variance falls. A few
such days do no harm. Many are stale prices: they then tell nothing about the volatility, leave
the likelihood, and are expected to recur at the sample's rate. A zero that follows a zero is
always stale, so that a trading halt does not drain the variance.
"""

import numpy as np

from engine.basics import Flags, Floats, InputError, Ints
from engine.notices import Notice, caution

_HARMLESS_SHARE = 0.02
_MIN_MOVING_DAYS = 50
_HALT_DAYS = 5


def stale_share(returns: Floats) -> float:
    """The share of zero returns; 0 where they are few enough to count as ordinary days."""
    (share,) = stale_shares(returns, np.array([0]), np.array([len(returns) - 1]))
    if np.isnan(share):
        raise InputError(
            f"Only {np.count_nonzero(returns)} returns differ from zero, and the model needs "
            f"{_MIN_MOVING_DAYS}. Upload more days, or check the prices for stale values."
        )
    return float(share)


def stale_shares(returns: Floats, starts: Ints, ends: Ints) -> Floats:
    """`stale_share` of rows `starts[i]` through `ends[i]`; NaN where too few returns move."""
    zeros_before = np.append(0, np.cumsum(returns == 0))
    zeros, days = zeros_before[ends + 1] - zeros_before[starts], ends + 1 - starts
    shares = np.where(zeros > _HARMLESS_SHARE * days, zeros / days, 0.0)
    return np.where(days - zeros < _MIN_MOVING_DAYS, np.nan, shares)


def informative(returns: Floats, share: float) -> Flags:
    """The days that are not stale. `returns` are consecutive."""
    moved: Flags = returns != 0
    return moved if share else moved | np.append(True, moved[:-1])


def informative_windows(
    returns: Floats, starts: Ints, ends: Ints, share: float
) -> tuple[Floats, Ints, Ints]:
    """The informative returns, and the first and last of them that each window holds."""
    counted = informative(returns, share)
    before = np.cumsum(counted) - 1
    # Where zeros count, a window that opens within a run of them counts one, as it would alone.
    return returns[counted], before[starts] + (~counted[starts] & (share > 0)), before[ends]


def halted(returns: Floats) -> Flags:
    """The days that end a week of zero returns."""
    zeros: Flags = np.convolve(returns == 0, np.ones(_HALT_DAYS))[: len(returns)] == _HALT_DAYS
    return zeros


def stale_notices(returns: Floats, share: float) -> list[Notice]:
    if not share:
        repeats = np.count_nonzero(~informative(returns, share))
        warning = caution(
            "stale_prices",
            f"{repeats} zero return(s) follow a zero return. They are taken as a trading halt, and "
            "the likelihood leaves them out. If they are holidays, remove them.",
        )
        return [warning] if repeats else []
    return [
        caution(
            "stale_prices",
            f"{share:.1%} of the returns are exactly zero. They are taken as stale prices: the "
            "likelihood leaves them out, and forecasts expect them at that rate. If they are "
            "holidays, remove them.",
        )
    ]
