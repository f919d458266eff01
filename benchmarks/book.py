"""A book of many simulated series, each serving a fit, as a nightly run leaves it.

A few histories are uploaded and fitted in the usual way, and the other series are copies that the
database makes. The service shares nothing between series, so a copy costs it as much as any other.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sqlalchemy as sa
from structlog.testing import capture_logs

from service.core.context import Context
from service.core.database import Database, new_id, now
from service.core.migrate import migrate
from service.core.settings import Settings
from service.fits import names
from service.fits.schemas import Estimates, FitRequest
from service.fits.store import NewFit, insert_fits
from service.fits.tables import fits
from service.forecasts.answers import source_by_name, subject_of
from service.forecasts.schemas import ForecastOptions
from service.intake.batch import Batch
from service.jobs.runner import run_next
from service.jobs.submission import submit_job
from service.series.history import History
from service.series.store import Series, find_series, load_history
from service.series.tables import observations, packed_changes, packed_days, series, versions
from service.series.uploads.ingest import ingest_uploads
from service.series.uploads.merging import Upload
from service.serving.issuing import Issue, store_issues
from service.serving.work import fit_work, prepare_fit
from tests.support.data import simulated_sample

_ORIGINALS = 10
_SPARE_DAYS = 30


@dataclass
class Book:
    database: Database
    ids: list[str]
    _histories: list[History]
    _days: int

    def add_day(self) -> None:
        """Give every series its next day as a new version, as an evening's upload would."""
        days = [_upload(history[self._days : self._days + 1]) for history in self._histories]
        self._days += 1
        uploads = {name: days[index % len(days)] for index, name in enumerate(self.ids)}
        ingest_uploads(self.database, uploads, False, self._days)


def build_book(database_url: str, count: int, days: int = 4000, model: str = "thar") -> Book:
    """Fill an empty Postgres or SQLite database. The series end some weeks ago."""
    context = Context(Settings(), Database(database_url))
    migrate(context.database)
    ids = [f"S{index:05}" for index in range(count)]
    histories = simulated_histories(days)[:count]
    for index, history in enumerate(histories):
        _upload_and_fit(context, ids[index], history[:days], model)
        _copy_series(context, ids[index], ids[index :: len(histories)][1:])
    with context.database.read() as connection:
        connection.execute(fits.update().where(~fits.c.scheduled).values(scheduled=True))
        # A book that grew over years has been vacuumed; this one would be in mid-measurement.
        connection.exec_driver_sql("ANALYZE" if context.database.is_sqlite else "VACUUM ANALYZE")
    return Book(context.database, ids, histories, days)


def simulated_histories(days: int) -> list[History]:
    """Each has some spare days beyond `days`, all of which have come."""
    return [_history(days, seed) for seed in range(_ORIGINALS)]


def _history(days: int, seed: int) -> History:
    sample = simulated_sample(days + _SPARE_DAYS, seed)
    dates = np.busday_offset(now().date(), np.arange(-len(sample), 0) + 1, roll="backward")
    return History(dates, {n: sample.column(n) for n in ("log_return", "realized_variance")})


def _upload(days: History) -> Upload:
    return Upload(Batch(days.dates, np.arange(len(days)) + 1, days.columns))


def _upload_and_fit(context: Context, series_id: str, history: History, model: str) -> None:
    ingest_uploads(context.database, {series_id: _upload(history)}, False, len(history))
    request = FitRequest.model_validate({"model": {"type": model}})
    with capture_logs():  # They would land among a benchmark's figures.
        submit_job(context, "fit", series_id, request, partial(prepare_fit, request))
        run_next(context, {"fit": fit_work})


def _copy_series(context: Context, original_id: str, ids: list[str]) -> None:
    with context.database.write() as connection:
        if not context.database.is_sqlite:
            # Checking each copied row's foreign key would take most of the time.
            connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
        original = find_series(connection, original_id)
        source = source_by_name(connection, original, None, ForecastOptions())
        history = load_history(connection, original, original.data_version)
        stored, forecaster = source.fit, source.forecaster(history, context.settings)
        estimates = Estimates(**stored.row.estimates)
        for series_id in ids:
            row = vars(replace(original, id=series_id, default_model=None)).copy()
            del row["key"]
            copy = Series(*connection.execute(series.insert().returning(series), row).one())
            for table in (versions, observations, packed_days, packed_changes):
                _copy(connection, table, table.c.series_key == original.key, series_key=copy.key)
            fit = NewFit(stored.request, stored.fitted, estimates, new_id())
            number = insert_fits(connection, [(copy.key, fit)], scheduled=True)[fit.id]
            names.serve(connection, copy, source.name, number, now())
            forecaster.subject = subject_of(copy, source.name, fit.id, copy.data_version)
            store_issues(connection, [(Issue(forecaster, context.settings), copy.key, number)])


def _copy(
    connection: sa.Connection, table: sa.Table, which: sa.ColumnElement[bool], **changed: object
) -> None:
    columns = (sa.literal(changed[c.name], c.type) if c.name in changed else c for c in table.c)
    connection.execute(table.insert().from_select(table.c.keys(), sa.select(*columns).where(which)))
