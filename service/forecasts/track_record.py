"""Issued forecasts beside what then happened."""

import datetime as dt
from collections.abc import Sequence
from math import log, sqrt
from statistics import fmean
from typing import Any, Protocol

import numpy as np
import sqlalchemy as sa

from engine.basics import Floats
from engine.models.base import Basis
from engine.notices import Noticed
from engine.sample import Sample
from service.core.paging import page_of
from service.core.schemas import Answer, Day, Page
from service.core.spreadsheet import TablePaging
from service.fits.names import is_served, not_served
from service.fits.tables import fits
from service.forecasts.schemas import Horizon, ModelChoice, RiskMeasure
from service.forecasts.tables import issued_forecasts
from service.series.spacing import Spacing, is_observed
from service.series.store import Series, load_sample


class TrackRecordQuery(ModelChoice, TablePaging):
    start: Day | None = None
    """The first `as_of` day to list and score."""
    end: Day | None = None


class ScoredHorizon(Horizon):
    actual_variance: float | None
    """The sum of the realized variances that followed or, on the `return` basis, of the squared
    returns. Null until all the days are in, and if a trading day is missing."""
    actual_annualized_volatility: float | None
    covered: bool | None
    """Whether the interval held the actual value."""


class ScoredRisk(RiskMeasure):
    actual_return: float | None
    """The decimal log return over those days; null until they are all in, with none missing."""
    violated: bool | None


class IssuedForecast(Noticed, Answer):
    model: str
    fit_id: str
    data_version: int
    as_of: dt.date
    issued_at: dt.datetime
    scored: bool
    """Only the first forecast issued for a day counts in the scores."""
    basis: Basis
    horizons: list[ScoredHorizon]
    measures: list[ScoredRisk]


class HorizonScore(Answer):
    horizon: int
    n: int
    qlike: float | None
    """The mean of a/f − ln(a/f) − 1 for the variance, over the outcomes above zero."""
    actual_over_forecast: float | None
    """The mean of a/f; near 1 without bias."""
    coverage: float | None


class ViolationCount(Answer):
    horizon: int
    level: float
    n: int
    violations: int


class _Scored(Protocol):
    @property
    def days(self) -> int: ...
    @property
    def level(self) -> float: ...
    @property
    def violated(self) -> bool | None: ...


class TrackRecord(Page[IssuedForecast]):
    """The scores cover every page."""

    series: str
    model: str
    data_version: int
    """The version that the outcomes are read from."""
    scores: list[HorizonScore]
    risk: list[ViolationCount]


def track_record(connection: sa.Connection, series: Series, query: TrackRecordQuery) -> TrackRecord:
    name = query.model or series.default_model
    rows = connection.execute(
        sa.select(issued_forecasts, fits.c.id.label("fit_id"))
        .join_from(issued_forecasts, fits)
        .where(issued_forecasts.c.series_key == series.key, issued_forecasts.c.name == name)
        .order_by(issued_forecasts.c.as_of, issued_forecasts.c.number)
    ).all()
    if name is None or not (rows or is_served(connection, series.key, name)):
        raise not_served(connection, series, name)
    outcomes = _Outcomes(load_sample(connection, series, series.data_version), series.calendar)
    issued = [
        _with_outcomes(row, outcomes, scored=index == 0 or rows[index - 1].as_of != row.as_of)
        for index, row in enumerate(rows)
        if (query.start or row.as_of) <= row.as_of <= (query.end or row.as_of)
    ]
    scored = [forecast for forecast in issued if forecast.scored]
    items, cursor = page_of(issued, query)
    return TrackRecord(
        items=items,
        next_cursor=cursor,
        series=series.id,
        model=name,
        data_version=series.data_version,
        scores=_horizon_scores([h for forecast in scored for h in forecast.horizons]),
        risk=count_violations([m for forecast in scored for m in forecast.measures]),
    )


class _Outcomes:
    def __init__(self, sample: Sample, calendar: str | None) -> None:
        days = sample[is_observed(sample)]
        self._dates = days.dates
        self._follows_on = np.zeros(len(days), np.bool_)
        self._follows_on[1:] = ~Spacing.of(days.dates).skips_rows(calendar)
        self.returns = days.log_return
        self.variances = {"realized": days.realized_variance, "return": days.log_return**2}

    def total(self, values: Floats, after: dt.date, days: int) -> float | None:
        """The sum over the next days; None if any is missing."""
        first = int(np.searchsorted(self._dates, np.datetime64(after), "right"))
        rows = slice(first, first + days)
        total = float(values[rows].sum())
        complete = np.count_nonzero(self._follows_on[rows]) == days and not np.isnan(total)
        # If the origin has been withdrawn, the next return starts before it.
        return total if complete and self._dates[first - 1] == np.datetime64(after) else None


def _with_outcomes(
    row: sa.Row[*tuple[Any, ...]], outcomes: _Outcomes, scored: bool
) -> IssuedForecast:
    figures = row.figures

    def horizon(issued: dict[str, Any]) -> ScoredHorizon:
        days, interval = issued["days"], issued["interval"]
        actual = outcomes.total(outcomes.variances[figures["basis"]], row.as_of, days)
        annual = None if actual is None else sqrt(figures["days_per_year"] * actual / days)
        return ScoredHorizon(
            **issued,
            actual_variance=actual,
            actual_annualized_volatility=annual,
            covered=None
            if annual is None or interval is None
            else interval["lower"] <= annual <= interval["upper"],
        )

    def measure(issued: dict[str, Any]) -> ScoredRisk:
        actual = outcomes.total(outcomes.returns, row.as_of, issued["days"])
        limit = issued["value_at_risk"]
        violated = None if actual is None or limit is None else actual < -limit
        return ScoredRisk(**issued, actual_return=actual, violated=violated)

    return IssuedForecast(
        model=row.name,
        fit_id=row.fit_id,
        data_version=row.data_version,
        as_of=row.as_of,
        issued_at=row.issued_at,
        scored=scored,
        basis=figures["basis"],
        horizons=list(map(horizon, figures["horizons"])),
        measures=list(map(measure, figures["measures"])),
        **{name: figures[name] for name in ("notices", "warnings") if name in figures},
    )


def _horizon_scores(horizons: Sequence[ScoredHorizon]) -> list[HorizonScore]:
    scores = []
    for days in sorted({horizon.days for horizon in horizons}):
        same = [horizon for horizon in horizons if horizon.days == days]
        ratios = [h.actual_variance / h.variance for h in same if h.actual_variance is not None]
        scores.append(
            HorizonScore(
                horizon=days,
                n=len(ratios),
                qlike=_mean([ratio - log(ratio) - 1 for ratio in ratios if ratio > 0]),
                actual_over_forecast=_mean(ratios),
                coverage=_mean([h.covered for h in same if h.covered is not None]),
            )
        )
    return scores


def count_violations(measures: Sequence[_Scored]) -> list[ViolationCount]:
    known: dict[tuple[int, float], list[bool]] = {}
    for measure in measures:
        violations = known.setdefault((measure.days, measure.level), [])
        if measure.violated is not None:
            violations.append(measure.violated)
    return [
        ViolationCount(horizon=days, level=level, n=len(violations), violations=sum(violations))
        for (days, level), violations in known.items()
    ]


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None
