"""A series' values at one version, and the sample that models see in them."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, cast, get_args

import numpy as np

from engine.basics import Dates, Flags, Floats, Frozen, Ints
from engine.measures.overnight import WholeDayVariance, whole_day_variance
from engine.measures.ranges import RangeEstimator, RangeVariance, range_variance
from engine.sample import Sample
from service.core.fields import COVARIATE
from service.series.calendars import exchange_days

ReturnSpan = Literal["close_to_close", "open_to_close"]
Overnight = Literal["none", "add", "hansen_lunde"]


class Measure(Frozen):
    """How a series' variances are made. A series has one measure at a time."""

    estimator: str
    interval: str | None = None
    timezone: str | None = None
    session: str | None = None
    overnight: Overnight = "none"
    joins_uploaded: bool = False  # some days' variances were uploaded, and some made from ticks

    @property
    def is_range(self) -> bool:
        return self.estimator in get_args(RangeEstimator)

    @property
    def is_intraday(self) -> bool:
        return self.interval is not None

    @property
    def sampling(self) -> str:
        """Such as `kernel` or `rv_5min`: what a stored variance depends on."""
        return self.estimator + ("" if self.interval in (None, "tick") else f"_{self.interval}")

    @property
    def source(self) -> str:
        """Such as `uploaded`, `garman_klass`, `uploaded+kernel` or `rv_5min+hansen_lunde`."""
        night = {"none": "", "add": "+overnight", "hansen_lunde": "+hansen_lunde"}[self.overnight]
        return ("uploaded+" if self.joins_uploaded else "") + self.sampling + night


UPLOADED = Measure(estimator="uploaded")
NO_RANGE = Measure(estimator="none")  # the user wants no variance from the prices


class Rebasing(Frozen):
    """A vendor's rescaling of past prices, as after a split or a dividend."""

    before: dt.date
    factors: dict[str, float]


@dataclass(frozen=True, eq=False)
class History:
    """Days in rising order, with their columns by name. NaN marks a missing value."""

    dates: Dates = field(default_factory=lambda: np.array([], "datetime64[D]"))
    columns: Mapping[str, Floats] = field(default_factory=dict)
    measure: Measure | None = None
    events: Mapping[str, Dates] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, rows: slice | Flags | Ints) -> "History":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return History(self.dates[rows], columns, self.measure, self.events)

    def copy(self) -> "History":
        columns = {name: values.copy() for name, values in self.columns.items()}
        return replace(self, dates=self.dates.copy(), columns=columns)

    @property
    def nbytes(self) -> int:
        return self.dates.nbytes * (1 + len(self.columns))

    @property
    def measure_source(self) -> str | None:
        return None if self.measure is None or self.measure == NO_RANGE else self.measure.source

    def column(self, name: str) -> Floats:
        values = self.columns.get(name)
        return np.full(len(self), np.nan) if values is None else values

    def has(self, name: str) -> Flags:
        values = self.columns.get(name)
        return np.zeros(len(self), np.bool_) if values is None else ~np.isnan(values)

    def covariates(self) -> dict[str, Floats]:
        return {
            name.removeprefix(COVARIATE): self.columns[name]
            for name in sorted(self.columns)
            if name.startswith(COVARIATE) and self.has(name).any()
        }

    def between(self, start: dt.date | None, end: dt.date | None) -> "History":
        first, last = np.datetime64(start or dt.date.min), np.datetime64(end or dt.date.max)
        return self[self.dates.searchsorted(first) : self.dates.searchsorted(last, "right")]

    def filled(self) -> Flags:
        filled = np.zeros(len(self), np.bool_)
        for name in self.columns:
            filled |= self.has(name)
        return filled

    def without_empty_days(self) -> "History":
        filled = self.filled()
        return self if filled.all() else self[filled]

    def rebased(self, rebasing: Rebasing, among: Flags | bool = True) -> "History":
        rows = among & (self.dates < np.datetime64(rebasing.before))
        scaled = {
            name: self.column(name) * np.where(rows, factor, 1.0)
            for name, factor in rebasing.factors.items()
        }
        return replace(self, columns={**self.columns, **scaled})

    def ranges(self, estimator: str) -> RangeVariance:
        opens, highs, lows, closes = map(self.column, ("open", "high", "low", "close"))
        return range_variance(opens, highs, lows, closes, cast(RangeEstimator, estimator))

    def price_returns(self) -> "PriceReturns":
        """Log returns between consecutive days: of two adjusted closes, or else of two closes."""
        rows = np.flatnonzero(
            self.has("close") | self.has("adjusted_close") | self.has("log_return")
        )
        since = np.full(len(self), -1)
        since[rows[1:]] = rows[:-1]
        adjusted, plain = (
            np.where(since >= 0, np.log(prices) - np.log(prices[since]), np.nan)
            for prices in (self.column("adjusted_close"), self.column("close"))
        )
        is_adjusted = ~np.isnan(adjusted)
        return PriceReturns(np.where(is_adjusted, adjusted, plain), since, is_adjusted)

    def sample(self, calendar: str | None = None) -> Sample:
        returns = self.column("log_return")
        if np.isnan(returns).any():
            returns = np.where(np.isnan(returns), self.price_returns().values, returns)
        ahead = self.events, exchange_days(calendar) if calendar else None
        return Sample(self.dates, returns, *self._variances(), self.covariates(), *ahead)

    def _variances(self) -> tuple[Floats, Floats]:
        variance, bipower = self.column("realized_variance"), self.column("bipower_variation")
        if self.measure is not None and self.measure.is_range:
            return self.ranges(self.measure.estimator).variance, bipower
        if self.measure is None or self.measure.overnight == "none":
            return variance, bipower
        if self.measure.overnight == "add":
            return variance + self._nights() ** 2, bipower
        whole_day = self.whole_day()
        return whole_day.variance, whole_day.trading_weight * bipower

    def whole_day(self) -> WholeDayVariance:
        return whole_day_variance(self._nights(), self.column("realized_variance"))

    def _nights(self) -> Floats:
        """Close-to-open log returns, taken from the day's so that adjustments carry over."""
        open_to_close: Floats = np.log(self.column("close")) - np.log(self.column("open"))
        return self.price_returns().values - open_to_close


def events_from_json(stored: Mapping[str, list[str]] | None) -> dict[str, Dates]:
    return {kind: np.array(dates, "datetime64[D]") for kind, dates in (stored or {}).items()}


class PriceReturns(NamedTuple):
    values: Floats
    since: Ints  # the row that each return starts from, or -1
    is_adjusted: Flags
