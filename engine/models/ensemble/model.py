"""The ensemble's forecast: the return's own rule, and the regressions of a realized measure."""

from collections.abc import Callable

import numpy as np

from engine.basics import InputError, Ints
from engine.models.base import Method, Model
from engine.models.ensemble.members import Estimates, combine_members
from engine.models.ensemble.returns import START_UP_DAYS, Filtered, filter_returns
from engine.models.ensemble.schedule import schedule_of
from engine.models.ensemble.signals import Signals, signals_of
from engine.models.results import Paths
from engine.notices import caution
from engine.sample import Sample

_CAPPED = caution(
    "shock_limited",
    "A forecast starts from a day far beyond the recent volatility, which the ensemble counts "
    "only in part. Check that day's value; if it is right and the turmoil lasts, the forecast is "
    "too low.",
)


class EnsembleModel(Model):
    """The regressions of the realized measure; empty if the sample had none."""

    coefficients: tuple[tuple[tuple[float, ...], ...], ...] = ()  # [member, knot, regressor]
    spreads: tuple[tuple[float, ...], ...] = ()  # [member, knot]
    weights: tuple[float, ...] = ()  # [member]

    @property
    def first_origin(self) -> int:
        return START_UP_DAYS

    @property
    def is_closed_form(self) -> bool:
        return True

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        if method.simulate:
            raise InputError(
                "The ensemble forecasts each day directly and has no process to simulate. "
                "Use the default method, or another model."
            )
        filtered, signals = read(days, origins, steps)
        return paths_of(filtered, signals if self.weights else None, origins, self.estimates)

    def estimates(self, signals: Signals) -> Estimates:
        return Estimates(
            np.array([self.coefficients]), np.array([self.spreads]), np.array([self.weights])
        )


def read(days: Sample, origins: Ints, steps: int) -> tuple[Filtered, Signals | None]:
    """All that the days show. There are no signals until a measure has run for some days."""
    schedule = schedule_of(days, origins, steps)
    filtered = filter_returns(days, schedule)
    return filtered, signals_of(days, schedule, filtered)


def paths_of(
    filtered: Filtered,
    signals: Signals | None,
    origins: Ints,
    estimates: Callable[[Signals], Estimates],
) -> Paths:
    """Where there is no measure to forecast yet, the return's variance stands in."""
    variance, capped = filtered.variance.copy(), filtered.capped[origins]
    volatility = np.sqrt(variance)
    if signals is not None:
        measured = slice(-len(signals.origins), None)
        volatility[measured], variance[measured] = combine_members(signals, estimates(signals))
        capped[measured] |= signals.capped[signals.origins]
    return Paths(volatility, variance, flagged={_CAPPED: capped}, return_variance=filtered.variance)
