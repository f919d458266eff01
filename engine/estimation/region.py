"""The parameters that a model allows."""

import numpy as np
from numpy.typing import ArrayLike

from engine.basics import Flags, Floats
from engine.estimation.newton import ACTIVE, newton_step


class Region:
    """lower ≤ θ ≤ upper and matrix·θ ≤ limits. A bound may be infinite.

    `rows`·θ ≤ `limits` holds all of them, the finite bounds included.
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, matrix: ArrayLike = (), limits: ArrayLike = ()
    ) -> None:
        self.lower: Floats = np.array(lower, np.float64)
        self.upper: Floats = np.array(upper, np.float64)
        axes = np.eye(len(self.lower))
        rows = np.vstack([-axes, axes, np.array(matrix, np.float64).reshape(-1, len(axes))])
        sides = np.concatenate([-self.lower, self.upper, np.array(limits, np.float64)])
        self.rows: Floats = rows[np.isfinite(sides)]
        self.limits: Floats = sides[np.isfinite(sides)]

    def slack(self, theta: Floats) -> Floats:
        return self.limits - self.rows @ theta

    def contains(self, theta: Floats) -> bool:
        return bool(np.all(self.slack(theta) >= -ACTIVE))

    def binding(self, theta: Floats) -> Floats:
        """The rows of the constraints that hold with equality."""
        return self.rows[self.slack(theta) < ACTIVE]

    def on_bound(self, theta: Floats) -> Flags:
        return (theta - self.lower < ACTIVE) | (self.upper - theta < ACTIVE)

    def snapped(self, theta: Floats) -> Floats:
        """θ with each parameter that is beyond a bound, or a rounding error from it, put on it."""
        theta = np.where(theta - self.lower < 1e-12, self.lower, theta)
        return np.where(self.upper - theta < 1e-12, self.upper, theta)

    def nearest(self, theta: Floats) -> Floats:
        """The allowed point closest to θ."""
        size = len(theta)
        step = np.empty(size)
        newton_step(np.zeros(size), np.eye(size), self.rows, self.slack(theta), step)
        return self.snapped(theta + step)
