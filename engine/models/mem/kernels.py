"""Hamilton's (1989) filter and smoother, and the MEM likelihood that Kim's (1994) collapse gives.

With one regime the filter is the plain MEM recursion, so every linear MEM shares it.
The smooth-transition AMEM has a recursion of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel

# A regime's probability stays above zero, so that the filter can always return to it.
_LEAST_PROBABILITY = 1e-200


@kernel(inline="always")
def fill_transitions(logits: Floats, slopes: Floats, driver: float, out: Floats) -> None:
    """out[i, j] ∝ exp(logits[i, j] + slopes[i, j]·driver), each row summing to one."""
    count = len(logits)
    for i in range(count):
        top, total = -math.inf, 0.0
        for j in range(count):
            top = max(top, logits[i, j] + slopes[i, j] * driver)
        for j in range(count):
            out[i, j] = math.exp(max(logits[i, j] + slopes[i, j] * driver - top, -200.0))
            total += out[i, j]
        for j in range(count):
            out[i, j] /= total


@kernel(inline="always")
def hamilton_step(
    before: Floats, transitions: Floats, log_density: Floats, after: Floats, came_from: Floats
) -> float:
    """Take in one day, and return its log-likelihood.

    `log_density[i, j]` is the day's if yesterday's regime was i and today's is j. Fills
    `after[j]` = P(today j) and `came_from[i, j]` = P(yesterday i | today j), given the day.
    """
    count = len(before)
    highest, likelihood = -math.inf, 0.0
    for i in range(count):
        for j in range(count):
            highest = max(highest, log_density[i, j])
    for j in range(count):
        total = 0.0
        for i in range(count):
            density = math.exp(max(log_density[i, j] - highest, -600.0))
            came_from[i, j] = max(before[i] * transitions[i, j] * density, 1e-305)
            total += came_from[i, j]
        for i in range(count):
            came_from[i, j] /= total
        after[j] = total
        likelihood += total
    for j in range(count):
        after[j] = max(after[j] / likelihood, _LEAST_PROBABILITY)
    return highest + math.log(likelihood)


@kernel
def smooth(last: Floats, came_from: Floats) -> Floats:
    """P(regime | all days) for each day, from the last day's filtered probabilities."""
    days, count = len(came_from), len(last)
    smoothed = np.zeros((days, count))
    for j in range(count):
        smoothed[days - 1, j] = last[j]
    for day in range(days - 1, 0, -1):
        for i in range(count):
            for j in range(count):
                smoothed[day - 1, i] += came_from[day, i, j] * smoothed[day, j]
    return smoothed


