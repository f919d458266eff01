"""Makes one series' row from its answers of today and of the day before. No database."""

import datetime as dt
from collections.abc import Iterable, Mapping
from math import sqrt
from typing import Any, NamedTuple, get_args

import numpy as np

from engine.basics import finite
from engine.notices import Notice, worst
from engine.sample import Sample
from service.book.schemas import Attention, BookRow
from service.core.problems import Problem
from service.forecasts.forecaster import Forecaster
from service.forecasts.schemas import Forecast, ForecastOptions, Risk, RiskOptions
from service.series.spacing import Spacing, is_observed

_LEVEL = 0.99
_RECENT_ROWS = 100
_NOTABLE_RISE = 1.25
_URGENCY: tuple[Attention, ...] = get_args(Attention)
_BY_CODE: Mapping[str, Attention] = {
    "refit_failed": "failed_refit",
    "stale_data": "stale_data",
    "regimes_changed": "regimes_changed",
}


class OneDay(NamedTuple):
    """What was said of one day on the day before."""

    return_variance: float | None = None
    value_at_risk: float | None = None

    @classmethod
    def among(cls, figures: Mapping[str, Any]) -> "OneDay":
        """From the `horizons` and `measures` of answers, as an issued forecast holds them."""
        variances = (h["return_variance"] for h in figures["horizons"] if h["days"] == 1)
        losses = (
            m["value_at_risk"]
            for m in figures["measures"]
            if (m["days"], m["level"]) == (1, _LEVEL)
        )
        return cls(next(variances, None), next(losses, None))

    @classmethod
    def of(cls, forecast: Forecast, risk: Risk | None) -> "OneDay":
        measures = map(vars, risk.measures if risk else ())
        return cls.among({"horizons": map(vars, forecast.horizons), "measures": measures})

    @classmethod
    def by(cls, forecaster: Forecaster) -> "OneDay":
        asked = ForecastOptions(horizons=[1]), RiskOptions(horizons=[1], levels=[_LEVEL])
        return cls.of(*forecaster.both(*asked))


class LastDay(NamedTuple):
    before: dt.date | None  # the series' day before it
    log_return: float | None
    follows_on: bool  # no trading day is missing between the two

    @classmethod
    def of(cls, sample: Sample, as_of: dt.date, calendar: str | None) -> "LastDay":
        days = sample.between(None, as_of)
        rows = np.flatnonzero(is_observed(days) | (np.arange(len(days)) == len(days) - 1))
        log_return = finite(days.log_return[-1])
        if len(rows) < 2:
            return cls(None, log_return, follows_on=False)
        skips = Spacing.of(days.dates[rows[-_RECENT_ROWS:]]).skips_rows(calendar)
        return cls(days.date(rows[-2]), log_return, not skips[-1])


def row_of(
    forecast: Forecast, risk: Risk | None, last: LastDay, previous: OneDay, days_per_year: int
) -> BookRow:
    def annualized(variance: float | None) -> float | None:
        return None if variance is None else sqrt(days_per_year * variance)

    today, regime, breached = OneDay.of(forecast, risk), forecast.regime, None
    if last.follows_on and last.log_return is not None and previous.value_at_risk is not None:
        breached = last.log_return < -previous.value_at_risk
    row = BookRow(
        series=forecast.series,
        model=forecast.model,
        fit_id=forecast.fit_id,
        as_of=forecast.as_of,
        last_return=last.log_return,
        previous_value_at_risk=previous.value_at_risk,
        breached=breached,
        value_at_risk=today.value_at_risk,
        return_volatility=annualized(today.return_variance),
        previous_return_volatility=annualized(previous.return_variance),
        realized_volatility=annualized(
            forecast.path[0].variance if forecast.basis == "realized" else None
        ),
        regime=regime.current if regime else None,
        next_regime=int(np.argmax(regime.next_probabilities)) if regime else None,
        notices=[],
    )
    return with_notices(row, [*forecast.notices, *(risk.notices if risk else ())])


def row_without_figures(series_id: str, model: str | None, error: Problem) -> BookRow:
    """`model` is None for a series that serves none, such as an exchange rate."""
    return with_notices(BookRow(series=series_id, model=model, error=error, notices=[]), [])


def with_notices(row: BookRow, more: Iterable[Notice]) -> BookRow:
    """The row with further notices, and with the severity and the attention that follow."""
    notices = list(dict.fromkeys([*row.notices, *more]))
    severity = worst(notice.severity for notice in notices)
    holds = {_BY_CODE[n.code]: True for n in notices if n.code in _BY_CODE} | {
        "breach": bool(row.breached),
        "no_figures": row.error is not None and row.model is not None,
        "unreliable": severity == "unreliable",
        "regime_switch": row.regime is not None and row.next_regime != row.regime,
        "volatility_rise": _rise(vars(row)) >= _NOTABLE_RISE,
    }
    attention = [reason for reason in _URGENCY if holds.get(reason)]
    return row.model_copy(update={"notices": notices, "severity": severity, "attention": attention})


def rank(row: Mapping[str, Any]) -> tuple[int, float]:
    """Sorts by the most urgent reason; then breaches by their size, and others by their rise."""
    reasons = row["attention"]
    size = -row["last_return"] / row["previous_value_at_risk"] if row["breached"] else _rise(row)
    return _URGENCY.index(reasons[0]) if reasons else len(_URGENCY), -size


def _rise(row: Mapping[str, Any]) -> float:
    now, before = row["return_volatility"], row["previous_return_volatility"]
    return float(now / before) if now and before else 0.0
