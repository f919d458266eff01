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
from service.forecasts.schemas import Forecast, Moment, Risk
from service.forecasts.tables import issued_forecasts
from service.jobs.tables import jobs
from service.series.history import History
from service.series.store import find_series, load_histories
from service.series.tables import series
from service.series.today import latest_day
from service.serving.issuing import Issue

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


def kept_rows(context: Context, name: str | None, ids: Sequence[str]) -> dict[str, bytes]:
    return ready.kept_answers(context, "book", ids, name)


def new_rows(context: Context, name: str | None, ids: Sequence[str]) -> dict[str, bytes]:
    """Makes and keeps the rows of one lot of series."""
    with context.database.read() as connection:
        sources = current_sources(connection, ids, name, Moment())
        unserved = {each: _why_unserved(connection, each, name) for each in ids - sources.keys()}
    rows = {each: row.model_dump_json().encode() for each, row in unserved.items()}
    try:
        return rows | _Lot(context, sources, name).rows()
    except NotFoundError:  # A series was deleted just now, and the next look will say so.
        return new_rows(context, name, ids)


def with_failed_refits(
    context: Context, name: str | None, ids: Sequence[str], rows: Sequence[bytes]
) -> list[bytes]:
    """A failure changes nothing that a kept row was made from, so it is added at each read."""
    with context.database.read() as connection:
        failures = _failed_refits(connection, name)

    def told(row: bytes, failure: Notice) -> bytes:
        return with_notices(BookRow.model_validate_json(row), [failure]).model_dump_json().encode()

    named = zip(ids, rows, strict=True)
    return [told(row, failures[each]) if each in failures else row for each, row in named]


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
        settings = self._context.settings
        issue = Issue(source.forecaster(history, settings), settings)
        self._to_keep += [(row, source.series.key, source.fit.number) for row in issue.kept]
        return issue.forecast, issue.risk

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
