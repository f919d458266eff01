"""The ensemble: direct regressions of volatility in levels and in logs, averaged."""

from collections.abc import Iterator
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from engine.basics import InputError, Ints, Progress, finite
from engine.models.base import Basis, Method, Model, Spec
from engine.models.ensemble.members import (
    KNOTS,
    MEMBERS,
    Estimates,
    combine_members,
    estimate_members,
    one_day_errors,
)
from engine.models.ensemble.signals import START_UP_DAYS, signals_of
from engine.models.results import Description, Parameter, Paths, Rolling, Statistics
from engine.notices import caution
from engine.sample import Sample

_SHORT_SAMPLE = 250
_ORIGINS_PER_BLOCK = 1000  # bounds the memory of the cross-products


class EnsembleModel(Model):
    coefficients: tuple[tuple[tuple[float, ...], ...], ...]  # [member, knot, regressor]
    spreads: tuple[tuple[float, ...], ...]  # [member, knot]
    weights: tuple[float, ...]  # [member]

    @property
    def first_origin(self) -> int:
        return START_UP_DAYS

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        if method.simulate:
            raise InputError(
                "The ensemble forecasts each day directly and has no process to simulate. "
                "Use the default method, or another model."
            )
        estimates = Estimates(
            np.array([self.coefficients]), np.array([self.spreads]), np.array([self.weights])
        )
        return combine_members(signals_of(days, origins, steps), origins, steps, estimates)


class EnsembleSpec(Spec[EnsembleModel]):
    """The most accurate forecaster: an average of shrunken direct regressions of volatility on
    its past, the path of returns and the calendar. It has no options.
    """

    type: Literal["ensemble"] = "ensemble"
    basis: ClassVar[Basis] = "realized"

    def fields(self) -> tuple[str, ...]:
        return ("log_return", "realized_variance")

    def minimum_days(self) -> int:
        return 120

    def estimate(
        self, days: Sample, previous: EnsembleModel | None, progress: Progress
    ) -> EnsembleModel:
        last = np.array([len(days) - 1])
        estimates = estimate_members(signals_of(days, last, 1), last, int(KNOTS[-1]))
        return EnsembleModel(
            coefficients=estimates.coefficients[0].tolist(),
            spreads=estimates.spreads[0].tolist(),
            weights=estimates.weights[0].tolist(),
        )

    def describe(self, model: EnsembleModel, days: Sample) -> Description:
        origins = np.arange(START_UP_DAYS, len(days) - 1)
        fitted = model.paths(days, origins, 1, Method()).volatility[:, 0]
        actual = np.sqrt(days.realized_variance[origins + 1])
        total = np.sum((actual - actual.mean()) ** 2)
        unexplained = np.sum((actual - fitted) ** 2) / total if np.ptp(actual) else np.nan
        short = caution(
            "short_history",
            f"With fewer than {_SHORT_SAMPLE} days the forecasts rest mostly on the ensemble's "
            "priors, which suit equity indices. Upload more days if you have them.",
        )
        return Description(
            tuple(_parameters(model, days)),
            Statistics(r_squared=finite(1 - unexplained)),
            np.log(actual / fitted),
            diagnostics={
                "members": [
                    {"name": member.name, "weight": weight}
                    for member, weight in zip(MEMBERS, model.weights, strict=True)
                ]
            },
            notices=(short,) if len(days) < _SHORT_SAMPLE else (),
        )

    def rolling(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        steps: int,
        first: EnsembleModel,
        progress: Progress,
    ) -> Rolling:
        """Windows that share a start share their signals and their running cross-products."""
        volatility, variance = np.empty((2, len(origins), steps))
        changes = np.flatnonzero(np.diff(starts, prepend=-1, append=-1))
        blocks = np.arange(0, len(origins), _ORIGINS_PER_BLOCK)
        for begin, end in pairwise(np.union1d(changes, blocks)):
            ends = origins[begin:end] - starts[begin]
            signals = signals_of(days[starts[begin] : origins[end - 1] + 1], ends, steps)
            paths = combine_members(signals, ends, steps, estimate_members(signals, ends, steps))
            volatility[begin:end], variance[begin:end] = paths.volatility, paths.variance
            progress(end / len(origins))
        return Rolling(Paths(volatility, variance))

    def refit_cost(self) -> float:
        return 1.5e-3


def _parameters(model: EnsembleModel, days: Sample) -> Iterator[Parameter]:
    """Each member's weight and its regression for the next day."""
    signals = signals_of(days, np.array([len(days) - 1]), 1)
    for index, member in enumerate(MEMBERS):
        yield Parameter(name=f"{member.name}_weight", estimate=model.weights[index])
        values = np.array(model.coefficients[index][0][: len(member.regressors)])
        errors = one_day_errors(signals, member, values)
        for name, value, error in zip(member.regressors, values, errors, strict=True):
            yield Parameter(name=f"{member.name}_{name}", estimate=value, std_error=error)
        yield Parameter(name=f"{member.name}_residual_variance", estimate=model.spreads[index][0])
