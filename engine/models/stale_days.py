"""Days on which the price did not move.

A continuous density rewards a return of exactly zero without limit as the variance falls. A few
such days do no harm. Many are stale prices: they then tell nothing about the volatility, leave
the likelihood, and are expected to recur at the sample's rate. A zero that follows a zero is
always stale, so that a trading halt does not drain the variance.
"""

import numpy as np

from engine.basics import Flags, Floats, InputError

_HARMLESS_SHARE = 0.02
_MIN_MOVING_DAYS = 100
_HALT_DAYS = 5


def stale_share(returns: Floats) -> float:
    """The share of zero returns; 0 where they are few enough to count as ordinary days."""
    moving = np.count_nonzero(returns)
    if moving < _MIN_MOVING_DAYS:
        raise InputError(
            f"Only {moving} returns differ from zero, and the model needs {_MIN_MOVING_DAYS}. "
            "Upload more days, or check the prices for stale values."
        )
    share = 1 - moving / len(returns)
    return float(share) if share > _HARMLESS_SHARE else 0.0


def informative(returns: Floats, share: float) -> Flags:
    """The days that are not stale. `returns` are consecutive."""
    moved: Flags = returns != 0
    return moved if share else moved | np.append(True, moved[:-1])


def halted(returns: Floats) -> Flags:
    """The days that end a week of zero returns."""
    zeros: Flags = np.convolve(returns == 0, np.ones(_HALT_DAYS))[: len(returns)] == _HALT_DAYS
    return zeros


def stale_warnings(share: float) -> list[str]:
    if not share:
        return []
    return [
        f"{share:.1%} of the returns are exactly zero. They are taken as stale prices: the "
        "likelihood leaves them out, and forecasts expect them at that rate. If they are holidays, "
        "remove them."
    ]
