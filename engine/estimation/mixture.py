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
_PANEL, _PANELS = 0.5, 64  # in the logarithm of the volatility, from −30 to 2
_TERMS = 20
_NEGLIGIBLE = 1e-14
_ANGLES = (np.arange(_TERMS) + 0.5) * np.pi / _TERMS
_COSINES = np.cos(np.outer(np.arange(_TERMS), _ANGLES))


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

    def cdf_along(self, bound: float, expected_volatility: Floats) -> Floats:
        """`cdf` of one return at many volatilities, interpolated to about 1e-14."""
        volatility = np.ascontiguousarray(expected_volatility)
        return _interpolate(bound, volatility, self.mean, self.deviation, self.shape)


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
    probabilities = np.empty(arguments.shape[1])
    for i in range(len(probabilities)):
        probabilities[i] = _cdf(
            arguments[0, i], arguments[1, i], arguments[2, i], arguments[3, i], arguments[4, i]
        )
    return probabilities


@kernel
def _cdf(bound: float, volatility: float, mean: float, deviation: float, shape: float) -> float:
    """The trapezoid rule in u = ln(y/m), whose density is exp(−u/2 − (λ/m)(cosh u − 1)).

    The integrand is smooth and dies doubly exponentially, so the error falls geometrically.
    """
    score, spread, peakedness = bound / volatility, deviation * math.sqrt(2.0), shape / volatility
    reach = math.acosh(1 + _TAIL / peakedness)
    growth = math.exp(reach / (_NODES - 1))
    root = math.exp(-reach / 2)  # √(y/m)
    total = mass = 0.0
    for _ in range(_NODES):
        inverse = 1 / root
        weight = inverse * math.exp(-0.5 * peakedness * (root - inverse) ** 2)
        total += weight * math.erfc((mean - score * inverse * inverse) / spread)
        mass += weight
        root *= growth
    return 0.5 * total / mass


@kernel
def _interpolate(
    bound: float, volatility: Floats, mean: float, deviation: float, shape: float
) -> Floats:
    """A Chebyshev series on each panel that is met; the integral where that has not converged.

    The panels are fixed, so a result does not depend on the other volatilities.
    """
    series = np.zeros((_PANELS, _TERMS))
    is_known = np.zeros(_PANELS, np.bool_)
    probabilities = np.empty(len(volatility))
    for i in range(len(volatility)):
        place = (2 - math.log(volatility[i])) / _PANEL
        panel = int(place) if 0 <= place < _PANELS else -1
        if panel >= 0 and not is_known[panel]:
            is_known[panel] = True
            for node in range(_TERMS):
                at = math.exp(2 - _PANEL * (panel + (_COSINES[1, node] + 1) / 2))
                value = _cdf(bound, at, mean, deviation, shape) * (2 / _TERMS)
                for term in range(_TERMS):
                    series[panel, term] += value * _COSINES[term, node]
        if panel >= 0 and abs(series[panel, -1]) + abs(series[panel, -2]) < _NEGLIGIBLE:
            x, last, before = 2 * (place - panel) - 1, 0.0, 0.0
            for term in range(_TERMS - 1, 0, -1):  # Clenshaw's recurrence
                last, before = 2 * x * last + (series[panel, term] - before), last
            probabilities[i] = min(max(x * last - before + series[panel, 0] / 2, 0.0), 1.0)
        else:
            probabilities[i] = _cdf(bound, volatility[i], mean, deviation, shape)
    return probabilities
