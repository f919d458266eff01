"""The ensemble's options, estimate and fast backtest."""

from functools import partial
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from engine.basics import Ints, Progress
from engine.models.base import Basis, Spec
from engine.models.ensemble.description import describe
from engine.models.ensemble.members import KNOTS, estimate_members
from engine.models.ensemble.model import EnsembleModel, paths_of, read
from engine.models.ensemble.returns import measures_of
from engine.models.results import Description, Paths, Rolling
from engine.sample import Sample

_FEWEST_MEASURES, _YEAR = 60, 250
_ORIGINS_PER_BLOCK = 1000  # bounds the memory of the cross-products


class EnsembleSpec(Spec[EnsembleModel]):
    """The most accurate forecaster. It needs only returns, gains from ranges or a realized
    measure, and learns the calendar and the effect of known events. It has no options. Its basis
    is `return` on a series without a measure.
    """

    type: Literal["ensemble"] = "ensemble"
    basis: ClassVar[Basis] = "realized"
    tempers: ClassVar[bool] = False  # it limits each day itself
    reads_events: ClassVar[bool] = True

    def basis_on(self, days: Sample) -> Basis:
        measured = np.count_nonzero(measures_of(days)[-_YEAR:] > 0)
        return "realized" if measured >= _FEWEST_MEASURES else "return"

    def fields(self) -> tuple[str, ...]:
        return ("log_return",)

    def minimum_days(self) -> int:
        return 120

    def estimate(
        self, days: Sample, previous: EnsembleModel | None, progress: Progress
    ) -> EnsembleModel:
        has_measure = not np.isnan(days.realized_variance).all()
        signals = read(days, np.array([len(days) - 1]), 1)[1] if has_measure else None
        if signals is None:
            return EnsembleModel()
        estimates = estimate_members(signals, int(KNOTS[-1]))
        return EnsembleModel(
            coefficients=estimates.coefficients[0].tolist(),
            spreads=estimates.spreads[0].tolist(),
            weights=estimates.weights[0].tolist(),
        )

    def describe(self, model: EnsembleModel, days: Sample) -> Description:
        return describe(model, days, self.basis_on(days))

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
        volatility, variance, of_return = np.empty((3, len(origins), steps))
        changes = np.flatnonzero(np.diff(starts, prepend=-1, append=-1))
        blocks = np.arange(0, len(origins), _ORIGINS_PER_BLOCK)
        for begin, end in pairwise(np.union1d(changes, blocks)):
            ends = origins[begin:end] - starts[begin]
            filtered, signals = read(days[starts[begin] : origins[end - 1] + 1], ends, steps)
            paths = paths_of(filtered, signals, ends, partial(estimate_members, steps=steps))
            volatility[begin:end], variance[begin:end] = paths.volatility, paths.variance
            of_return[begin:end] = filtered.variance
            progress(end / len(origins))
        return Rolling(Paths(volatility, variance, return_variance=of_return))

    def refit_cost(self) -> float:
        return 1.5e-3
