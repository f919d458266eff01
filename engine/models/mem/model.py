"""Fitted MEMs: linear, Markov-switching and smooth (Gallo and Otranto 2015, 3.6 to 3.11)."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from engine.basics import Floats, Ints
from engine.models.base import Method, Model
from engine.models.mem.forecast import (
    BETA,
    GAMMA,
    LAGS,
    OMEGA,
    SHAPE,
    expect,
    expect_driven,
    interpolation,
    one_day_operator,
    simulate,
    simulate_smooth,
)
from engine.models.mem.kernels import Smooth, filter_mem, recurse, smooth
from engine.models.mem.shared import (
    START_DAYS,
    Covariate,
    falls,
    latest,
    moment_paths,
    random_draws,
    volatility,
)
from engine.models.results import Paths, Regimes
from engine.sample import Sample

Term = Literal["alpha", "gamma", "beta", "daily", "weekly", "monthly"]
Table = tuple[tuple[float, ...], ...]

ASYMMETRIC: tuple[Term, ...] = ("alpha", "gamma", "beta")
HETEROGENEOUS: tuple[Term, ...] = ("daily", "weekly", "monthly")

# The terms that multiply a mean of the latest volatilities, and over how many days.
_SPANS = {"alpha": 1, "daily": 1, "weekly": 5, "monthly": 22}
_GRID_POINTS = 300
_ERROR_NODES = 128


def persistence_weights(terms: Sequence[Term]) -> Floats:
    """Each coefficient's share in the persistence: half of all returns are negative."""
    return np.array([0.5 if term == "gamma" else 1.0 for term in terms])


def skipped_days(terms: Sequence[Term]) -> int:
    """The first days, which only feed the regressors."""
    return 0 if "beta" in terms else max(_SPANS[term] for term in terms)


class Filtered(NamedTuple):
    log_likelihood: float
    probabilities: Floats  # [1 + day, regime]
    means: Floats  # [1 + day, regime]
    came_from: Floats
    residuals: Floats

    def smoothed(self) -> Floats:
        return smooth(self.probabilities[-1], self.came_from)


@dataclass(frozen=True)
class Design:
    """The days as the filter takes them, with volatility in units of `scale`."""

    x: Floats
    regressors: Floats  # 1, the terms but beta, the dummies
    driver: Floats
    first_mean: float

    @classmethod
    def of(
        cls,
        days: Sample,
        terms: Sequence[Term],
        dummy_dates: Sequence[dt.date],
        covariate: Covariate | None,
        scale: float,
    ) -> Self:
        x, skipped = volatility(days) / scale, skipped_days(terms)

        def yesterday(values: Floats) -> Floats:
            return np.concatenate([values[:1], values[:-1]])

        def regressor(term: Term) -> Floats:
            if term == "gamma":
                return yesterday(x * falls(days))
            return yesterday(np.convolve(x, np.full(_SPANS[term], 1 / _SPANS[term]))[: len(x)])

        columns = [np.ones(len(x)), *(regressor(term) for term in terms if term != "beta")]
        columns += [1.0 * (days.dates == np.datetime64(date)) for date in dummy_dates]
        driver = np.zeros(len(x)) if covariate is None else yesterday(covariate.scores(days))
        first_mean = 0.0 if skipped else float(np.mean(x[:START_DAYS]))
        return cls(x[skipped:], np.column_stack(columns)[skipped:], driver[skipped:], first_mean)