@kernel(fastmath={"contract", "arcp"})
def filter_mem(
    x: Floats,
    regressors: Floats,
    driver: Floats,
    first_mean: float,
    coefficients: Floats,
    shapes: Floats,
    digammas: Floats,
    logits: Floats,
    slopes: Floats,
    slots: Ints,
    scores: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood of x = μ·ε, ε ~ Gamma(a, 1/a), from equally likely regimes.

    In regime j, μ = coefficients[j]·(the day's regressors, yesterday's μ); the first day's μ is
    `first_mean`, if that is positive. Also returns the filtered probabilities and collapsed means
    (row 0 precedes the first day), `came_from`, and the generalised residuals.

    Fills `scores[day, parameter]`, unless it has no column. `slots[j]` gives the column, or −1,
    of each of regime j's coefficients, then its log shape, its logits and its slopes.
    """
    days, known = regressors.shape
    count, size = len(shapes), scores.shape[1]
    shape_slot, logit_slot, slope_slot = known + 1, known + 2, known + 2 + count
    filtered, means = np.empty((days + 1, count)), np.zeros((days + 1, count))
    origins, residuals = np.empty((days, count, count)), np.empty(days)
    transitions, came_from = np.empty((count, count)), np.empty((count, count))
    mu, fit, log_density = (
        np.empty((count, count)),
        np.empty((count, count)),
        np.empty((count, count)),
    )
    before, after = np.empty(count), np.empty(count)
    constant, d_constant = np.empty(count), np.empty(count)
    # Derivatives of each regime's log probability and collapsed mean: yesterday's, today's.
    d_log, d_mean = np.zeros((count, size)), np.zeros((count, size))
    new_log, new_mean = np.zeros((count, size)), np.zeros((count, size))
    for j in range(count):
        before[j] = filtered[0, j] = 1 / count
        constant[j] = shapes[j] * math.log(shapes[j]) - math.lgamma(shapes[j])
        d_constant[j] = math.log(shapes[j]) + 1 - digammas[j]

    total = 0.0
    for day in range(days):
        if day == 0 or driver[day] != driver[day - 1]:
            fill_transitions(logits, slopes, driver[day], transitions)
        given = day == 0 and first_mean > 0
        residual = 0.0
        for j in range(count):
            base = 0.0
            for k in range(known):
                base += coefficients[j, k] * regressors[day, k]
            for i in range(count):
                mu[i, j] = first_mean if given else base + coefficients[j, known] * means[day, i]
                error = x[day] / mu[i, j]
                same = i > 0 and mu[i, j] == mu[i - 1, j]
                fit[i, j] = fit[i - 1, j] if same else math.log(error) - error
                log_density[i, j] = constant[j] + shapes[j] * fit[i, j]
                residual += before[i] * transitions[i, j] * error
        total += hamilton_step(before, transitions, log_density, after, came_from)
        total -= math.log(x[day])
        residuals[day] = residual
        for j in range(count):
            before[j] = filtered[day + 1, j] = after[j]
            for i in range(count):
                origins[day, i, j] = came_from[i, j]
                means[day + 1, j] += came_from[i, j] * mu[i, j]
        if size == 0:
            continue

        for j in range(count):
            for p in range(size):
                new_log[j, p] = new_mean[j, p] = 0.0
            for i in range(count):
                # How the pair's log weight, and its μ, move the regime's probability and mean.
                weight = came_from[i, j]
                spread = weight * (mu[i, j] - means[day + 1, j])
                pull = shapes[j] * (x[day] - mu[i, j]) / (mu[i, j] * mu[i, j])
                to_log = 0.0 if given else weight * pull
                to_mean = 0.0 if given else weight + spread * pull
                carried_log = to_log * coefficients[j, known]
                carried_mean = to_mean * coefficients[j, known]
                for p in range(size):
                    new_log[j, p] += weight * d_log[i, p] + carried_log * d_mean[i, p]
                    new_mean[j, p] += spread * d_log[i, p] + carried_mean * d_mean[i, p]
                for k in range(slots.shape[1]):
                    slot = slots[j if k < logit_slot else i, k]
                    if slot < 0:
                        continue
                    if k < shape_slot:
                        value = regressors[day, k] if k < known else means[day, i]
                        new_log[j, slot] += to_log * value
                        new_mean[j, slot] += to_mean * value
                        continue
                    if k == shape_slot:
                        value = shapes[j] * (d_constant[j] + fit[i, j])
                    elif k < slope_slot:
                        value = (k - logit_slot == j) - transitions[i, k - logit_slot]
                    else:
                        value = (k - slope_slot == j) - transitions[i, k - slope_slot]
                        value *= driver[day]
                    new_log[j, slot] += weight * value
                    new_mean[j, slot] += spread * value
        for p in range(size):
            score = 0.0
            for j in range(count):
                score += after[j] * new_log[j, p]
            scores[day, p] = score
        for j in range(count):
            for p in range(size):
                d_log[j, p] = new_log[j, p] - scores[day, p]
                d_mean[j, p] = new_mean[j, p]
    return total, filtered, means, origins, residuals


class Smooth(NamedTuple):
    """μ(t+1) = ω + (α + γ·D(t))·x(t) + β·μ(t), where α and β move from their low to their high
    values with F = 1/(1 + exp(−g·(ξ(t) − c))) (Gallo and Otranto 2015, 3.8)."""

    omega: float
    alpha_low: float
    beta_low: float
    alpha_high: float
    beta_high: float
    gamma: float
    shape: float
    slope: float
    location: float


@kernel(inline="always")
def blend(p: Smooth, driver: float) -> tuple[float, float, float]:
    """F, α and β."""
    high = 1 / (1 + math.exp(min(-p.slope * (driver - p.location), 700.0)))
    alpha = p.alpha_low + high * (p.alpha_high - p.alpha_low)
    return high, alpha, p.beta_low + high * (p.beta_high - p.beta_low)


@kernel
def recurse(
    p: Smooth, x: Floats, falls: Floats, driver: Floats, first_mean: float
) -> tuple[Floats, Floats, Floats]:
    """μ and F for each day and the day after the last, and μ's derivatives by `p`."""
    days = len(x)
    mu, weights, slopes = np.empty(days + 1), np.empty(days + 1), np.zeros((days + 1, 9))
    mu[0], weights[0] = first_mean, blend(p, driver[0])[0]
    for day in range(days):
        high, alpha, beta = blend(p, driver[day])
        weights[day + 1] = high
        mu[day + 1] = p.omega + (alpha + p.gamma * falls[day]) * x[day] + beta * mu[day]
        gap = (p.alpha_high - p.alpha_low) * x[day] + (p.beta_high - p.beta_low) * mu[day]
        turn = gap * high * (1 - high)
        direct = (
            1.0,
            (1 - high) * x[day],
            (1 - high) * mu[day],
            high * x[day],
            high * mu[day],
            falls[day] * x[day],
            0.0,
            turn * (driver[day] - p.location),
            -turn * p.slope,
        )
        for k in range(9):
            slopes[day + 1, k] = direct[k] + beta * slopes[day, k]
    return mu, weights, slopes
