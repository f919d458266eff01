"""The distribution of a day's return: normal, given an inverse Gaussian volatility.

r | Y ~ N(μ·Y, σ²·Y²) and Y ~ IG(mean m, shape λ): equation (23) of Pypko (2015). The mixing
variable is the volatility, not the variance, so this is not the usual normal inverse Gaussian.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from engine.basics import Floats, Frozen
from engine.compiler import kernel

_NODES = 96
_TAIL = 40.0  # the nodes span the volatilities whose density is within exp(−40) of the peak
_LARGEST_SHAPE = 1e12  # of the mean; stands for a volatility that does not vary


class ReturnMixture(Frozen):
    mean: float
    """μ_N, the mean of return over volatility."""
    deviation: float
    """σ_N, the standard deviation of return over volatility."""
    shape: float
    """λ_IG, in the units of a daily volatility."""

    @classmethod
    def estimate(cls, returns: Floats, volatility: Floats) -> "ReturnMixture":
        """The unconditional maximum-likelihood estimates."""
        scores = returns / volatility
        shape = inverse_gaussian_shape(np.mean(volatility), np.mean(1 / volatility))
        return cls(mean=np.mean(scores), deviation=np.std(scores), shape=float(shape))

    def cdf(self, returns: ArrayLike, expected_volatility: ArrayLike) -> Floats:
        """P(r < returns) on a day with that expected volatility. The arguments broadcast."""
        return mixture_cdf(returns, expected_volatility, self.mean, self.deviation, self.shape)


def inverse_gaussian_shape(mean: ArrayLike, mean_reciprocal: ArrayLike) -> Floats:
    """The maximum-likelihood λ = 1 / (mean(1/y) − 1/mean(y))."""
    excess = np.maximum(np.multiply(mean, mean_reciprocal) - 1, 1 / _LARGEST_SHAPE)
    return np.asarray(np.divide(mean, excess))


def mixture_cdf(
    returns: ArrayLike,
    expected_volatility: ArrayLike,
    mean: ArrayLike,
    deviation: ArrayLike,
    shape: ArrayLike,
) -> Floats:
    """∫ Φ((r/y − μ)/σ) · IG(y; m, λ) dy. All five arguments broadcast."""
    arguments = np.array(
        np.broadcast_arrays(returns, expected_volatility, mean, deviation, shape), np.float64
    )
    return _integrate(arguments.reshape(5, -1)).reshape(arguments.shape[1:])


@kernel
def _integrate(arguments: Floats) -> Floats:
    """The trapezoid rule in u = ln(y/m), whose density is exp(−u/2 − (λ/m)(cosh u − 1)).

    The integrand is smooth and dies doubly exponentially, so the error falls geometrically.
    """
    probabilities = np.empty(arguments.shape[1])
    for i in range(len(probabilities)):
        bound = arguments[0, i] / arguments[1, i]
        mean, spread = arguments[2, i], arguments[3, i] * math.sqrt(2.0)
        peakedness = arguments[4, i] / arguments[1, i]
        reach = math.acosh(1 + _TAIL / peakedness)
        growth = math.exp(reach / (_NODES - 1))
        root = math.exp(-reach / 2)  # √(y/m)
        total = mass = 0.0
        for _ in range(_NODES):
            inverse = 1 / root
            weight = inverse * math.exp(-0.5 * peakedness * (root - inverse) ** 2)
            total += weight * math.erfc((mean - bound * inverse * inverse) / spread)
            mass += weight
            root *= growth
        probabilities[i] = 0.5 * total / mass
    return probabilities
