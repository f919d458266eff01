"""Forecasts of the MEMs: their moments by recursion, by quadrature or by simulation.

In regime j, μ(t+1) = ω + β·μ(t) + Σ lags[k]·x(t−k) + γ·D(t)·x(t). The origin's D is known; later
ones are fair coins, independent of ε. The kernels that take a `Smooth` serve the smooth transition.
"""

import math

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.models.mem.kernels import Smooth, blend, fill_transitions

# The columns of `dynamics[regime]`; the weights of x(t), x(t−1)... follow from LAGS on.
OMEGA, BETA, GAMMA, SHAPE, LAGS = range(5)


@kernel(fastmath={"contract", "reassoc"})
def _mix(transitions: Floats, moments: Floats, mixed: Floats) -> None:
    """mixed[j] = Σ transitions[i, j]·moments[i], in flat loops that the compiler vectorises."""
    count = len(transitions)
    source, target = moments.reshape(count, -1), mixed.reshape(count, -1)
    for j in range(count):
        first, second = transitions[0, j], transitions[1, j]
        for a in range(source.shape[1]):
            target[j, a] = first * source[0, a] + second * source[1, a]
        for i in range(2, count):
            chance = transitions[i, j]
            for a in range(source.shape[1]):
                target[j, a] += chance * source[i, a]


@kernel(fastmath={"contract", "reassoc"})
def expect(
    dynamics: Floats,
    logits: Floats,
    slopes: Floats,
    drivers: Floats,
    filtered: Floats,
    means: Floats,
    recent: Floats,
    falls: Floats,
    out: Floats,
) -> None:
    """Fill out[origin, step] with E x, E x² and the regimes' probabilities.

    Carries E[u·u'·1(regime j)] forward for u = (1, μ, the recent x), as for any Markov jump
    linear system. The recent x sit in a ring, so that a step writes only two rows and columns.
    """
    count, depth = len(dynamics), recent.shape[1]
    size = depth + 2
    moments, mixed = np.empty((count, size, size)), np.empty((count, size, size))
    state, weights, cross = np.empty(size), np.empty(size), np.empty(size)
    transitions = np.empty((count, count))
    for origin in range(len(out)):
        state[0] = 1.0
        for k in range(depth):
            state[2 + k] = recent[origin, k]
        for j in range(count):
            state[1] = means[origin, j]
            for a in range(size):
                for b in range(size):
                    moments[j, a, b] = filtered[origin, j] * state[a] * state[b]
        newest = 0
        for step in range(out.shape[1]):
            if step == 0 or drivers[origin, step] != drivers[origin, step - 1]:
                fill_transitions(logits, slopes, drivers[origin, step], transitions)
            if count == 1:
                moments, mixed = mixed, moments
            else:
                _mix(transitions, moments, mixed)
            fall = falls[origin] if step == 0 else 0.5
            today = 2 + newest
            tomorrow = 2 + (newest - 1) % depth
            for j in range(count):
                weights[0], weights[1] = dynamics[j, OMEGA], dynamics[j, BETA]
                for k in range(depth):
                    place = today + k if today + k < size else today + k - depth
                    weights[place] = dynamics[j, LAGS + k]
                weights[today] += fall * dynamics[j, GAMMA]
                square = fall * (1 - fall) * dynamics[j, GAMMA] ** 2 * mixed[j, today, today]
                for a in range(size):
                    total = 0.0
                    for b in range(size):
                        total += mixed[j, a, b] * weights[b]
                    cross[a] = total
                    square += total * weights[a]
                cross[1] = cross[tomorrow] = square
                for a in range(size):
                    mixed[j, 1, a] = mixed[j, a, 1] = cross[a]
                    mixed[j, tomorrow, a] = mixed[j, a, tomorrow] = cross[a]
                mixed[j, tomorrow, tomorrow] = square * (1 + 1 / dynamics[j, SHAPE])
                out[origin, step, 0] += cross[0]
                out[origin, step, 1] += mixed[j, tomorrow, tomorrow]
                out[origin, step, 2 + j] = mixed[j, 0, 0]
            moments, mixed = mixed, moments
            newest = tomorrow - 2


@kernel(fastmath={"contract", "reassoc"})
def simulate(
    dynamics: Floats,
    logits: Floats,
    slopes: Floats,
    drivers: Floats,
    filtered: Floats,
    means: Floats,
    recent: Floats,
    falls: Floats,
    out: Floats,
    uniforms: Floats,
    errors: Floats,
) -> None:
    """Add each draw's μ, μ²·E ε² and regime to out[origin, step].

    `uniforms[step, draw]` choose the regime and the sign; step 0's sign is known, so its second
    uniform chooses the origin's regime. `errors[step, draw, regime]` are the ε.
    """
    count, depth = len(dynamics), recent.shape[1]
    steps, draws = uniforms.shape[:2]
    transitions = np.empty((count, count))
    regime, mu = np.empty(draws, np.int64), np.empty(draws)
    x = np.empty((draws, steps + depth))  # the newest first
    for origin in range(len(out)):
        for draw in range(draws):
            j, left = 0, uniforms[0, draw, 1]
            while j < count - 1 and left >= filtered[origin, j]:
                left -= filtered[origin, j]
                j += 1
            regime[draw], mu[draw] = j, means[origin, j]
            for k in range(depth):
                x[draw, steps + k] = recent[origin, k]
        for step in range(steps):
            fill_transitions(logits, slopes, drivers[origin, step], transitions)
            today = steps - step
            for draw in range(draws):
                j, left = 0, uniforms[step, draw, 0]
                while j < count - 1 and left >= transitions[regime[draw], j]:
                    left -= transitions[regime[draw], j]
                    j += 1
                fall = falls[origin] if step == 0 else 1.0 * (uniforms[step, draw, 1] < 0.5)
                mean = dynamics[j, OMEGA] + dynamics[j, BETA] * mu[draw]
                mean += dynamics[j, GAMMA] * fall * x[draw, today]
                for k in range(depth):
                    mean += dynamics[j, LAGS + k] * x[draw, today + k]
                regime[draw], mu[draw] = j, mean
                x[draw, today - 1] = mean * errors[step, draw, j]
                out[origin, step, 0] += mean
                out[origin, step, 1] += mean * mean * (1 + 1 / dynamics[j, SHAPE])
                out[origin, step, 2 + j] += 1


@kernel
def expect_driven(p: Smooth, first: Floats, drivers: Floats, out: Floats) -> None:
    """Fill out[origin, step ≥ 1] with E μ, E μ² and F, along a known path of ξ."""
    for origin in range(len(first)):
        mean, square = first[origin], first[origin] ** 2
        for step in range(1, out.shape[1]):
            high, alpha, beta = blend(p, drivers[origin, step])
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
            high, alpha, beta = blend(p, x)
            expected[row] += chances[node] * high
            for fall in range(2):
                mu = p.omega + (alpha + p.gamma * fall) * x + beta * grid[row]
                first, a, b, c = _stencil(grid, mu)
                matrix[row, first] += chances[node] / 2 * a
                matrix[row, first + 1] += chances[node] / 2 * b
                matrix[row, first + 2] += chances[node] / 2 * c
    return matrix, expected


@kernel
def simulate_smooth(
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
                high, alpha, beta = blend(p, drivers[origin, step] if len(drivers) else x)
                fall = uniforms[step, draw, 0] < 0.5
                mu[draw] = p.omega + (alpha + p.gamma * fall) * x + beta * mu[draw]
                out[origin, step, 0] += mu[draw]
                out[origin, step, 1] += mu[draw] ** 2
                out[origin, step, 2] += high
