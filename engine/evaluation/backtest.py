"""The one loop that refits a model through time and forecasts from each origin."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress, no_progress
from engine.evaluation.design import Design
from engine.evaluation.timeline import Timeline, Windows
from engine.models.base import Basis, Method, Model, Spec
from engine.models.fitting import on_basis
from engine.models.results import Paths
from engine.models.usable_days import estimation_days, usable_days
from engine.notices import Notice, caution

_ORIGINS_PER_CALL = 256


@dataclass(frozen=True)
class Forecasts:
    """One model's forecasts on its own basis, before any rescaling."""

    origins: Ints  # rows of the timeline's days
    volatility_sum: Floats  # [origin, horizon]
    variance: Floats  # [origin, horizon]
    return_variance: Floats  # [origin, horizon]: the model's own; NaN if it has none
    return_ratio: Floats  # [origin]: Σr² / Σ realized variance in the window of the last refit
    regime: Ints  # [origin]: the likeliest regime of the next day; −1 if the model has none


@dataclass(frozen=True)
class Backtest:
    spec: Spec[Any]
    design: Design
    windows: Windows
    first: Model  # the first window's estimate
    forecasts: Forecasts
    notices: tuple[Notice, ...]

    @property
    def basis(self) -> Basis:
        return self.windows.basis

    def lead_in(self, progress: Progress = no_progress, most: int | None = None) -> Forecasts:
        """The first estimate's in-sample forecasts, from the origins before the first real one.

        Their outcomes may run past the first window; use only those that are known by then.
        `most` keeps the last origins only.
        """
        start = self.windows.starts[0]
        origins = np.arange(start + self.first.first_origin, self.windows.origins[0])
        origins = origins[-(most or len(origins)) :]
        collector = _Collector(self.design, self.windows)
        for paths, part in _forecast(self.first, self.windows, start, origins, self.design):
            collector.add(paths, part, 0)
            progress(collector.count / len(origins))
        return collector.forecasts()


def backtest(spec: Spec[Any], timeline: Timeline, progress: Progress = no_progress) -> Backtest:
    """Estimate on each window that the design names, and forecast from every origin.

    A window that fails to converge, or cannot be fitted, keeps the last good estimate.
    """
    return _Loop(spec, timeline.design, timeline.windows(spec), progress).run()


class _Loop:
    def __init__(
        self, spec: Spec[Any], design: Design, windows: Windows, progress: Progress
    ) -> None:
        self.spec, self.design, self.windows = spec, design, windows
        self.progress = progress
        self.count = len(windows.origins)
        self.collector = _Collector(design, windows)
        first = estimation_days(spec, windows.sample(0))
        self.model: Model = spec.estimate(first, None, self._watch)
        self.fitted_at = 0  # the window that gave `model`
        self.refits, self.failures = 1, int(not self.model.converged)

    def run(self) -> Backtest:
        first, pinned = self.model, self.spec.pinned(self.model)
        # A model that searches for nothing has no use for a cold start.
        searches = self.design.research_every if pinned != self.spec else None
        for block in _blocks(range(self.count), searches):
            if block.start and not self._refit(self.spec, block.start, None):
                self._estimate(pinned, block.start, self.model)  # keep the last thresholds at least
            pinned = self.spec.pinned(self.model)
            if not self._fast(pinned, block):
                for part in _blocks(block, self.design.refit_every):
                    if part.start > block.start:
                        self._refit(pinned, part.start, self.model)
                    self._forecast(part)
        notices = self.collector.notices()
        if self.failures:
            notices.append(
                caution(
                    "refits_failed",
                    f"{self.failures} of {self.refits} windows did not converge or could not be "
                    "fitted, and kept the last good parameters.",
                )
            )
        if not first.converged:
            notices.append(
                caution(
                    "not_converged",
                    "The first window did not converge; its estimate is used as it is.",
                )
            )
        forecasts = self.collector.forecasts()
        return Backtest(self.spec, self.design, self.windows, first, forecasts, tuple(notices))

    def _watch(self, share: float) -> None:
        """Lets a long estimation be cancelled. The share done counts origins only."""
        self.progress(self.collector.count / self.count)

    def _refit(self, spec: Spec[Any], index: int, previous: Model | None) -> bool:
        fitted = self._estimate(spec, index, previous)
        self.refits += 1
        self.failures += not fitted
        return fitted

    def _estimate(self, spec: Spec[Any], index: int, previous: Model | None) -> bool:
        try:
            days = estimation_days(spec, usable_days(spec, self.windows.sample(index)))
            model: Model = spec.estimate(days, previous, self._watch)
        except (InputError, np.linalg.LinAlgError):
            return False
        if model.converged:
            self.model, self.fitted_at = model, index
        return model.converged

    def _fast(self, pinned: Spec[Any], block: range) -> bool:
        """Take the family's own rolling path, where there is one."""
        if self.design.refit_every != 1 or self.fitted_at != block.start:
            return False
        windows, part = self.windows, slice(block.start, block.stop)
        rolled = pinned.rolling(
            windows.days,
            windows.starts[part],
            windows.origins[part],
            max(self.design.horizons),
            self.model,
            lambda share: self.progress((block.start + share * len(block)) / self.count),
        )
        if rolled is None:
            return False
        self.collector.add(rolled.paths, windows.origins[part], np.array(block))
        self.refits += len(block) - 1
        self.failures += rolled.failures
        return True

    def _forecast(self, part: range) -> None:
        start = self.windows.starts[self.fitted_at]
        origins = self.windows.origins[part.start : part.stop]
        for paths, done in _forecast(self.model, self.windows, start, origins, self.design):
            self.collector.add(paths, done, self.fitted_at)
            self._watch(0)


