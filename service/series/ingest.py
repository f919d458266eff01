"""Stores uploads as new versions: all or nothing, and one writer of a series at a time."""

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np
import sqlalchemy as sa

from service.database import Database, now, upsert
from service.intake.batch import FIELDS, Batch, Batches, Ticks
from service.problems import InvalidInputError, NotFoundError, TooLargeError
from service.series import tables
from service.series.history import History
from service.series.intraday import measure_days
from service.series.merging import Merge, Upload, merge
from service.series.rows import append_rows
from service.series.schemas import (
    DataChange,
    IntradayOptions,
    ManyUploadResult,
    UploadOptions,
    UploadResult,
)
from service.series.store import Series, find_series, load_history, load_measure

DAYS_PER_YEAR = 252
_MAX_COVARIATES = 100


def ingest(
    database: Database,
    series_id: str,
    batch: Batch,
    options: UploadOptions | None = None,
    *,
    max_rows: int,
) -> UploadResult:
    """Merge daily rows into a series, which is created if need be."""
    options = options or UploadOptions()
    uploads = {series_id: Upload.of(batch, options)}
    return _ingest(database, uploads, options.dry_run, max_rows)[series_id]


def ingest_many(
    database: Database, batches: Batches, options: UploadOptions, *, max_rows: int
) -> ManyUploadResult:
    uploads = {name: Upload.of(batch, options) for name, batch in batches.series.items()}
    results = _ingest(database, uploads, options.dry_run, max_rows)
    return ManyUploadResult(
        items=[results[name] for name in uploads],
        skipped=batches.report.skipped,
        skipped_rows=list(batches.report.skipped_rows),
        read_as=dict(batches.report.read_as),
        warnings=list(batches.report.warnings),
    )


def ingest_ticks(
    database: Database, series_id: str, ticks: Ticks, options: IntradayOptions, *, max_rows: int
) -> UploadResult:
    """Measure each day of the ticks, before any lock is taken, and merge the days."""
    previous = None
    with database.read() as connection, suppress(NotFoundError):
        previous = load_measure(connection, find_series(connection, series_id))
    uploads = {series_id: measure_days(ticks, options, previous, max_days=max_rows)}
    result = _ingest(database, uploads, options.dry_run, max_rows)[series_id]
    if result.updated:
        result.warnings.append(
            f"These ticks replaced the values of stored days ({result.updated}). Ticks are not"
            " kept, so each day must come whole in one upload."
        )
    return result


def withdraw(database: Database, series_id: str, day: dt.date) -> DataChange:
    """Clear all of a day's values, as a new version."""
    with database.write() as connection:
        series = find_series(connection, series_id, lock=True)
        history = load_history(connection, series, series.data_version)
        dates, everywhere = np.array([day], "datetime64[D]"), np.array([True])
        if dates[0] not in history.dates:
            raise NotFoundError(
                f"The series {series_id} has no observation on {day}."
                f" GET /v1/series/{series_id}/observations lists its days."
            )
        cleared = dict.fromkeys((*FIELDS, "covariates"), everywhere)
        batch = Batch(dates, np.array([1]), {}, cleared=cleared)
        merged = merge(history, Upload(batch), series.calendar)
        series = _next_version(series, merged.history)
        _store(connection, series, merged)
    return _change(series, merged)


def _ingest(
    database: Database, uploads: Mapping[str, Upload], dry_run: bool, max_rows: int
) -> dict[str, UploadResult]:
    opened: Callable[[sa.Connection, str], Series] = _peek if dry_run else _lock_or_create
    results = {}
    with database.read() if dry_run else database.write() as connection:
        # Every upload locks in the same order, so none can deadlock.
        for series_id in sorted(uploads):
            series, upload = opened(connection, series_id), uploads[series_id]
            stored = History()
            if series.data_version:
                stored = load_history(connection, series, series.data_version)
            try:
                merged = merge(stored, upload, series.calendar)
                _check_size(stored, merged.history, series, max_rows)
            except (InvalidInputError, TooLargeError) as error:
                raise type(error)(f"{series_id}: {error.detail}", error.errors) from None
            if len(merged.changed_days) or merged.history.measure != stored.measure:
                series = _next_version(series, merged.history)
                if not dry_run:
                    _store(connection, series, merged)
            results[series_id] = _result(series, upload.batch, merged)
    return results


