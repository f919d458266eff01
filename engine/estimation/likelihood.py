"""Maximum likelihood under bounds and linear constraints, for every model that needs it.

    def likelihood(theta):          # the log-likelihood, and its gradient day by day
        return total, scores        # scores[day, parameter]; total is -inf or NaN if undefined

    region = Region(lower, upper, matrix, limits)               # matrix·θ ≤ limits
    best = maximize(likelihood, [start, other_start], region, progress=progress)
    errors = standard_errors(covariance(likelihood, best.theta, region).sandwich, jacobian)

Scale the data so that the parameters are of order one (0.01 to 100), and the fit will not depend
on units. Keep bounds a little inside the points where the likelihood is undefined: the search does
land on them.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.basics import Floats, InputError, Progress, finite, no_progress, portion
from engine.estimation.newton import newton_step
from engine.estimation.region import Region

Likelihood = Callable[[Floats], tuple[float, Floats]]

# A step's gain g'd is about its squared length in standard errors, whatever the units.
_CONVERGED_GAIN = 1e-6
# Less information than this is none; products and inverses of it would leave the floats' range.
_LEAST_INFORMATION = 1e-100


@dataclass(frozen=True)
class Maximum:
    theta: Floats
    log_likelihood: float
    converged: bool  # the Karush-Kuhn-Tucker conditions hold, to 0.001 standard errors


@dataclass(frozen=True)
class Covariance:
    """Covariances of θ given the binding constraints; None where the Hessian is singular."""

    hessian: Floats | None
    sandwich: Floats | None  # robust to a wrong density (Bollerslev and Wooldridge 1992)


def maximize(
    likelihood: Likelihood,
    starts: Sequence[ArrayLike],
    region: Region,
    *,
    progress: Progress = no_progress,
    max_iterations: int = 300,
    tolerance: float = 1e-10,
) -> Maximum:
    """Climb from each start, moved into the region if need be, and return the highest point.

    Each step solves a quadratic programme, so bounds are met exactly. The curvature starts as the
    scores' outer product, learns by BFGS, and is reset to the Hessian where progress stalls. The
    search ends when a step would gain under `tolerance` in log-likelihood, when not even the
    Hessian's step helps, or at `max_iterations`.
    """
    results = []
    for index, start in enumerate(starts):
        point = _Point.at(likelihood, region.nearest(np.array(start, np.float64)))
        if point is not None:
            search = _Search(likelihood, region, portion(progress, index, len(starts)), tolerance)
            top, gain = search.climb(point, max_iterations)
            results.append(Maximum(top.theta, top.value, bool(gain < _CONVERGED_GAIN)))
    if not results:
        raise InputError(
            "The model's likelihood is not finite on these days. Check the data for extreme "
            "values, or choose another model."
        )
    return max(results, key=lambda result: result.log_likelihood + 1e-6 * result.converged)


def maximize_from(
    likelihood: Likelihood,
    warm: Floats | None,
    starts: Callable[[], Sequence[ArrayLike]],
    region: Region,
    progress: Progress,
) -> Maximum:
    """Climb from an earlier estimate; from `starts()` if there is none, or if that climb fails."""
    if warm is not None:
        with suppress(InputError):  # new days may be impossible under the old parameters
            if (best := maximize(likelihood, [warm], region, progress=progress)).converged:
                return best
    return maximize(likelihood, starts(), region, progress=progress)


def covariance(likelihood: Likelihood, theta: Floats, region: Region) -> Covariance:
    """H⁻¹ and H⁻¹(S'S)H⁻¹ in the directions that the binding constraints leave free."""
    point = _Point.at(likelihood, theta)
    if point is None:
        return Covariance(None, None)
    binding = region.binding(theta)
    values, vectors = np.linalg.eigh(binding.T @ binding)
    free = vectors[:, values < 1e-10]
    free[np.abs(free) < 1e-10] = 0
    information = free.T @ _information(likelihood, point, region, central=True) @ free
    if not (information.size and np.all(np.diag(information) > _LEAST_INFORMATION)):
        return Covariance(None, None)
    sizes = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    if not np.linalg.eigvalsh(information / sizes)[0] > 1e-9:
        return Covariance(None, None)
    inverse = free @ (np.linalg.inv(information / sizes) / sizes) @ free.T
    return Covariance(inverse, inverse @ point.outer_product() @ inverse)


def standard_errors(matrix: Floats | None, jacobian: Floats) -> list[float | None]:
    """The errors of reported parameters φ(θ), given ∂φ/∂θ (the identity for θ itself).

    None where there is no covariance, and for a parameter that a constraint holds fixed.
    """
    if matrix is None:
        return [None] * len(jacobian)
    variances = np.sum(jacobian @ matrix * jacobian, axis=1)
    rounding = 1e-12 * (jacobian**2 @ np.diag(matrix))
    return [
        finite(math.sqrt(variance)) if variance > max(floor, 0) else None
        for variance, floor in zip(variances, rounding, strict=True)
    ]


@dataclass(frozen=True)
class _Point:
    theta: Floats
    value: float
    scores: Floats
    gradient: Floats

    @classmethod
    def at(cls, likelihood: Likelihood, theta: Floats) -> "_Point | None":
        with np.errstate(all="ignore"):
            value, scores = likelihood(theta)
            gradient = np.ones(len(scores)) @ scores
        defined = math.isfinite(value) and np.all(np.abs(gradient) < 1e100)
        # A copy, since a likelihood may reuse its buffer.
        return cls(theta, float(value), scores.copy(), gradient) if defined else None

    def outer_product(self) -> Floats:
        return self.scores.T @ self.scores

    def sizes(self) -> Floats:
        return np.maximum(np.abs(self.theta), 1.0)


@dataclass(frozen=True)
class _Search:
    likelihood: Likelihood
    region: Region
    progress: Progress
    tolerance: float

    def climb(self, point: _Point, iterations: int) -> tuple[_Point, float]:
        """The last point, and the gain still to be had there."""
        curvature, exact, age = point.outer_product(), False, 0
        for iteration in range(iterations):
            self.progress(iteration / (iteration + 20))
            step, gain = self._step(point, curvature)
            if gain < self.tolerance:
                # BFGS can overstate the curvature, so it does not have the last word.
                if not exact:
                    gain = self._step(point, point.outer_product())[1]
                if gain < 10 * self.tolerance:
                    return point, gain
                moved = None
            else:
                moved = self._line_search(point, step, gain)
            if moved is None and exact:
                return point, gain
            age += 1
            if moved is None or age > 10 + 2 * len(step):
                point = moved or point
                curvature, exact, age = self._hessian(point), True, 0
            else:
                curvature, exact, point = _bfgs(curvature, point, moved), False, moved
        return point, self._step(point, point.outer_product())[1]

    def _step(self, point: _Point, curvature: Floats) -> tuple[Floats, float]:
        # The ridge keeps the step finite along a parameter that the data do not identify.
        ridge = np.diag(1e-10 * np.diag(curvature) + 1e-6 / point.sizes() ** 2)
        slack = np.maximum(self.region.slack(point.theta), 0)
        step = np.zeros(len(point.theta))
        gain = newton_step(point.gradient, curvature + ridge, self.region.rows, slack, step)
        return step, abs(gain)

    def _line_search(self, point: _Point, step: Floats, gain: float) -> _Point | None:
        if not math.isfinite(gain):
            return None
        length = 1 / max(1.0, float(np.max(np.abs(step) / point.sizes())) / 2)
        rounding = 1e-13 * abs(point.value)
        for _ in range(25):
            moved = _Point.at(self.likelihood, self.region.nearest(point.theta + length * step))
            rise = -math.inf if moved is None else moved.value - point.value
            if rise >= 1e-4 * length * gain - (rounding if gain < _CONVERGED_GAIN else 0):
                return moved
            # The top of the parabola through what is known, within limits.
            length *= min(0.5, max(0.1, 0.5 * length * gain / (length * gain - rise)))
        return None

    def _hessian(self, point: _Point) -> Floats:
        """Minus the Hessian, with its eigenvalues made positive. Parameters on a bound are
        uncoupled first, since they would bend the step of the free ones."""
        information = _information(self.likelihood, point, self.region, central=False)
        free = ~self.region.on_bound(point.theta)
        information *= np.outer(free, free) | np.eye(len(free), dtype=np.bool_)
        sizes = np.sqrt(np.abs(np.diag(information)) + 1e-6 / point.sizes() ** 2)
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        vectors *= sizes[:, None]
        positive: Floats = vectors * np.abs(values) @ vectors.T
        return positive


def _bfgs(curvature: Floats, before: _Point, after: _Point) -> Floats:
    """The BFGS update, damped to stay positive definite (Powell 1978)."""
    step, change = after.theta - before.theta, before.gradient - after.gradient
    expected = curvature @ step
    along, observed = float(step @ expected), float(step @ change)
    if not along > 0:
        return curvature
    if observed < 0.2 * along:
        weight = 0.8 * along / (along - observed)
        change, observed = weight * change + (1 - weight) * expected, 0.2 * along
    return curvature + np.outer(change, change) / observed - np.outer(expected, expected) / along


def _information(likelihood: Likelihood, point: _Point, region: Region, *, central: bool) -> Floats:
    """Minus the Hessian, by differences of the analytic gradient that stay inside the bounds."""
    information = point.outer_product()  # stands in for a column that cannot be differenced
    errors = 1 / np.sqrt(np.diag(information) + 1 / point.sizes() ** 2)
    for index, shift in enumerate(np.diag((1e-4 if central else 1e-5) * errors)):
        sides = [point.theta + shift, point.theta - shift]
        sides = [theta for theta in sides if region.lower[index] <= theta[index]]
        sides = [theta for theta in sides if theta[index] <= region.upper[index]]
        sides = [theta for theta in sides if region.contains(theta)] or sides
        found = [_Point.at(likelihood, theta) for theta in sides[: 2 if central else 1]]
        ends = [*filter(None, found), point]
        if len(ends) > 1:
            distance = ends[0].theta[index] - ends[1].theta[index]
            information[index] = (ends[1].gradient - ends[0].gradient) / distance
    return (information + information.T) / 2
