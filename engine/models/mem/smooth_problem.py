"""The smooth-transition AMEM's likelihood as the optimiser sees it."""

import math

import numpy as np

from engine.basics import Floats
from engine.estimation.likelihood import maximize
from engine.estimation.region import Region
from engine.models.likelihood import Estimates, Problem
from engine.models.mem.kernels import Smooth, recurse
from engine.models.mem.model import ASYMMETRIC, StAmemModel
from engine.models.mem.problem import MemProblem
from engine.models.mem.shared import (
    LEAST_OMEGA,
    LOG_SHAPE_BOUNDS,
    MAX_PERSISTENCE,
    START_DAYS,
    Covariate,
    falls,
    volatility,
)
from engine.sample import Sample

# The name and regime of each field of `Smooth`.
_NAMES = (
    ("omega", None),
    ("alpha", 0),
    ("beta", 0),
    ("alpha", 1),
    ("beta", 1),
    ("gamma", None),
    ("shape", None),
    ("transition_slope", None),
    ("transition_location", None),
)
_SLOPE_BOUNDS = (0.25, 25.0)  # for one standard deviation of the driver
_LOCATION_QUANTILES = (0.05, 0.95)


class SmoothProblem(Problem):
    """θ is `Smooth` for x of mean one and a standardised driver, with shape and slope in logs."""

    def __init__(self, days: Sample, covariate: str | None) -> None:
        x = volatility(days)
        self.days, self.scale = days, float(np.mean(x))
        self.x, self.falls = x / self.scale, falls(days)
        self.log_x, self.first_mean = np.log(self.x), float(np.mean(self.x[:START_DAYS]))
        self.covariate = None if covariate is None else Covariate.fitted(covariate, days)
        driver = x if covariate is None else days.column(covariate)
        self.centre, self.spread = float(np.mean(driver)), float(np.std(driver)) or 1.0
        self.driver = (driver - self.centre) / self.spread

        low, high = np.quantile(self.driver, _LOCATION_QUANTILES)
        slopes = np.log(_SLOPE_BOUNDS)
        lower = [LEAST_OMEGA, 0, 0, 0, 0, -np.inf, LOG_SHAPE_BOUNDS[0], slopes[0], low]
        upper = [np.inf] * 6 + [LOG_SHAPE_BOUNDS[1], slopes[1], high]
        axes, rows, self.constraints = np.eye(len(lower)), [], []
        for regime, (alpha, beta) in enumerate([axes[1:3], axes[3:5]]):
            rows += [alpha + beta + axes[5] / 2, -alpha - axes[5]]
            self.constraints += [f"the persistence in regime {regime}"]
            self.constraints += [f"alpha + gamma in regime {regime}"]
        self.region = Region(lower, upper, rows, [MAX_PERSISTENCE, 0] * 2)

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        from scipy.special import digamma

        p = _smooth(theta)
        mu, _, slopes = recurse(p, self.x, self.falls, self.driver, self.first_mean)
        errors = self.x / mu[:-1]
        fit = np.log(errors) - errors + theta[6]
        scores = slopes[:-1] * (p.shape * (errors - 1) / mu[:-1])[:, None]
        scores[:, 6] = p.shape * (fit + 1 - digamma(p.shape))
        scores[:, 7] *= p.slope
        return float(np.sum(p.shape * fit - math.lgamma(p.shape) - self.log_x)), scores

    def starts(self) -> list[Floats]:
        """The AMEM, which this model nests, with gentle and sharp curves in several places."""
        amem = MemProblem(self.days, ASYMMETRIC)
        best = maximize(amem.likelihood, amem.starts(), amem.region)
        omega, alpha, gamma, beta, log_shape = best.theta
        return [
            np.array([omega, alpha, beta, alpha, beta, gamma, log_shape, math.log(slope), location])
            for slope in (1.0, 5.0)
            for location in np.quantile(self.driver, (0.2, 0.5, 0.85))
        ]

    def model(self, theta: Floats, converged: bool = True) -> StAmemModel:
        p = _smooth(theta)
        parameters = p._replace(
            omega=p.omega * self.scale,
            slope=p.slope / self.spread,
            location=self.centre + p.location * self.spread,
        )
        return StAmemModel(
            converged=converged,
            parameters=parameters,
            covariate=self.covariate,
            sample_variance=np.mean(self.days.realized_variance),
        )

    def estimates(self, theta: Floats) -> Estimates:
        return dict(zip(_NAMES, self.model(theta).parameters, strict=True))

    def theta(self, model: StAmemModel) -> Floats:
        p = model.parameters
        scaled = p._replace(
            omega=p.omega / self.scale,
            shape=math.log(p.shape),
            slope=math.log(p.slope * self.spread),
            location=(p.location - self.centre) / self.spread,
        )
        return self.region.snapped(np.array(scaled))


def _smooth(theta: Floats) -> Smooth:
    p = Smooth(*theta.tolist())
    return p._replace(shape=math.exp(p.shape), slope=math.exp(p.slope))