def _unstored(series_id: str) -> Series:
    return Series(
        key=0,
        id=series_id,
        data_version=0,
        default_model=None,
        days_per_year=DAYS_PER_YEAR,
        calendar=None,
        return_definition=None,
        description=None,
        measure_source=None,
        first_date=None,
        last_date=None,
        n_obs=0,
        created_at=now(),
        updated_at=now(),
    )


def _peek(connection: sa.Connection, series_id: str) -> Series:
    try:
        return find_series(connection, series_id)
    except NotFoundError:
        return _unstored(series_id)


def _lock_or_create(connection: sa.Connection, series_id: str) -> Series:
    # Another upload may create the series first, and a delete may then remove it again.
    while True:
        with suppress(NotFoundError):
            return find_series(connection, series_id, lock=True)
        row = asdict(_unstored(series_id))
        del row["key"]
        connection.execute(upsert(connection, tables.series).on_conflict_do_nothing(), row)


def _check_size(stored: History, merged: History, series: Series, max_rows: int) -> None:
    if not series.data_version and not len(merged):
        raise InvalidInputError("A new series needs at least one value, and these are all null.")
    if len(merged) > max(max_rows, len(stored)):
        raise TooLargeError(
            f"The series would have {len(merged)} days, and the limit is {max_rows}. Send fewer,"
            " or raise VOLCAST_MAX_ROWS_PER_SERIES."
        )
    if len(merged.covariates()) > _MAX_COVARIATES:
        raise TooLargeError(
            f"The series would have more than {_MAX_COVARIATES} covariates. Send fewer."
        )


def _next_version(series: Series, history: History) -> Series:
    return replace(
        series,
        data_version=series.data_version + 1,
        measure_source=history.measure_source,
        first_date=history.dates[0].item() if len(history) else None,
        last_date=history.dates[-1].item() if len(history) else None,
        n_obs=len(history),
    )


def _store(connection: sa.Connection, series: Series, merged: Merge) -> None:
    if len(merged.changed_days):
        append_rows(connection, series.key, series.data_version, merged.changed_days)
    # Instants must rise with versions, even between machines whose clocks differ.
    instant = max(now(), series.updated_at + dt.timedelta(microseconds=1))
    measure = merged.history.measure
    version = {
        "series_key": series.key,
        "data_version": series.data_version,
        "created_at": instant,
        "measure": measure and measure.model_dump(exclude_defaults=True),
        "rebasing": [each.model_dump(mode="json") for each in merged.rebasings] or None,
    }
    connection.execute(sa.insert(tables.versions), version)
    names = ("data_version", "measure_source", "first_date", "last_date", "n_obs")
    connection.execute(
        sa.update(tables.series).where(tables.series.c.key == series.key),
        {"updated_at": instant, **{name: getattr(series, name) for name in names}},
    )


def _change(series: Series, merged: Merge) -> DataChange:
    return DataChange(
        series=series.id,
        data_version=series.data_version,
        first_date=series.first_date,
        last_date=series.last_date,
        measure_source=series.measure_source,
        warnings=merged.warnings,
    )


def _result(series: Series, batch: Batch, merged: Merge) -> UploadResult:
    return UploadResult(
        **dict(_change(series, merged)),
        inserted=merged.inserted,
        updated=merged.updated,
        unchanged=len(batch.dates) - merged.inserted - merged.updated,
        skipped=batch.report.skipped,
        skipped_rows=list(batch.report.skipped_rows),
        read_as=merged.read_as,
    )
