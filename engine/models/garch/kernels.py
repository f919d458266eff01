"""The GJR-GARCH(1,1) likelihood with its exact gradient and Hessian.

θ = (μ, ω, α, β, γ, 1/ν). GARCH has γ = 0 and the normal has 1/ν = 0. Before the first day, h and
ε² both equal the mean squared residual (Fiorentini, Calzolari and Panattoni 1996).
"""

import math

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.estimation.student import student_constant

MU, OMEGA, ALPHA, BETA, GAMMA, TAIL = range(6)

# Rows of the work array. Rows MU to GAMMA hold ∂h/∂θ; _BY_X is a day's ∂ ln f/∂x.
_H, _E, _BY_H, _BY_E, _BY_HH, _BY_EH, _WEIGHT, _ADJOINT, _SCRATCH = range(5, 14)
WORK_ROWS = 14

_SUMS = {"reassoc", "contract"}  # lets sums vectorise, and keeps NaN and infinity meaningful


@kernel(fastmath=_SUMS)
def first_variance(returns: Floats, theta: Floats) -> float:
    squares = 0.0
    for t in range(len(returns)):
        squares += (returns[t] - theta[MU]) ** 2
    persistence = theta[ALPHA] + theta[GAMMA] / 2 + theta[BETA]
    return float(theta[OMEGA] + persistence * squares / len(returns))


@kernel(fastmath={"contract"})
def variances(returns: Floats, theta: Floats, first: float) -> Floats:
    """h for each day and for the day after: h′ = ω + (α + γ·1[ε<0])·ε² + β·h."""
    mu, omega, alpha, beta, gamma = theta[MU], theta[OMEGA], theta[ALPHA], theta[BETA], theta[GAMMA]
    path = np.empty(len(returns) + 1)
    h = path[0] = first
    for t in range(len(returns)):
        e = returns[t] - mu
        h = path[t + 1] = omega + (alpha + gamma * (e < 0)) * e * e + beta * h
    return path


@kernel
def derivatives(
    returns: Floats, theta: Floats, work: Floats, gradient: Floats, hessian: Floats
) -> float:
    """The log-likelihood of returns of unit variance. Fills the last three arguments."""
    n = len(returns)
    mean_residual = _recursions(returns, theta, work)
    value, by_ee = _density(n, theta[TAIL], work)
    residual, by_h, by_eh = work[_E, :n], work[_BY_H, :n], work[_BY_EH, :n]
    by_hh, adjoint, scratch = work[_BY_HH, :n], work[_ADJOINT, :n], work[_SCRATCH, :n]

    # Σ (∂ ln f/∂h)·∂²h needs no recursion for ∂²h: its forcing terms are weighted by
    # λ(t) = ∂ ln f/∂h(t) + β·λ(t+1) instead. adjoint[t] is λ(t+1), and `carried` ends as λ(0).
    carried, beta = 0.0, theta[BETA]
    for t in range(n - 1, -1, -1):
        adjoint[t] = carried
        carried = by_h[t] + beta * carried
    for i in range(TAIL):
        slope = work[i, :n]
        gradient[i] = _dot(by_h, slope)
        for t in range(n):
            scratch[t] = by_hh[t] * slope[t]
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = _dot(scratch, work[j, :n])
        hessian[i, TAIL] = hessian[TAIL, i] = 0.0
    for i in range(TAIL):
        _add_both(hessian, i, BETA, _dot(adjoint, work[i, :n]))
        _add_both(hessian, i, MU, -_dot(by_eh, work[i, :n]))
    by_e, weights, weights_down, shocks, shocks_down = _mean_terms(
        work[_BY_E, :n], adjoint, residual
    )
    gradient[MU] -= by_e
    persistence = theta[ALPHA] + theta[GAMMA] / 2 + beta
    hessian[MU, MU] += by_ee + 2 * (
        theta[ALPHA] * weights + theta[GAMMA] * weights_down + persistence * carried
    )
    _add_both(hessian, MU, ALPHA, -2 * (shocks + carried * mean_residual))
    _add_both(hessian, MU, BETA, -2 * carried * mean_residual)
    _add_both(hessian, MU, GAMMA, -2 * shocks_down - carried * mean_residual)

    gradient[TAIL] = hessian[TAIL, TAIL] = 0.0
    if theta[TAIL] > 0:
        _tail_derivatives(n, 1 / theta[TAIL], work, gradient, hessian)
    return value


def daily_scores(returns: Floats, theta: Floats) -> tuple[float, Floats]:
    """The log-likelihood of returns of unit variance, and its gradient day by day."""
    work = np.empty((WORK_ROWS, len(returns)))
    value = derivatives(returns, theta, work, np.empty(6), np.empty((6, 6)))
    scores = np.zeros((len(returns), 6))
    scores[:, :TAIL] = (work[:TAIL] * work[_BY_H]).T
    scores[:, MU] -= work[_BY_E]
    if theta[TAIL] > 0:
        nu, squares = 1 / theta[TAIL], work[_E] ** 2
        shape = work[_WEIGHT] * squares / (nu - 2) - np.log1p(squares / (work[_H] * (nu - 2)))
        scores[:, TAIL] = -(nu**2) * (student_constant(nu)[1] + shape / 2)
    return value, scores


