"""Keeps each series' pack equal to its rows. Writers hold the series' lock."""

from collections.abc import Sequence
from dataclasses import replace

import sqlalchemy as sa

from service.core.database import Database, upsert
from service.series import tables
from service.series.history import History
from service.series.storage.packs import NO_DAYS, SERIES_A_QUERY, overlay, pack, unpack
from service.series.store import Series, find_many, history_from_rows
from service.series.tables import packed_changes, packed_days
from service.series.uploads.planning import Plan

_FEWEST_CHANGES_TO_REPACK = 64
_CHANGES = sa.select(packed_changes).where(packed_changes.c.series_key.in_(sa.bindparam("keys")))


def pack_versions(connection: sa.Connection, changes: Sequence[tuple[Series, Plan]]) -> None:
    """Bring the packs up to the versions that this transaction has just written."""
    for start in range(0, len(changes), SERIES_A_QUERY):
        some = changes[start : start + SERIES_A_QUERY]
        keys = [series.key for series, _ in some if series.data_version]
        rows = connection.execute(_CHANGES, {"keys": keys}) if keys else ()
        packed = {(key, version): arrays for key, version, arrays in rows}
        wholes, parts = [], []
        for series, planned in some:
            renewed = replace(series, data_version=planned.result.data_version)
            earlier = packed.get((series.key, series.data_version))
            if not series.data_version:
                wholes.append((renewed, planned.changed_days.without_empty_days()))
            elif earlier is None or planned.rebasings or _has_grown(series, earlier, planned):
                wholes.append((renewed, _from_rows(connection, renewed)))
            else:
                parts.append((renewed, pack(overlay(unpack(earlier), planned.changed_days))))
        _write(connection, wholes, parts)


def pack_the_unpacked(database: Database) -> None:
    """Pack what an earlier release stored. It may be interrupted, and may run beside uploads."""
    is_packed = sa.exists().where(
        packed_changes.c.series_key == tables.series.c.key,
        packed_changes.c.data_version == tables.series.c.data_version,
    )
    with database.read() as connection:
        ids = connection.scalars(sa.select(tables.series.c.id).where(~is_packed)).all()
    for start in range(0, len(ids), SERIES_A_QUERY):
        with database.write() as connection:
            locked = find_many(connection, ids[start : start + SERIES_A_QUERY], lock=True)
            wholes = [(each, _from_rows(connection, each)) for each in locked.values()]
            _write(connection, wholes, [])


def _from_rows(connection: sa.Connection, series: Series) -> History:
    return history_from_rows(connection, series, series.data_version)


def _has_grown(series: Series, earlier: bytes, planned: Plan) -> bool:
    # The limit differs by series, so that a book is not packed anew in one night.
    limit = _FEWEST_CHANGES_TO_REPACK + series.key % _FEWEST_CHANGES_TO_REPACK
    return len(unpack(earlier)) + len(planned.changed_days) >= limit


def _write(
    connection: sa.Connection,
    wholes: list[tuple[Series, History]],
    parts: list[tuple[Series, bytes]],
) -> None:
    days = [{"series_key": series.key, "arrays": pack(history)} for series, history in wholes]
    changes = [
        {"series_key": series.key, "data_version": series.data_version, "arrays": arrays}
        for series, arrays in [*parts, *((series, NO_DAYS) for series, _ in wholes)]
    ]
    for table, rows in ((packed_days, days), (packed_changes, changes)):
        if rows:
            insert = upsert(connection, table)
            new = {name: insert.excluded[name] for name in rows[0] if name != "series_key"}
            connection.execute(
                insert.on_conflict_do_update(index_elements=["series_key"], set_=new), rows
            )
