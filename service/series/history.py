"""A series' values at one version, and the sample that models see in them."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, cast, get_args

import numpy as np

from engine.basics import Dates, Flags, Floats, Frozen, Ints
from engine.measures.overnight import whole_day_variance
from engine.measures.ranges import RangeEstimator, RangeVariance, range_variance
from engine.sample import Sample
from service.series.tables import FIELDS

Overnight = Literal["none", "add", "hansen_lunde"]


class Measure(Frozen):
    """How a series' variances are made. A series has one measure at a time."""

    estimator: str
    interval: str | None = None
    timezone: str | None = None
    session: str | None = None
    overnight: Overnight = "none"

    @property
    def is_range(self) -> bool:
        return self.estimator in get_args(RangeEstimator)

    @property
    def is_intraday(self) -> bool:
        return self.interval is not None

    @property
    def source(self) -> str:
        """Such as `uploaded`, `garman_klass`, `kernel` or `rv_5min+hansen_lunde`."""
        interval = "" if self.interval in (None, "tick") else f"_{self.interval}"
        night = {"none": "", "add": "+overnight", "hansen_lunde": "+hansen_lunde"}[self.overnight]
        return self.estimator + interval + night


class Rebasing(Frozen):
    """A vendor's rescaling of past prices, as after a split or a dividend."""

    before: dt.date
    factors: dict[str, float]


@dataclass(frozen=True, eq=False)
class History:
    """Days in rising order, with fields and covariates by name. NaN marks a missing value."""

    dates: Dates = field(default_factory=lambda: np.array([], "datetime64[D]"))
    columns: Mapping[str, Floats] = field(default_factory=dict)
    measure: Measure | None = None

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, rows: slice | Flags | Ints) -> "History":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return History(self.dates[rows], columns, self.measure)

    def column(self, name: str) -> Floats:
        values = self.columns.get(name)
        return np.full(len(self), np.nan) if values is None else values

    def has(self, name: str) -> Flags:
        return ~np.isnan(self.column(name))

    def covariates(self) -> dict[str, Floats]:
        names = sorted(self.columns.keys() - FIELDS)
        return {name: self.columns[name] for name in names if self.has(name).any()}

    def without_empty_days(self) -> "History":
        filled = np.zeros(len(self), np.bool_)
        for name in self.columns:
            filled |= self.has(name)
        return self if filled.all() else self[filled]

    def rebased(self, rebasing: Rebasing, among: Flags | bool = True) -> "History":
        rows = among & (self.dates < np.datetime64(rebasing.before))
        scaled = {
            name: self.column(name) * np.where(rows, factor, 1.0)
            for name, factor in rebasing.factors.items()
        }
        return replace(self, columns={**self.columns, **scaled})

    def return_source(self) -> str | None:
        """The one field that returns come from: a mix would join two different levels."""
        names = ("log_return", "adjusted_close", "close")
        return next((name for name in names if self.has(name).any()), None)

    def ranges(self, estimator: str) -> RangeVariance:
        opens, highs, lows, closes = map(self.column, ("open", "high", "low", "close"))
        return range_variance(opens, highs, lows, closes, cast(RangeEstimator, estimator))

    def sample(self) -> Sample:
        return Sample(
            self.dates,
            self._returns(),
            self._variances(),
            self.column("bipower_variation"),
            self.covariates(),
        )

    def _returns(self) -> Floats:
        source = self.return_source()
        if source in (None, "log_return"):
            return self.column("log_return")
        return self._log_change(source, since=source)

    def _variances(self) -> Floats:
        stored = self.column("realized_variance")
        if self.measure is None:
            return stored
        if self.measure.is_range:
            return self.ranges(self.measure.estimator).variance
        if self.measure.overnight == "none":
            return stored
        nights = self._log_change("open", since="close")
        if self.measure.overnight == "add":
            return stored + nights**2
        return whole_day_variance(nights, stored).variance

    def _log_change(self, name: str, since: str) -> Floats:
        """ln(`name` / the previous stored value of `since`)."""
        rows = np.flatnonzero(self.has(since))
        changes = np.full(len(self), np.nan)
        changes[rows[1:]] = np.log(self.column(name)[rows[1:]] / self.column(since)[rows[:-1]])
        return changes
