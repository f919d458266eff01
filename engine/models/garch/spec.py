"""The options of GARCH and GJR, and their fit on one window or on many."""

from typing import ClassVar, Literal

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress, no_progress
from engine.damage.days import tempered
from engine.models.base import ReturnOptions, Spec
from engine.models.garch.kernels import TAIL
from engine.models.garch.model import COLUMNS, SAMPLE_VARIANCE, GarchModel, expected_paths
from engine.models.garch.problem import GarchProblem, space
from engine.models.garch.rolling import search_windows
from engine.models.likelihood import PERSISTENCE_AT_LIMIT
from engine.models.results import Description, Rolling
from engine.models.return_shocks import tail_notices
from engine.sample import Sample

_DAYS_PER_CALL = 250_000  # window days that one kernel call fits


class _GarchFamily(ReturnOptions, Spec[GarchModel]):
    asymmetric: ClassVar[bool]

    def minimum_days(self) -> int:
        return 100

    def estimate(self, days: Sample, previous: GarchModel | None, progress: Progress) -> GarchModel:
        found = np.empty((1, COLUMNS))
        if self._search(days, np.array([0]), np.array([len(days) - 1]), previous, found):
            return GarchModel.of(found[0])
        return self._problem(days).maximum(progress)

    def describe(self, model: GarchModel, days: Sample) -> Description:
        problem, stationary = self._problem(days), model.persistence < 1 - 1e-6
        long_run = model.omega / (1 - model.persistence) if stationary else None
        return problem.describe(
            problem.theta(model),
            (days.log_return - model.mu) / np.sqrt(model.variances(days)[:-1]),
            {"persistence": model.persistence, "long_run_variance": long_run},
            (*([] if stationary else [PERSISTENCE_AT_LIMIT]), *tail_notices(model.nu)),
        )

    def rolling(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        steps: int,
        first: GarchModel,
        progress: Progress,
    ) -> Rolling:
        """A window that fails keeps the last good fit, filtered onward."""
        found = np.empty((len(origins), COLUMNS))
        batch = 1 + _DAYS_PER_CALL // int(np.max(origins - starts + 1))
        good, good_start, done, failures = first, starts[0], 0, 0
        while done < len(origins):
            progress(done / len(origins))
            part = slice(done, done + batch)
            count = self._search(days, starts[part], origins[part], good, found[part])
            if count:
                done += count
                good, good_start = GarchModel.of(found[done - 1]), starts[done - 1]
                continue
            try:
                window = tempered(days[starts[done] : origins[done] + 1])
                model = self._problem(window).maximum(no_progress)
            except InputError:
                model = None
            if model is not None and model.converged:
                good, good_start = model, starts[done]
            else:
                failures += 1
            found[done] = good.rows(good.variances(days[good_start : origins[done] + 1])[-1:])[0]
            done += 1
        return Rolling(expected_paths(found, steps), failures)

    def refit_cost(self) -> float:
        return 3e-4

    def _search(
        self, days: Sample, starts: Ints, origins: Ints, warm: GarchModel | None, found: Floats
    ) -> int:
        """Fill the leading rows of `found`, as far as one kernel call goes; return how many."""
        free, region = space(self.asymmetric, self.distribution)
        previous = np.full(6, np.nan)
        # An estimate of another member of the family is no starting point.
        if warm is not None and set(np.flatnonzero(warm.theta)) <= set(free):
            previous = warm.theta if (warm.nu is None) == (TAIL not in free) else previous
        returns = np.array(tempered(days).log_return)
        squares = np.append(0, np.cumsum(returns**2))
        found[:, SAMPLE_VARIANCE] = (squares[origins + 1] - squares[starts]) / (
            origins + 1 - starts
        )
        whole, rows, limits = np.array(days.log_return), region.rows, region.limits
        return search_windows(returns, whole, starts, origins, previous, free, rows, limits, found)

    def _problem(self, days: Sample) -> GarchProblem:
        return GarchProblem(np.array(days.log_return), self.asymmetric, self.distribution)


class GarchSpec(_GarchFamily):
    """GARCH(1,1) on daily returns alone."""

    type: Literal["garch"] = "garch"
    asymmetric: ClassVar[bool] = False


class GjrSpec(_GarchFamily):
    """GJR-GARCH(1,1) on daily returns alone: a fall may raise volatility more than a rise."""

    type: Literal["gjr"] = "gjr"
    asymmetric: ClassVar[bool] = True
