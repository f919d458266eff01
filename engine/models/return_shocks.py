"""The unit-variance shock of a return: Student's t with `nu` degrees, or normal for None."""

import math

import numpy as np

from engine.basics import Floats
from engine.estimation.student import student_constant
from engine.notices import Notice, caution, note

# Fits search over 1/ν, in which the likelihood stays curved as the tails thin.
TAIL_BOUNDS = (1 / 500, 1 / 2.05)
TAIL_START = 1 / 8


def density_constant(nu: float | None) -> tuple[float, float]:
    """The log density at zero, and its derivative in ν."""
    if nu is None:
        return -0.5 * math.log(2 * math.pi), 0.0
    return student_constant(nu)[:2]


def quantiles(count: int, nu: float | None) -> Floats:
    """`count` equally likely shocks, with a mean of exactly 0 and a variance of exactly 1."""
    from scipy.special import ndtri, stdtrit

    levels = (np.arange(count) + 0.5) / count
    values: Floats = ndtri(levels) if nu is None else stdtrit(nu, levels)
    return values / np.std(values)


def partial_moments(limits: Floats, nu: float | None) -> tuple[Floats, Floats]:
    """P(u < limit) and E[u²; u < limit]."""
    from scipy.special import ndtr, stdtr

    if nu is None:
        chance = ndtr(limits)
        return chance, chance - limits * np.exp(-0.5 * limits**2) / math.sqrt(2 * math.pi)
    chance = stdtr(nu, limits * math.sqrt(nu / (nu - 2)))
    return chance, (nu - 1) * stdtr(nu - 2, limits) - (nu - 2) * chance


def tail_notices(nu: float | None) -> list[Notice]:
    if nu is not None and 1 / nu <= TAIL_BOUNDS[0] + 1e-8:
        return [
            note(
                "parameter_on_bound",
                "nu is at its upper bound: the shocks look normal. Use the normal distribution.",
            )
        ]
    if nu is not None and 1 / nu >= TAIL_BOUNDS[1] - 1e-8:
        return [
            caution(
                "extreme_estimates",
                "nu is at its lower bound: the shocks barely have a variance, so the forecast's "
                "level is unreliable. Check the returns for bad ticks.",
            )
        ]
    return []
