"""Judges a forecast against the data, whichever model made it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from engine.basics import Flags, Floats
from engine.damage.drift import surprises
from engine.damage.scan import UNBELIEVABLE_RETURN
from engine.damage.treatment import treat
from engine.models.base import Basis
from engine.models.fitting import Fitted
from engine.models.results import Paths
from engine.notices import Notice, caution, unreliable
from engine.sample import Sample

_TOLERANCE = 3  # in volatility
_MONTH, _YEAR = 22, 250
_FAR_OUTSIDE = 1.5  # times the largest volatility in the fit's sample


@dataclass(frozen=True)
class Levels:
    """Simple measures of a series' daily volatility."""

    week: float
    low: float  # of the exponential means
    high: float
    lowest: float  # of those, and the means of the year and of all days
    highest: float

    @classmethod
    def of(cls, sample: Sample, basis: Basis) -> Self | None:
        """From a treated sample's newest days, also those that a model skips; None on too few."""
        sizes = _volatilities(sample, basis)
        known = ~np.isnan(sizes)
        sizes = sizes[known]
        year = lasting = sizes[-_YEAR:]
        if (moves := np.count_nonzero(year)) < _MONTH:
            return None
        if sample.events:
            # A known event's jump need not last, so it raises the lower bound less.
            lasting = np.where(_event_days(sample)[known][-_YEAR:], year / _TOLERANCE, year)
        # Mean sizes understate the volatility of a price that often stands still.
        factor = math.sqrt(len(year) / moves * (math.pi / 2 if basis == "return" else 1.0))
        weights = _weights(len(year))
        week, month = (factor * (weights @ lasting)).tolist()
        usual, overall = factor * year.sum() / len(year), factor * sizes.sum() / len(sizes)
        low, high = min(week, month), max(math.sqrt(weights[1] @ year**2), usual)
        highest = max(high, math.sqrt(sizes @ sizes / len(sizes)))
        return cls(week, low, high, min(low, usual, overall), highest)

    def band(self, sample: Sample, steps: int) -> "Band":
        """It starts from the exponential means, and opens toward the others."""
        ahead = np.arange(steps)
        weight, room = np.exp(ahead / -_MONTH), _TOLERANCE if _has_event(sample, steps) else 1
        low = self.low**weight * self.lowest ** (1 - weight)
        # A fresh shock must show in the first day at least, however fast it then fades.
        return Band(
            np.maximum(low, self.week / np.sqrt(ahead + 1)),
            room * self.high**weight * self.highest ** (1 - weight),
        )


@lru_cache(maxsize=4)
def _weights(days: int) -> Floats:
    """Of the exponential means of about a week and a month."""
    weights: Floats = np.array([[0.75], [0.94]]) ** np.arange(days)[::-1]
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


@dataclass(frozen=True)
class Band:
    """The lowest and highest of some simple forecasts of each later day's volatility."""

    low: Floats
    high: Floats

    def objection(self, what: str, volatility: float, days: int) -> Notice | None:
        """Why a mean daily volatility over the first `days` cannot be right; None if it can."""
        low, high = float(self.low[days - 1]), float(self.high[days - 1])
        if low / _TOLERANCE <= volatility <= high * _TOLERANCE:
            return None
        nearest = low if volatility < low else high
        return unreliable(
            "implausible_forecast",
            f"{what} is far from the data: at {days} day(s) it amounts to a daily volatility of "
            f"{volatility:.3g}, where the recent days suggest {nearest:.3g}. Check the newest "
            "observations, or use another model.",
        )

    def path_objection(self, what: str, variances: Floats) -> Notice | None:
        """No day may lie far above the band, and no mean from the first day on far below it."""
        daily = np.sqrt(variances)
        means = np.sqrt(np.cumsum(variances) / np.arange(1, len(variances) + 1))
        above, below = daily / self.high, self.low / means
        ratios, values = (above, daily) if above.max() > below.max() else (below, means)
        step = int(ratios.round(9).argmax())  # the first of those that differ only by rounding
        return self.objection(what, values[step], step + 1) if ratios[step] > _TOLERANCE else None


def judge(fitted: Fitted, sample: Sample, paths: Paths) -> list[Notice]:
    """Every doubt about the model's forecast from the end of `sample`."""
    days = treat(sample, fitted.repair)
    notices = [*objections(fitted, days, paths), *fitted.doubts, *_shock(fitted, days)]
    if not fitted.model.converged:
        notices.append(
            caution(
                "not_converged",
                "The fit did not converge. Fit again with more days or a simpler model.",
            )
        )
    return notices


def objections(fitted: Fitted, sample: Sample, paths: Paths) -> list[Notice]:
    """The path's own notices, and whether it is far from what the data shows."""
    days, basis, variances = treat(sample, fitted.repair), fitted.basis, paths.variance[0]
    checks: list[tuple[str, Basis, Floats]] = [("The forecast", basis, variances)]
    if basis == "realized" and (of_return := fitted.return_variances(paths)) is not None:
        checks.append(("The return's variance", "return", of_return[0]))
    for what, measure, path in checks:
        levels = Levels.of(days, measure)
        if levels and (objection := levels.band(days, len(path)).path_objection(what, path)):
            return [*paths.notices, objection]
    return list(paths.notices)


def _shock(fitted: Fitted, sample: Sample) -> Iterator[Notice]:
    """Names a day of the last month far beyond any earlier one that the fit has seen."""
    recent = sample[-_MONTH:]
    earlier = sample[:-_MONTH].between(fitted.first_day, fitted.last_day)
    for basis in dict.fromkeys(("return", fitted.basis)):
        seen = np.fmax.reduce(_volatilities(earlier, basis), initial=0.0)
        sizes = np.fmax(_volatilities(recent, basis), 0.0)
        if len(earlier) < _MONTH or not 0 < _FAR_OUTSIDE * seen < sizes.max():
            continue
        message = (
            f"The model extrapolates: {recent.date(int(sizes.argmax()))} was "
            f"{sizes.max() / seen:.3g} times as volatile as any earlier day in the fit's sample, "
            "so the forecast may be far off. Check that day's values."
        )
        wrong = sizes.max() > max(UNBELIEVABLE_RETURN, _TOLERANCE * seen)
        yield unreliable("extrapolation", message) if wrong else caution("extrapolation", message)
        return


def _volatilities(days: Sample, basis: Basis) -> Floats:
    if basis == "realized":
        return np.sqrt(days.realized_variance)
    return np.abs(surprises(days.log_return))


def _event_days(sample: Sample) -> Flags:
    """The days on which an event counts, and the days after them."""
    found = np.zeros(len(sample) + 2, np.bool_)
    for dates in sample.events.values():
        rows = sample.dates.searchsorted(dates)
        found[rows] = found[rows + 1] = True
    return found[:-2]


def _has_event(sample: Sample, steps: int) -> bool:
    """Whether a known event, or the day after one, may lie within the horizon."""
    if not sample.events:
        return False
    first, last = sample.dates[-1] - 4, sample.dates[-1] + 7 * steps // 5 + 7
    return any(np.any((first <= dates) & (dates <= last)) for dates in sample.events.values())
