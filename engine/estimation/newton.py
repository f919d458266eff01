"""One Newton step under linear inequality constraints, for use from Python and from kernels."""

import math

import numpy as np

from engine.basics import Flags, Floats
from engine.compiler import kernel

ACTIVE = 1e-9  # a constraint with less slack than this binds


@kernel
def newton_step(
    gradient: Floats, curvature: Floats, rows: Floats, slack: Floats, step: Floats
) -> float:
    """Fill `step` with the d that maximises g'd − ½d'Bd subject to rows·d ≤ slack; return g'd.

    g'd is zero exactly where the Karush-Kuhn-Tucker conditions hold. It is NaN if B is not
    positive definite along the binding constraints.
    """
    size, count = len(gradient), len(slack)
    factor = np.empty((size, size))
    if not _cholesky(curvature, factor):
        # Curvature across a binding constraint does not matter, so it may be raised.
        stiff = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                stiff[i, j] = curvature[i, j]
        largest = 0.0
        for i in range(size):
            largest = max(largest, abs(curvature[i, i]))
        for c in range(count):
            if slack[c] < ACTIVE:
                for i in range(size):
                    for j in range(size):
                        stiff[i, j] += 100 * largest * rows[c, i] * rows[c, j]
        if not _cholesky(stiff, factor):
            return math.nan

    # With B = LL' and y = L'd, the task is to project L⁻¹g on a polyhedron.
    for i in range(size):
        step[i] = gradient[i]
    _solve_lower(factor, step)
    normals = np.empty((count, size))
    distances = np.empty(count)
    for c in range(count):
        for i in range(size):
            normals[c, i] = rows[c, i]
        _solve_lower(factor, normals[c])
        length = math.sqrt(_dot(normals[c], normals[c]))
        for i in range(size):
            normals[c, i] /= length
        distances[c] = slack[c] / length
    _project(step, normals, distances)
    _solve_upper(factor, step)
    return _dot(gradient, step)


@kernel
def _project(point: Floats, normals: Floats, distances: Floats) -> None:
    """Move `point` to the nearest y with normals·y ≤ distances.

    The multipliers solve a non-negative least-squares problem (Lawson and Hanson 1974).
    """
    count, size = normals.shape
    excess = np.empty(count)
    for c in range(count):
        excess[c] = _dot(normals[c], point) - distances[c]
    multipliers, trial = np.empty(count), np.empty(count)
    binding = np.empty(count, np.bool_)
    for c in range(count):
        multipliers[c], binding[c] = 0.0, False
    tolerance = 1e-13 * (1 + math.sqrt(_dot(point, point)))

    for _ in range(3 * count):
        worst, violation = -1, tolerance
        for c in range(count):
            over = _dot(normals[c], point) - distances[c]
            if not binding[c] and over > violation:
                worst, violation = c, over
        if worst < 0:
            return
        binding[worst] = True
        for _ in range(count):
            if not _multipliers(normals, excess, binding, trial):
                return
            share, released = 1.0, -1
            for c in range(count):
                if trial[c] < 0 and multipliers[c] < share * (multipliers[c] - trial[c]):
                    share, released = multipliers[c] / (multipliers[c] - trial[c]), c
            for c in range(count):
                change = share * (trial[c] - multipliers[c])
                multipliers[c] += change
                for i in range(size):
                    point[i] -= change * normals[c, i]
            if released < 0:
                break
            binding[released] = False


@kernel
def _multipliers(normals: Floats, excess: Floats, binding: Flags, out: Floats) -> bool:
    """The multipliers that put the point on every binding constraint; zero for the others."""
    count = len(excess)
    gram, factor = np.empty((count, count)), np.empty((count, count))
    for a in range(count):
        out[a] = excess[a] if binding[a] else 0.0
        for b in range(a):
            gram[a, b] = _dot(normals[a], normals[b]) if binding[a] and binding[b] else 0.0
        gram[a, a] = 1 + 1e-14  # the ridge lets redundant constraints meet at a corner
    if not _cholesky(gram, factor):
        return False
    _solve_lower(factor, out)
    _solve_upper(factor, out)
    return True


@kernel
def _cholesky(matrix: Floats, factor: Floats) -> bool:
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            elif rest > 0:
                factor[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@kernel
def _solve_lower(factor: Floats, vector: Floats) -> None:
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def _solve_upper(factor: Floats, vector: Floats) -> None:
    for i in range(len(vector) - 1, -1, -1):
        for k in range(i + 1, len(vector)):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
