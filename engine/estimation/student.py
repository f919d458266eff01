"""Student's t density, scaled to unit variance (Bollerslev 1987)."""

import math

from engine.compiler import kernel


@kernel
def student_constant(nu: float) -> tuple[float, float, float]:
    """c(ν) and its first two derivatives, where ln f(z) = c(ν) − (ν+1)/2 · ln(1 + z²/(ν−2))."""
    upper, upper_slope = _digamma((nu + 1) / 2)
    lower, lower_slope = _digamma(nu / 2)
    return (
        math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2,
        (upper - lower) / 2 - 0.5 / (nu - 2),
        (upper_slope - lower_slope) / 4 + 0.5 / (nu - 2) ** 2,
    )


@kernel
def _digamma(x: float) -> tuple[float, float]:
    """ψ(x) and ψ′(x), by recurrence and the asymptotic series: kernels cannot call scipy."""
    value = slope = 0.0
    while x < 20:
        value -= 1 / x
        slope += 1 / (x * x)
        x += 1
    s = 1 / (x * x)
    value += math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    slope += (1 + 0.5 / x + s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))) / x
    return value, slope
