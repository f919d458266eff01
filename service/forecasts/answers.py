"""Finds the fit and the data behind a request, and makes its answer."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from service.core.database import now
from service.core.problems import NotFoundError
from service.core.settings import Settings
from service.fits import names
from service.fits.store import StoredFit
from service.forecasts.forecaster import Forecaster, Subject
from service.forecasts.schemas import Forecast, ForecastOptions, Moment, NextDay, Risk, RiskOptions
from service.series.history import History
from service.series.settings_log import with_settings_at
from service.series.store import Series, version_at

Options = ForecastOptions | RiskOptions


class Source(NamedTuple):
    """Whose forecast is asked for, with which fit, and from which version of the data."""

    series: Series
    name: str
    fit: StoredFit
    data_version: int
    known_at: dt.datetime | None = None

    @property
    def subject(self) -> Subject:
        return subject_of(self.series, self.name, self.fit.id, self.data_version)

    def forecaster(
        self, history: History, settings: Settings, moment: Moment | None = None
    ) -> Forecaster:
        as_of = moment.as_of if moment else None
        next_day = moment if isinstance(moment, NextDay) else None
        return Forecaster(
            self.subject, self.fit.fitted, history, settings, as_of, self.known_at, next_day
        )


def subject_of(series: Series, name: str, fit_id: str, data_version: int) -> Subject:
    return Subject(series.id, name, fit_id, data_version, series.settings)


def current_sources(
    connection: sa.Connection,
    ids: Sequence[str],
    name: str | None,
    moment: Moment,
    packs: bool = False,
) -> dict[str, Source]:
    """`source_by_name` in one query, for the series whose answer takes the fit that serves now.

    `packs` is that of `serving_now`.
    """
    if moment.known_at is not None:
        return {}
    return {
        series.id: Source(series, fit.row.name, fit, series.data_version)
        for series, fit in names.serving_now(connection, ids, name, packs)
        if moment.as_of is None or fit.row.last_day <= moment.as_of
    }


def source_by_name(
    connection: sa.Connection, series: Series, name: str | None, moment: Moment
) -> Source:
    series, version = _as_known(connection, series, moment.known_at)
    name = name or series.default_model
    if name is None:
        raise names.not_served(connection, series, None, moment.known_at)
    fit = names.fit_for(connection, series, name, moment.as_of, moment.known_at)
    # A fit that was stored a moment ago may have seen a version that `series` has not.
    version = max(version, fit.row.data_version)
    return Source(series, name, fit, version, moment.known_at)


def source_by_fit(
    connection: sa.Connection, series: Series, fit: StoredFit, moment: Moment
) -> Source:
    if moment.known_at is not None and moment.known_at < fit.row.created_at:
        raise NotFoundError(
            f"The fit {fit.id} was made at {fit.row.created_at.isoformat()}, after known_at."
        )
    series, version = _as_known(connection, series, moment.known_at)
    return Source(series, fit.row.request["name"], fit, version, moment.known_at)


def _as_known(
    connection: sa.Connection, series: Series, known_at: dt.datetime | None
) -> tuple[Series, int]:
    if known_at is None:
        return series, series.data_version
    version = version_at(connection, series, known_at)
    return with_settings_at(connection, [series], known_at)[0], version


def answer(forecaster: Forecaster, options: Options) -> Forecast | Risk:
    """The answer as of now or of `known_at`, which decides whether the data is stale."""
    result = (
        forecaster.risk(options)
        if isinstance(options, RiskOptions)
        else forecaster.forecast(options)
    )
    return forecaster.read_on(result, reading_day(options))


def reading_day(moment: Moment) -> dt.date:
    today = (moment.known_at or now()).date()
    return min(moment.as_of or today, today)
