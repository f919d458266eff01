"""Moves observations between the database and arrays, in bulk."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from engine.basics import Floats, Ints
from service.series.history import History
from service.series.tables import FIELDS

# Postgres packs each column into one value, so that Python never touches a single number.
_PACKED_COLUMNS = ", ".join(
    f"CASE WHEN count({name}) > 0 THEN string_agg(float8send(coalesce({name}, 'NaN')), '') END"
    for name in FIELDS
)
_POSTGRES_READ = sa.text(
    "SELECT string_agg(date_send(date), ''), string_agg(int4send(data_version), ''),"
    " CASE WHEN count(covariates) > 0 THEN string_agg(coalesce(covariates::text, '{}'), ',') END,"
    f" {_PACKED_COLUMNS} FROM observations WHERE series_key = :key AND data_version <= :version"
)
_POSTGRES_EPOCH = np.datetime64("2000-01-01")
_SQLITE_READ = sa.text(
    f"SELECT date, data_version, coalesce(covariates, '{{}}'), {', '.join(FIELDS)}"
    " FROM observations WHERE series_key = :key AND data_version <= :version"
)


def read_rows(connection: sa.Connection, key: int, data_version: int) -> tuple[History, Ints]:
    """Each day's newest row up to `data_version`, and the version that wrote it."""
    read = _read_sqlite if connection.dialect.name == "sqlite" else _read_postgres
    history, written_in = read(connection, {"key": key, "version": data_version})
    if np.all(history.dates[1:] > history.dates[:-1]):
        return history, written_in
    order = np.lexsort((written_in, history.dates))
    dates = history.dates[order]
    newest = order[np.append(dates[1:] != dates[:-1], True)]
    return history[newest], written_in[newest]


def _read_postgres(connection: sa.Connection, where: dict[str, int]) -> tuple[History, Ints]:
    days, written_in, covariates, *packed = connection.execute(_POSTGRES_READ, where).one()
    columns = {
        name: np.frombuffer(values, ">f8").astype(np.float64)
        for name, values in zip(FIELDS, packed, strict=True)
        if values is not None
    }
    dates = _POSTGRES_EPOCH + np.frombuffer(days or b"", ">i4").astype(np.int64)
    history = History(dates, columns | _covariate_columns(covariates or ""))
    return history, np.frombuffer(written_in or b"", ">i4").astype(np.int64)


def _read_sqlite(connection: sa.Connection, where: dict[str, int]) -> tuple[History, Ints]:
    rows: Sequence[Any] = connection.execute(_SQLITE_READ, where).all()
    if not rows:
        return History(), np.array([], np.int64)
    days, written_in, covariates, *cells = zip(*rows, strict=True)
    columns = {
        name: np.array(values, np.float64)
        for name, values in zip(FIELDS, cells, strict=True)
        if values.count(None) < len(values)
    }
    columns |= _covariate_columns(",".join(covariates))
    return History(np.array(days, "datetime64[D]"), columns), np.array(written_in, np.int64)


def _covariate_columns(objects: str) -> dict[str, Floats]:
    """Columns from the rows' JSON objects, joined by commas."""
    if ":" not in objects:
        return {}
    rows = json.loads(f"[{objects}]")
    names = set[str]().union(*rows)
    return {name: np.array([row.get(name, np.nan) for row in rows], np.float64) for name in names}
