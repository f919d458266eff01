"""Newton's method on the GARCH likelihood, compiled whole so that daily refits are cheap.

Other models use `estimation.likelihood.maximize`. With the exact Hessian and no Python in the loop,
1,614 daily refits on the S&P 500 take 0.18 s here and 3.8 s there (`benchmarks/garch.py`), which is
what this second search buys. Both take their steps by `newton_step`.

Each window is scaled to unit variance, so that bounds and tolerances do not depend on units.
"""

import math

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.estimation.newton import newton_step
from engine.models.garch.kernels import (
    ALPHA,
    BETA,
    GAMMA,
    MU,
    OMEGA,
    TAIL,
    WORK_ROWS,
    derivatives,
    first_variance,
    total,
    variances,
)

# (α, β) to start from. With little volatility clustering the likelihood has several maxima.
STARTS = ((0.08, 0.89), (0.02, 0.975), (0.001, 0.998), (0.15, 0.6), (0.03, 0.8), (0.15, 0.05))

# A maximum this far above the constant-variance likelihood is taken to be the only one.
_CLEAR_GAIN = 60.0

MIN_OMEGA = 1e-8  # as a share of the variance of the returns


@kernel
def search_windows(
    returns: Floats,
    whole: Floats,
    starts: Ints,
    origins: Ints,
    previous: Floats,
    free: Ints,
    rows: Floats,
    limits: Floats,
    estimates: Floats,
) -> int:
    """Fit each window from the one before; return how many were done before one failed.

    `previous` (NaN for none) and `estimates[i, :6]` are θ in the returns' units; `estimates[i, 6:]`
    are h on the window's first day and on the day after its last, filtered over the `whole`
    returns, of which `returns` are the tempered form. Only θ[free] is estimated, subject to
    rows·θ[free] ≤ limits at unit variance.
    """
    longest = 0
    for i in range(len(origins)):
        longest = max(longest, origins[i] + 1 - starts[i])
    buffer, work = np.empty(longest), np.empty((WORK_ROWS, longest))
    theta, trial = np.empty(6), np.empty(6)
    for i in range(len(origins)):
        window = returns[starts[i] : origins[i] + 1]
        scaled = buffer[: len(window)]
        mean, spread = _standardize(window, scaled)
        if not spread > 1e-9 * abs(mean):
            return i
        warm = previous if i == 0 else estimates[i - 1]
        for k in range(6):
            theta[k] = warm[k]
        theta[MU] = (warm[MU] - mean) / spread
        theta[OMEGA] = max(warm[OMEGA] / spread**2, MIN_OMEGA)
        best = (
            -math.inf if math.isnan(warm[MU]) else _climb(scaled, theta, free, rows, limits, work)
        )

        if best < _constant_variance(scaled, theta, work) + _CLEAR_GAIN:
            best = -math.inf  # forget the warm start, so that the fit does not depend on it
            for alpha, beta in STARTS:
                trial[MU], trial[OMEGA], trial[GAMMA] = 0.0, 1 - alpha - beta, 0.0
                trial[ALPHA], trial[BETA] = alpha, beta
                trial[TAIL] = 0.125 if free[-1] == TAIL else 0.0
                value = _climb(scaled, trial, free, rows, limits, work)
                if value > best + 1e-9:
                    best = value
                    for k in range(6):
                        theta[k] = trial[k]
        if best == -math.inf:
            return i
        theta[MU] = mean + spread * theta[MU]
        theta[OMEGA] *= spread**2
        for k in range(6):
            estimates[i, k] = theta[k]
        estimates[i, 6] = first_variance(window, theta)
        estimates[i, 7] = variances(whole[starts[i] : origins[i] + 1], theta, estimates[i, 6])[-1]
    return len(origins)


@kernel(fastmath={"reassoc"})
def _standardize(window: Floats, scaled: Floats) -> tuple[float, float]:
    mean, squares = total(window) / len(window), 0.0
    for t in range(len(window)):
        squares += (window[t] - mean) ** 2
    spread = math.sqrt(squares / len(window))
    for t in range(len(window)):
        scaled[t] = (window[t] - mean) * (1 / spread)
    return mean, spread


@kernel
def _constant_variance(scaled: Floats, theta: Floats, work: Floats) -> float:
    """About the best log-likelihood without clustering. Fat tails alone can raise it a lot."""
    best = -len(scaled) * (1 + math.log(2 * math.pi)) / 2
    if theta[TAIL] > 0:
        flat = np.empty(6)
        flat[MU], flat[ALPHA], flat[BETA], flat[GAMMA] = theta[MU], 0.0, 0.0, 0.0
        flat[OMEGA], flat[TAIL] = 1.0, max(theta[TAIL], 0.25)
        best = max(best, derivatives(scaled, flat, work, np.empty(6), np.empty((6, 6))))
    return best


@kernel
def _climb(
    scaled: Floats, theta: Floats, free: Ints, rows: Floats, limits: Floats, work: Floats
) -> float:
    """Move θ to a maximum and return its log-likelihood; −∞ if the steps do not converge."""
    size = len(free)
    gradient, hessian, trial = np.empty(6), np.empty((6, 6)), np.empty(6)
    slope, curvature, step = np.empty(size), np.empty((size, size)), np.empty(size)
    slack = np.empty(len(limits))
    value = derivatives(scaled, theta, work, gradient, hessian)
    for _ in range(200):
        for c in range(len(limits)):
            slack[c] = limits[c]
            for i in range(size):
                slack[c] -= rows[c, i] * theta[free[i]]
        # Where the Hessian is not negative definite, damp it until it is (Marquardt 1963).
        damping, gain = 0.0, math.nan
        while math.isnan(gain) and damping < 1e3:
            for i in range(size):
                slope[i] = gradient[free[i]]
                for j in range(size):
                    curvature[i, j] = -hessian[free[i], free[j]]
                curvature[i, i] += damping * abs(curvature[i, i])
            gain = newton_step(slope, curvature, rows, slack, step)
            damping = max(4 * damping, 1e-6)
        if math.isnan(gain):
            break
        if abs(gain) < 1e-9:
            for i in range(size):
                theta[free[i]] += step[i]
            _clip(theta)
            return value + gain / 2

        length = 1.0
        while length > 1e-8:
            for k in range(6):
                trial[k] = theta[k]
            for i in range(size):
                trial[free[i]] += length * step[i]
            _clip(trial)
            reached = derivatives(scaled, trial, work, gradient, hessian)
            if reached >= value + 1e-4 * length * gain - 1e-13 * abs(value):
                break
            length *= 0.3
        else:
            break
        value = reached
        for k in range(6):
            theta[k] = trial[k]
    return -math.inf


@kernel
def _clip(theta: Floats) -> None:
    """Put what is a rounding error from its lower bound on it."""
    theta[OMEGA] = max(theta[OMEGA], MIN_OMEGA)
    theta[ALPHA] = theta[ALPHA] if theta[ALPHA] > 1e-10 else 0.0
    theta[BETA] = theta[BETA] if theta[BETA] > 1e-10 else 0.0
    theta[GAMMA] = max(theta[GAMMA], 0.0 - theta[ALPHA])
