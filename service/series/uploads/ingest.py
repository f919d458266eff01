"""Stores uploads as new versions: all or nothing, and one writer of a series at a time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import sqlalchemy as sa

from service.core.database import Database, now, upsert
from service.core.fields import DAYS_PER_YEAR, FIELDS
from service.core.problems import NotFoundError
from service.intake.batch import Batch, Batches
from service.series import tables
from service.series.history import History
from service.series.schemas import (
    DataChange,
    ManyUploadResult,
    UploadOptions,
    UploadResult,
)
from service.series.storage.rows import append_rows
from service.series.store import Series, find_many, find_series
from service.series.uploads.merging import Upload
from service.series.uploads.packing import pack_versions
from service.series.uploads.planning import Plan, plan

_DAYS_A_LOT = 100_000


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
    return ingest_uploads(database, uploads, options.dry_run, max_rows)[series_id]


def ingest_many(
    database: Database, batches: Batches, options: UploadOptions, *, max_rows: int
) -> ManyUploadResult:
    uploads = {name: Upload.of(batch, options) for name, batch in batches.series.items()}
    results = ingest_uploads(database, uploads, options.dry_run, max_rows)
    return ManyUploadResult(
        items=[results[name] for name in uploads],
        skipped=batches.report.skipped,
        skipped_rows=list(batches.report.skipped_rows),
        read_as=dict(batches.report.read_as),
        notices=list(batches.report.notices),
    )


def withdraw(database: Database, series_id: str, day: dt.date) -> DataChange:
    """Clear all of a day's values, as a new version."""
    cleared = dict.fromkeys((*FIELDS, "covariates"), np.array([True]))
    batch = Batch(np.array([day], "datetime64[D]"), np.array([1]), {}, cleared=cleared)
    with database.write() as connection:
        series = find_series(connection, series_id, lock=True)
        planned = plan(connection, series, Upload(batch), series.n_obs)
        if not planned.result.updated:
            raise NotFoundError(
                f"The series {series_id} has no observation on {day}."
                f" GET /v1/series/{series_id}/observations lists its days."
            )
        _store(connection, [(series, planned)])
    return DataChange(**planned.result.model_dump(include=set(DataChange.model_fields)))


def ingest_uploads(
    database: Database, uploads: Mapping[str, Upload], dry_run: bool, max_rows: int
) -> dict[str, UploadResult]:
    """Plan without a lock; then lock, plan again for the series that changed, and write."""
    plans = {}
    with database.read() as connection:
        found = find_many(connection, uploads)
        for name, upload in uploads.items():
            try:
                plans[name] = plan(connection, found.get(name) or _unstored(name), upload, max_rows)
            except NotFoundError:  # It was deleted just now.
                plans[name] = plan(connection, _unstored(name), upload, max_rows)
    if not dry_run:
        with database.write() as connection:
            locked = _lock_or_create(connection, uploads, uploads.keys() - found.keys())
            for name, series in locked.items():
                if not plans[name].holds_for(series):
                    plans[name] = plan(connection, series, uploads[name], max_rows)
            _store(
                connection,
                [(s, plans[name]) for name, s in locked.items() if plans[name].is_change],
            )
    return {name: planned.result for name, planned in plans.items()}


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


def _lock_or_create(
    connection: sa.Connection, ids: Collection[str], missing: Collection[str]
) -> dict[str, Series]:
    # Another upload may create a series first, and a delete may then remove it again.
    while True:
        if missing:
            blank = {k: v for k, v in vars(_unstored("")).items() if k != "key"}
            rows = [blank | {"id": name} for name in sorted(missing)]
            connection.execute(upsert(connection, tables.series).on_conflict_do_nothing(), rows)
        locked = find_many(connection, ids, lock=True)
        if not (missing := set(ids) - set(locked)):
            return locked


def _store(connection: sa.Connection, changes: list[tuple[Series, Plan]]) -> None:
    """Write the new versions of locked series, in a few statements however many they are."""
    if not changes:
        return
    _store_days(connection, changes)
    versions, summaries = [], []
    for series, planned in changes:
        instant = series.next_instant()
        result, measure = planned.result, planned.measure
        both = {"series_key": series.key, "data_version": result.data_version}
        versions.append(
            {
                **both,
                "created_at": instant,
                "measure": measure and measure.model_dump(exclude_defaults=True),
                "rebasing": [each.model_dump(mode="json") for each in planned.rebasings] or None,
            }
        )
        summaries.append(
            {
                **both,
                "updated_at": instant,
                "measure_source": result.measure_source,
                "first_date": result.first_date,
                "last_date": result.last_date,
                "n_obs": planned.n_obs,
            }
        )
    connection.execute(sa.insert(tables.versions), versions)
    own_row = tables.series.c.key == sa.bindparam("series_key")
    connection.execute(sa.update(tables.series).where(own_row), summaries)
    pack_versions(connection, changes)


def _store_days(connection: sa.Connection, changes: list[tuple[Series, Plan]]) -> None:
    """Series with the same columns go together, in lots that bound the memory."""
    lots, count = defaultdict(list), 0
    for series, planned in changes:
        if len(days := planned.changed_days):
            lot = frozenset(days.columns), count // _DAYS_A_LOT
            lots[lot].append((series.key, planned.result.data_version, days))
            count += len(days)
    for (names, _), group in lots.items():
        keys, versions, parts = zip(*group, strict=True)
        lengths = list(map(len, parts))
        days = History(
            np.concatenate([part.dates for part in parts]),
            {name: np.concatenate([part.columns[name] for part in parts]) for name in names},
        )
        append_rows(connection, np.repeat(keys, lengths), np.repeat(versions, lengths), days)
