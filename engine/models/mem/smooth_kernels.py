"""The smooth-transition AMEM's recursion: its likelihood, and its forecasts.

μ(t+1) = ω + (α + γ·D(t))·x(t) + β·μ(t), where α and β move from their low to their high values
with F = 1/(1 + exp(−g·(ξ(t) − c))) (Gallo and Otranto 2015, 3.8).
"""

import math
from typing import NamedTuple

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel


class Smooth(NamedTuple):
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
def _blend(p: Smooth, driver: float) -> tuple[float, float, float]:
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
    mu[0], weights[0] = first_mean, _blend(p, driver[0])[0]
    for day in range(days):
        high, alpha, beta = _blend(p, driver[day])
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


@kernel
def expect_driven(p: Smooth, first: Floats, drivers: Floats, out: Floats) -> None:
    """Fill out[origin, step ≥ 1] with E μ, E μ² and F, along a known path of ξ."""
    for origin in range(len(first)):
        mean, square = first[origin], first[origin] ** 2
        for step in range(1, out.shape[1]):
            high, alpha, beta = _blend(p, drivers[origin, step])
            news = alpha + p.gamma / 2
            noise = news**2 / p.shape + (1 + 1 / p.shape) * p.gamma**2 / 4
            persistence = news + beta
            square *= persistence**2 + noise
            square += p.omega * (p.omega + 2 * persistence * mean)
            mean = p.omega + persistence * mean
            out[origin, step, 0], out[origin, step, 1], out[origin, step, 2] = mean, square, high


@kernel(inline="always")
def _stencil(grid: Floats, value: float) -> tuple[int, float, float, float]:
    """The first of three near points of a geometric grid, and weights exact for 1, μ and μ²."""
    value = min(max(value, grid[0]), grid[-1])
    nearest = round(math.log(value / grid[0]) / math.log(grid[1] / grid[0]))
    first = min(max(nearest - 1, 0), len(grid) - 3)
    a, b, c = grid[first], grid[first + 1], grid[first + 2]
    at_a = (value - b) * (value - c) / ((a - b) * (a - c))
    at_c = (value - a) * (value - b) / ((c - a) * (c - b))
    return first, at_a, 1 - at_a - at_c, at_c


@kernel
def interpolation(grid: Floats, values: Floats) -> Floats:
    """The matrix that carries a function on the grid to `values`."""
    matrix = np.zeros((len(values), len(grid)))
    for row in range(len(values)):
        first, a, b, c = _stencil(grid, values[row])
        matrix[row, first], matrix[row, first + 1], matrix[row, first + 2] = a, b, c
    return matrix


@kernel
def one_day_operator(
    p: Smooth, grid: Floats, errors: Floats, chances: Floats
) -> tuple[Floats, Floats]:
    """Where ξ is x itself: the matrix f ↦ E[f(next μ) | μ] on the grid, and E[F | μ]."""
    matrix, expected = np.zeros((len(grid), len(grid))), np.zeros(len(grid))
    for row in range(len(grid)):
        for node in range(len(errors)):
            x = grid[row] * errors[node]
            high, alpha, beta = _blend(p, x)
            expected[row] += chances[node] * high
            for fall in range(2):
                mu = p.omega + (alpha + p.gamma * fall) * x + beta * grid[row]
                first, a, b, c = _stencil(grid, mu)
                matrix[row, first] += chances[node] / 2 * a
                matrix[row, first + 1] += chances[node] / 2 * b
                matrix[row, first + 2] += chances[node] / 2 * c
    return matrix, expected


@kernel
def simulate(
    p: Smooth, first: Floats, drivers: Floats, uniforms: Floats, errors: Floats, out: Floats
) -> None:
    """Add each draw's μ, μ² and F to out[origin, step ≥ 1]. With no `drivers`, ξ is x."""
    draws = errors.shape[1]
    mu = np.empty(draws)
    for origin in range(len(first)):
        mu[:] = first[origin]
        for step in range(1, out.shape[1]):
            for draw in range(draws):
                x = mu[draw] * errors[step, draw, 0]
                high, alpha, beta = _blend(p, drivers[origin, step] if len(drivers) else x)
                fall = uniforms[step, draw, 0] < 0.5
                mu[draw] = p.omega + (alpha + p.gamma * fall) * x + beta * mu[draw]
                out[origin, step, 0] += mu[draw]
                out[origin, step, 1] += mu[draw] ** 2
                out[origin, step, 2] += high