class MemModel(Model):
    """x = μ·ε with x the daily volatility. Tables have one row for each regime."""

    terms: tuple[Term, ...]  # beta, if any, comes last
    omega: tuple[float, ...]
    coefficients: Table
    shape: tuple[float, ...]
    transitions: Table  # at the covariate's mean
    slopes: Table  # of the log odds against staying, for one standard deviation of the covariate
    covariate: Covariate | None
    dummies: dict[dt.date, float]
    sample_variance: float

    @property
    def first_origin(self) -> int:
        return (skipped_days(self.terms) or START_DAYS) - 1

    def persistence(self) -> Floats:
        return np.asarray(self.coefficients @ persistence_weights(self.terms), np.float64)

    def levels(self) -> Floats:
        """The average volatility that each regime would reach if it lasted."""
        return np.asarray(self.omega / (1 - self.persistence()), np.float64)

    def filter(self, days: Sample) -> Filtered:
        design = Design.of(days, self.terms, list(self.dummies), self.covariate, 1.0)
        lifts = tuple(self.dummies.values())
        rows = [
            (omega, *row[:-1], *lifts, row[-1])
            if "beta" in self.terms
            else (omega, *row, *lifts, 0)
            for omega, row in zip(self.omega, self.coefficients, strict=True)
        ]
        return Filtered(
            *filter_mem(
                design.x,
                design.regressors,
                design.driver,
                design.first_mean,
                np.array(rows),
                np.array(self.shape),
                np.zeros(len(rows)),
                np.log(self.transitions),
                np.array(self.slopes),
                np.empty((0, 0), np.int64),
                np.empty((0, 0)),
            )
        )

    def regimes(self, days: Sample) -> Regimes | None:
        if len(self.omega) == 1:
            return None
        filtered = self.filter(days)
        probabilities = filtered.probabilities[1:]
        smoothed = filtered.smoothed() if len(probabilities) else probabilities
        return Regimes(np.argmax(probabilities, axis=1), probabilities, smoothed)

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        filtered = self.filter(days)
        rows = origins + 1 - skipped_days(self.terms)
        dynamics = self._dynamics()
        moments = np.zeros((len(origins), steps, 2 + len(dynamics)))
        arguments = (
            dynamics,
            np.log(self.transitions),
            np.array(self.slopes),
            np.zeros((len(origins), steps))
            if self.covariate is None
            else self.covariate.projected(days, origins, steps),
            filtered.probabilities[rows],
            filtered.means[rows],
            latest(volatility(days), origins, dynamics.shape[1] - LAGS),
            falls(days)[origins],
            moments,
        )
        if method.simulate:
            for uniforms, errors in random_draws(method, steps, np.array(self.shape)):
                simulate(*arguments, uniforms, errors)
            moments /= method.draws
        else:
            expect(*arguments)
        return moment_paths(moments, self.sample_variance)

    def _dynamics(self) -> Floats:
        dynamics = np.zeros((len(self.omega), LAGS + max(skipped_days(self.terms), 1)))
        dynamics[:, OMEGA], dynamics[:, SHAPE] = self.omega, self.shape
        for term, values in zip(self.terms, np.array(self.coefficients).T, strict=True):
            if term in _SPANS:
                dynamics[:, LAGS : LAGS + _SPANS[term]] += values[:, None] / _SPANS[term]
            else:
                dynamics[:, BETA if term == "beta" else GAMMA] = values
        return dynamics


class StAmemModel(Model):
    """Regime 0 holds where the driver is low, regime 1 where it is high; days blend the two."""

    parameters: Smooth
    covariate: Covariate | None
    sample_variance: float

    @property
    def first_origin(self) -> int:
        return START_DAYS - 1

    def filter(self, days: Sample) -> tuple[Floats, Floats]:
        """μ and regime 1's weight, for each day and the day after the last."""
        x = volatility(days)
        driver = x if self.covariate is None else days.column(self.covariate.name).copy()
        return recurse(self.parameters, x, falls(days), driver, float(np.mean(x[:START_DAYS])))[:2]

    def regimes(self, days: Sample) -> Regimes:
        high = self.filter(days)[1][1:-1]
        return Regimes((high > 0.5).astype(np.int64), np.column_stack([1 - high, high]))

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        p = self.parameters
        first, high = (values[origins + 1] for values in self.filter(days))
        drivers = np.empty((0, 0))
        if self.covariate is not None:
            scores = self.covariate.projected(days, origins, steps)
            drivers = self.covariate.mean + self.covariate.spread * scores
        moments = np.zeros((len(origins), steps, 3))
        if method.simulate:
            for uniforms, errors in random_draws(method, steps, np.array([p.shape])):
                simulate_smooth(p, first, drivers, uniforms, errors, moments)
            moments /= method.draws
        elif self.covariate is not None:
            expect_driven(p, first, drivers, moments)
        elif steps > 1:
            moments[:, 1:] = self._integrated(first, steps - 1)
        moments[:, 0] = np.column_stack([first, first**2, high])
        mean, square, high = np.moveaxis(moments, 2, 0)
        high = np.clip(high, 0, 1)
        return moment_paths(
            np.stack([mean, square * (1 + 1 / p.shape), 1 - high, high], axis=2),
            self.sample_variance,
        )

    def _integrated(self, first: Floats, steps: int) -> Floats:
        """E μ, E μ² and E F on the days after the first, where volatility drives itself.

        μ is then a Markov chain in one dimension, so quadrature on a grid replaces simulation.
        """
        p = self.parameters
        typical = math.sqrt(self.sample_variance)
        grid = np.geomspace(max(p.omega, 1e-4 * typical), 1e4 * typical, _GRID_POINTS)
        # The trapezoid rule in ln ε, whose left tail is the longer one.
        width = 7 / math.sqrt(p.shape)
        logs = np.linspace(-width - 12 / p.shape, math.log1p(width + 20 / p.shape), _ERROR_NODES)
        chances = np.exp(p.shape * (1 + logs - np.exp(logs)))
        operator, high = one_day_operator(p, grid, np.exp(logs), chances / chances.sum())
        values = np.empty((steps, len(grid), 3))
        values[0] = np.column_stack([operator @ grid, operator @ grid**2, high])
        for step in range(1, steps):
            values[step] = operator @ values[step - 1]
        return np.tensordot(interpolation(grid, first), values, axes=(1, 1))