def _blocks(indices: range, length: int | None) -> Iterator[range]:
    length = length or len(indices)
    return (indices[start : start + length] for start in range(0, len(indices), length))


def _forecast(
    model: Model, windows: Windows, start: int, origins: Ints, design: Design
) -> Iterator[tuple[Paths, Ints]]:
    """Paths from `origins`, filtered from the first day of the model's window, in short calls."""
    method, steps = Method(seed=design.seed), max(design.horizons)
    for first in range(0, len(origins), _ORIGINS_PER_CALL):
        part = origins[first : first + _ORIGINS_PER_CALL]
        yield model.paths(windows.days[start : part[-1] + 1], part - start, steps, method), part


class _Collector:
    """Keeps only the sums of each path, since whole paths at long horizons are large."""

    def __init__(self, design: Design, windows: Windows) -> None:
        self._basis, self._moving = windows.basis, windows.days.moving
        self._columns = np.array(design.horizons) - 1
        self._rows, self._ratios = windows.rows, windows.return_ratios()
        self._parts: list[Forecasts] = []
        self._affected: Counter[Notice] = Counter()  # origins
        self.count = 0

    def add(self, paths: Paths, origins: Ints, fitted_at: Ints | int) -> None:
        paths = on_basis(paths, self._basis, self._moving[origins])
        ratio = np.broadcast_to(self._ratios[fitted_at], len(origins))
        chances = paths.regime_probabilities
        variance, own = np.cumsum(paths.variance, axis=1)[:, self._columns], paths.return_variance
        self._parts.append(
            Forecasts(
                self._rows[origins],
                np.cumsum(paths.volatility, axis=1)[:, self._columns],
                variance,
                np.nan * variance if own is None else np.cumsum(own, axis=1)[:, self._columns],
                ratio,
                np.full(len(origins), -1) if chances is None else chances[:, 0].argmax(axis=1),
            )
        )
        self._affected += Counter({n: int(flags.sum()) for n, flags in paths.flagged.items()})
        self.count += len(origins)

    def notices(self) -> list[Notice]:
        """Each of the model's notices once, counted over the whole backtest."""
        return [
            notice.reworded(f"{notice.message} This concerns {count} of {self.count} origins.")
            if count < self.count
            else notice
            for notice, count in self._affected.items()
        ]

    def forecasts(self) -> Forecasts:
        names = [field.name for field in fields(Forecasts)]
        return Forecasts(
            *(np.concatenate([getattr(part, name) for part in self._parts]) for name in names)
        )
