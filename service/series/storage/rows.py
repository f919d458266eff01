"""Moves observations between the database and arrays, in bulk."""

import datetime as dt
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from engine.basics import Floats, Ints
from service.core.fields import COVARIATE, FIELDS
from service.series.history import History

_ROWS_A_STATEMENT = 64
_ROWS = "FROM observations WHERE series_key = :key AND data_version <= :version AND date >= :since"
# Postgres packs each column into one value, so that Python never touches a single number.
_PACKED_COLUMNS = ", ".join(
    f"CASE WHEN count({name}) > 0 THEN string_agg(float8send(coalesce({name}, 'NaN')), '') END"
    for name in FIELDS
)
_POSTGRES_READ = sa.text(
    "SELECT string_agg(date_send(date), ''), string_agg(int4send(data_version), ''),"
    " CASE WHEN count(covariates) > 0 THEN string_agg(coalesce(covariates::text, '{}'), ',') END,"
    f" {_PACKED_COLUMNS} {_ROWS}"
)
_POSTGRES_EPOCH = np.datetime64("2000-01-01")
_SQLITE_READ = sa.text(
    f"SELECT date, data_version, coalesce(covariates, '{{}}'), {', '.join(FIELDS)} {_ROWS}"
)


def read_rows(
    connection: sa.Connection, key: int, data_version: int, since: dt.date
) -> tuple[History, Ints]:
    """Each day's newest row up to `data_version`, and the version that wrote it."""
    read = _read_sqlite if connection.dialect.name == "sqlite" else _read_postgres
    history, written_in = read(
        connection, {"key": key, "version": data_version, "since": str(since)}
    )
    if np.all(history.dates[1:] > history.dates[:-1]):
        return history, written_in
    order = np.lexsort((written_in, history.dates))
    dates = history.dates[order]
    newest = order[np.append(dates[1:] != dates[:-1], True)]
    return history[newest], written_in[newest]


def _read_postgres(connection: sa.Connection, where: dict[str, object]) -> tuple[History, Ints]:
    days, written_in, covariates, *packed = connection.execute(_POSTGRES_READ, where).one()
    columns = {
        name: np.frombuffer(values, ">f8").astype(np.float64)
        for name, values in zip(FIELDS, packed, strict=True)
        if values is not None
    }
    dates = _POSTGRES_EPOCH + np.frombuffer(days or b"", ">i4").astype(np.int64)
    history = History(dates, columns | _covariate_columns(covariates or ""))
    return history, np.frombuffer(written_in or b"", ">i4").astype(np.int64)


def _read_sqlite(connection: sa.Connection, where: dict[str, object]) -> tuple[History, Ints]:
    with connection.execute(_SQLITE_READ, where) as result:
        rows = result.cursor.fetchall()  # the driver's tuples: wrapping each would take as long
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
    return {
        COVARIATE + name: np.array([row.get(name, np.nan) for row in rows], np.float64)
        for name in names
    }


def append_rows(
    connection: sa.Connection, key: int | Ints, data_version: int | Ints, days: History
) -> None:
    """Insert the days, under one series' key and version or under one of each a day."""
    # A book repeats each date for every series, so each is spelled once.
    dates, places = np.unique(days.dates, return_inverse=True)
    cells: dict[str, NDArray[Any]] = {
        "series_key": np.broadcast_to(key, len(days)),
        "data_version": np.broadcast_to(data_version, len(days)),
        "date": dates.astype(str).astype(object)[places],
    }
    for name in FIELDS:
        if days.has(name).any():
            cells[name] = np.where(np.isfinite(days.column(name)), days.column(name), np.nan)
    if covariates := days.covariates():
        objects = [json.dumps(row) if row else None for row in by_day(covariates)]
        cells["covariates"] = np.array(objects, object)
    if len(days):
        write = _insert if connection.dialect.name == "sqlite" else _copy
        write(connection, f"observations ({', '.join(cells)})", cells)


def nullable(values: Floats) -> list[float | None]:
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return list(cells.tolist())


def by_day(columns: dict[str, Floats]) -> Iterator[dict[str, float]]:
    """Each day's values by name, without the missing ones."""
    for row in zip(*map(nullable, columns.values()), strict=True):
        yield {name: value for name, value in zip(columns, row, strict=True) if value is not None}


def _insert(connection: sa.Connection, target: str, cells: Mapping[str, NDArray[Any]]) -> None:
    """Many rows a statement, which takes half the time of one. SQLite stores NaN as NULL."""
    rows = np.stack([column.astype(object) for column in cells.values()], axis=1)
    marks = f"({', '.join('?' * len(cells))})"
    whole = len(rows) - len(rows) % _ROWS_A_STATEMENT
    for part, count in ((rows[:whole], _ROWS_A_STATEMENT), (rows[whole:], 1)):
        if len(part):
            statement = f"INSERT INTO {target} VALUES {', '.join([marks] * count)}"
            values = part.reshape(-1, count * len(cells)).tolist()
            connection.exec_driver_sql(statement, list(map(tuple, values)))


def _copy(connection: sa.Connection, target: str, cells: Mapping[str, NDArray[Any]]) -> None:
    import psycopg
    import pyarrow as pa
    from pyarrow import csv

    table = pa.table({name: pa.array(column, from_pandas=True) for name, column in cells.items()})
    csv.write_csv(table, text := io.BytesIO(), csv.WriteOptions(include_header=False))
    statement = f"COPY {target} FROM STDIN (FORMAT csv)"
    driver = cast("psycopg.Connection[Any]", connection.connection.driver_connection)
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            copy.write(text.getbuffer())
    except psycopg.OperationalError as error:
        # SQLAlchemy did not see this call, so it must be told of the outage.
        connection.invalidate(error)
        raise sa.exc.OperationalError(statement, None, error) from error