@kernel(fastmath={"contract"})
def _recursions(returns: Floats, theta: Floats, work: Floats) -> float:
    """Fill ε, h and ∂h/∂θ; return the mean of ε."""
    mu, omega, alpha, beta, gamma = theta[MU], theta[OMEGA], theta[ALPHA], theta[BETA], theta[GAMMA]
    n = len(returns)
    residual = work[_E, :n]
    for t in range(n):
        residual[t] = returns[t] - mu
    mean, square = total(residual) / n, _dot(residual, residual) / n
    persistence = alpha + gamma / 2 + beta
    h = omega + persistence * square
    by_mu, by_omega = -2 * persistence * mean, 1.0
    by_alpha, by_beta, by_gamma = square, square, square / 2
    for t in range(n):
        work[_H, t], work[MU, t], work[OMEGA, t] = h, by_mu, by_omega
        work[ALPHA, t], work[BETA, t], work[GAMMA, t] = by_alpha, by_beta, by_gamma
        e = residual[t]
        fall = (e - abs(e)) / 2  # min(ε, 0), with no branch to mispredict
        response = alpha * e + gamma * fall
        by_mu = beta * by_mu - 2 * response
        by_omega = beta * by_omega + 1
        by_alpha = beta * by_alpha + e * e
        by_beta = beta * by_beta + h
        by_gamma = beta * by_gamma + fall * e
        h = beta * h + (omega + response * e)
    return mean


@kernel(fastmath=_SUMS)
def _density(n: int, tail: float, work: Floats) -> tuple[float, float]:
    """Fill each day's derivatives in h and ε; return Σ ln f and Σ ∂² ln f/∂ε².

    All follow from w = (ν+1)/((ν−2)h + ε²), which is 1/h for the normal.
    """
    h, e, weight, scratch = work[_H, :n], work[_E, :n], work[_WEIGHT, :n], work[_SCRATCH, :n]
    by_h, by_e, by_hh, by_eh = work[_BY_H, :n], work[_BY_E, :n], work[_BY_HH, :n], work[_BY_EH, :n]
    narrowing, share = (1 - 2 * tail) / (1 + tail), tail / (1 + tail)
    by_ee = 0.0
    for t in range(n):
        weight[t] = 1 / (narrowing * h[t] + share * e[t] * e[t])
    for t in range(n):
        scratch[t] = 1 / h[t]
    for t in range(n):
        by_e[t] = -weight[t] * e[t]
        by_eh[t] = narrowing * weight[t] * weight[t] * e[t]
        by_ee += 2 * share * by_e[t] * by_e[t] - weight[t]
    for t in range(n):
        by_h[t] = -(by_e[t] * e[t] + 1) * scratch[t] / 2
    for t in range(n):
        by_hh[t] = -(by_eh[t] * e[t] / 2 + by_h[t]) * scratch[t]
    if tail > 0:
        nu = 1 / tail
        for t in range(n):
            scratch[t] = 1 + e[t] * e[t] * scratch[t] / (nu - 2)
        shape = n * student_constant(nu)[0] - (nu + 1) / 2 * _log_sum(scratch)
    else:
        shape = (_dot(by_e, e) - n * math.log(2 * math.pi)) / 2
    return shape - _log_sum(h) / 2, by_ee


@kernel(fastmath=_SUMS)
def _tail_derivatives(n: int, nu: float, work: Floats, gradient: Floats, hessian: Floats) -> None:
    h, e, weight, scratch = work[_H, :n], work[_E, :n], work[_WEIGHT, :n], work[_SCRATCH, :n]
    for t in range(n):
        scratch[t] = 1 + e[t] * e[t] / (h[t] * (nu - 2))
    logs = _log_sum(scratch)
    weighted = bent = by_mu = 0.0
    for t in range(n):
        weight_slope = (1 - weight[t] * h[t]) * weight[t] / (nu + 1)
        weighted += weight[t] * e[t] * e[t]
        bent += weight_slope * e[t] * e[t]
        by_mu += weight_slope * e[t]
        scratch[t] = weight_slope * e[t] * e[t] / (2 * h[t])
    _, slope, bend = student_constant(nu)
    by_nu = n * slope + (weighted / (nu - 2) - logs) / 2
    by_nu_nu = n * bend + (weighted / (nu + 1) + bent - weighted / (nu - 2)) / (2 * (nu - 2))
    gradient[TAIL] = -nu * nu * by_nu
    hessian[TAIL, TAIL] = nu * nu * nu * (nu * by_nu_nu + 2 * by_nu)
    for i in range(TAIL):
        cross = _dot(scratch, work[i, :n]) + (by_mu if i == MU else 0.0)
        hessian[i, TAIL] = hessian[TAIL, i] = -nu * nu * cross


@kernel(fastmath=_SUMS)
def _mean_terms(
    by_e: Floats, adjoint: Floats, residual: Floats
) -> tuple[float, float, float, float, float]:
    """Σ ∂ ln f/∂ε; then Σλ and Σλε, each over all days and over the days that fell."""
    weights_down = shocks_down = 0.0
    for t in range(len(residual)):
        down = adjoint[t] * (residual[t] < 0)
        weights_down += down
        shocks_down += down * residual[t]
    return total(by_e), total(adjoint), weights_down, _dot(adjoint, residual), shocks_down


@kernel(inline="always")
def _add_both(matrix: Floats, i: int, j: int, value: float) -> None:
    matrix[i, j] += value
    matrix[j, i] += value


@kernel(fastmath=_SUMS)
def total(values: Floats) -> float:
    result = 0.0
    for t in range(len(values)):
        result += values[t]
    return result


@kernel(fastmath=_SUMS)
def _dot(left: Floats, right: Floats) -> float:
    result = 0.0
    for t in range(len(left)):
        result += left[t] * right[t]
    return result


@kernel
def _log_sum(values: Floats) -> float:
    """Σ ln x, with one logarithm for 16 values. They lie within 1e±15, so no product overflows."""
    result = 0.0
    for start in range(0, len(values), 16):
        block, product = values[start : start + 16], 1.0
        for t in range(len(block)):
            product *= block[t]
        result += math.log(product)
    return result
