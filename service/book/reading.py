"""The book's rows as JSON. They are kept like the default answers that they are made from."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import sqlalchemy as sa
import structlog

from engine.basics import InputError
from engine.notices import Notice, caution
from service.book.rows import LastDay, OneDay, row_of, row_without_figures, with_notices
from service.book.schemas import BookRow
from service.core.context import Context
from service.core.database import now
from service.core.problems import NotFoundError, ServiceError, as_service_error
from service.fits.tables import served
from service.forecasts import ready
from service.forecasts.answers import Source, current_sources, source_by_name
from service.forecasts.schemas import Forecast, ForecastOptions, Moment, Risk, RiskOptions
from service.forecasts.tables import issued_forecasts
from service.jobs.tables import jobs
from service.series.history import History
from service.series.storage.packs import SERIES_A_QUERY
from service.series.store import IDS_A_QUERY, find_series, load_histories
from service.series.tables import series
from service.series.today import latest_day

_Answers = tuple[Forecast, Risk | None]

log = structlog.get_logger()

# A fit that took over after the failure ends it.
_FAILED_REFITS = (
    sa.select(jobs.c.subject, jobs.c.request, jobs.c.error, served.c.name)
    .join_from(jobs, served, served.c.series_key == jobs.c.subject_key)
    .join(series, series.c.key == served.c.series_key)
    .where(
        jobs.c.status == "failed",
        jobs.c.kind == "refit",
        jobs.c.finished_at > served.c.since,
        served.c.name == ready.ASKED_NAME,
    )
    .order_by(jobs.c.number)
)
_issued = issued_forecasts.c
_ISSUED = (
    sa.select(_issued.series_key, _issued.name, _issued.as_of, _issued.figures)
    .where(_issued.series_key.in_(sa.bindparam("keys")), _issued.as_of.in_(sa.bindparam("days")))
    .order_by(_issued.number.desc())
)


def rows_json(context: Context, series_ids: Sequence[str], name: str | None) -> list[bytes]:
    found = kept_rows(context, series_ids, name)
    for made in new_rows(context, [each for each in series_ids if each not in found], name):
        found |= made
    with context.database.read() as connection:
        failures = _failed_refits(connection, name)
    for series_id in failures.keys() & found.keys():
        row = with_notices(BookRow.model_validate_json(found[series_id]), [failures[series_id]])
        found[series_id] = row.model_dump_json().encode()
    return [found[series_id] for series_id in series_ids]


def kept_rows(context: Context, series_ids: Sequence[str], name: str | None) -> dict[str, bytes]:
    found: dict[str, bytes] = {}
    for first in range(0, len(series_ids), IDS_A_QUERY):
        found |= ready.kept_answers(context, "book", series_ids[first : first + IDS_A_QUERY], name)
    return found


def new_rows(
    context: Context, series_ids: Sequence[str], name: str | None
) -> Iterator[dict[str, bytes]]:
    """Makes and keeps the rows, one lot at each step."""
    for first in range(0, len(series_ids), SERIES_A_QUERY):
        ids = series_ids[first : first + SERIES_A_QUERY]
        with context.database.read() as connection:
            sources = current_sources(connection, ids, name, Moment())
            unserved = {
                each: _why_unserved(connection, each, name) for each in ids - sources.keys()
            }
        rows = {each: row.model_dump_json().encode() for each, row in unserved.items()}
        try:
            yield rows | _Lot(context, sources, name).rows()
        except NotFoundError:  # A series was deleted just now, and the next look will say so.
            yield from new_rows(context, ids, name)


def _why_unserved(connection: sa.Connection, series_id: str, name: str | None) -> BookRow:
    try:
        source_by_name(connection, find_series(connection, series_id), name, Moment())
        error: ServiceError = NotFoundError(f"{series_id} was fitted just now. Ask again.")
    except ServiceError as cause:
        error = cause
    return row_without_figures(series_id, None, error.problem())


def _failed_refits(connection: sa.Connection, name: str | None) -> dict[str, Notice]:
    return {
        job.subject: caution("refit_failed", f"The last refit failed. {job.error['detail']}")
        for job in connection.execute(_FAILED_REFITS, {"name": name})
        if job.request["name"] == job.name
    }


@contextmanager
def _or_without_figures(source: Source, rows: dict[str, BookRow]) -> Iterator[None]:
    """Whatever fails in one series is told in its row, and costs neither the book nor /metrics."""
    try:
        yield
        return
    except InputError as error:
        failure = as_service_error(error)
    except Exception as error:
        log.exception("book_row_failed", series=source.series.id)
        failure = ServiceError(
            f"The figures hit an unexpected {type(error).__name__}. The API's log has the cause."
        )
    rows[source.series.id] = row_without_figures(source.series.id, source.name, failure.problem())


class _Lot:
    """Some served series, read and kept in a few statements."""

    def __init__(self, context: Context, sources: Mapping[str, Source], name: str | None) -> None:
        self._context, self._sources = context, sources
        self._today, self._has_come = now().date(), latest_day()
        with context.database.read() as connection:
            wanted = [(source.series, source.data_version) for source in sources.values()]
            self._histories = dict(zip(sources, load_histories(connection, wanted), strict=True))
        self._forecasts = ready.kept_answers(context, "forecast", list(sources), name)
        self._risks = ready.kept_answers(context, "risk", list(sources), name)
        self._to_keep: list[tuple[ready.Row, int, int]] = []

    def rows(self) -> dict[str, bytes]:
        rows: dict[str, BookRow] = {}
        answers, last_days = {}, {}
        for series_id, source in self._sources.items():
            history = self._histories[series_id]
            with _or_without_figures(source, rows):
                answers[series_id] = self._kept(source) or self._computed(source, history)
                as_of = answers[series_id][0].as_of
                last_days[series_id] = LastDay.of(history.sample(), as_of, source.series.calendar)
        issued = self._issued({last.before for last in last_days.values() if last.before})
        for series_id, last in last_days.items():
            source = self._sources[series_id]
            figures = issued.get((source.series.key, source.name, last.before))
            with _or_without_figures(source, rows):
                previous = OneDay.among(figures) if figures else self._from_day(source, last.before)
                rows[series_id] = row_of(
                    *answers[series_id], last, previous, source.series.days_per_year
                )
        return self._keep(rows)

    def _kept(self, source: Source) -> _Answers | None:
        series_id = source.series.id
        if series_id not in self._forecasts or series_id not in self._risks:
            return None
        forecast = Forecast.model_validate_json(self._forecasts[series_id])
        risk = Risk.model_validate_json(self._risks[series_id])
        made_from = {(each.fit_id, each.data_version) for each in (forecast, risk)}
        return (forecast, risk) if made_from == {(source.fit.id, source.data_version)} else None

    def _computed(self, source: Source, history: History) -> _Answers:
        forecaster = source.forecaster(history, self._context.settings)
        forecast, risk = forecaster.both(ForecastOptions(), RiskOptions())
        forecast = forecaster.read_on(forecast, self._today)
        for result in (forecast, risk and forecaster.read_on(risk, self._today)):
            if result:
                row = ready.row_of(self._context.settings, forecaster, result)
                self._to_keep.append((row, source.series.key, source.fit.number))
        return forecast, risk

    def _issued(self, days: set[dt.date]) -> dict[tuple[int, str, dt.date | None], Any]:
        """Of several for one day the first stands, as in the track record."""
        keys = [source.series.key for source in self._sources.values()]
        with self._context.database.read() as connection:
            found = connection.execute(_ISSUED, {"keys": keys, "days": sorted(days)})
            return {(row.series_key, row.name, row.as_of): row.figures for row in found}

    def _from_day(self, source: Source, day: dt.date | None) -> OneDay:
        if day is not None:
            history, settings = self._histories[source.series.id], self._context.settings
            with suppress(InputError):
                return OneDay.by(source.forecaster(history, settings, Moment(as_of=day)))
        return OneDay()

    def _keep(self, rows: Mapping[str, BookRow]) -> dict[str, bytes]:
        """For today alone, and not at all while a stored day may come at any hour."""
        bodies = {series_id: row.model_dump_json().encode() for series_id, row in rows.items()}
        tomorrow = self._today + dt.timedelta(days=1)
        for series_id, body in bodies.items():
            source, history = self._sources[series_id], self._histories[series_id]
            if (error := rows[series_id].error) and error.status == ServiceError.status:
                continue  # Its cause, such as a lack of memory, may pass.
            if self._has_come >= tomorrow or np.datetime64(tomorrow) not in history.dates:
                inputs = source.data_version, *source.series.settings
                row = ready.Row(source.name, "book", self._context.settings, inputs, tomorrow, body)
                self._to_keep.append((row, source.series.key, source.fit.number))
        if self._to_keep:
            ready.keep_unless_busy(self._context, self._to_keep)
        return bodies
