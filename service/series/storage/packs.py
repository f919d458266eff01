"""A series' newest version as packed arrays, so that reading it touches no single number.

The rows are the truth. A pack is written in the transaction that writes them, and counts only for
the data version that it names; any other version is read from the rows.
"""

import json
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sqlalchemy as sa

from service.core.database import for_each_row
from service.series.history import History, Measure, events_from_json
from service.series.tables import events_of_version, packed_changes, packed_days, series, versions

SERIES_A_QUERY = 100  # whose histories are held at once: about 10 MB
_KEYS_A_QUERY = 1000

# No join, whose plan could walk all of a series' versions.
_MEASURE = sa.select(versions.c.measure).where(
    versions.c.series_key == packed_changes.c.series_key,
    versions.c.data_version == packed_changes.c.data_version,
)
_COLUMNS = (
    _MEASURE.scalar_subquery(),
    events_of_version(packed_changes),
    packed_days.c.arrays,
    packed_changes.c.arrays,
)


def with_packs(query: sa.Select[*tuple[Any, ...]]) -> sa.Select[*tuple[Any, ...]]:
    """A query of `series`, with the last columns that `history_in` reads.

    It leaves out a series whose newest version has no pack.
    """
    is_newest = packed_changes.c.data_version == series.c.data_version
    return (
        query.add_columns(*_COLUMNS)
        .join_from(
            series, packed_changes, (packed_changes.c.series_key == series.c.key) & is_newest
        )
        .join_from(series, packed_days, packed_days.c.series_key == series.c.key)
        .execution_options(binary=True)
    )


def history_in(row: Sequence[Any]) -> History:
    measure, events, days, changes = row[-len(_COLUMNS) :]
    whole = unpack(days)
    if changes == NO_DAYS:
        columns = {name: values.copy() for name, values in whole.columns.items()}
    else:
        changed = unpack(changes)
        whole = overlay(whole, changed)
        whole = whole if changed.filled().all() else whole.without_empty_days()
        columns = dict(whole.columns)
    return History(whole.dates, columns, measure and Measure(**measure), events_from_json(events))


_PACKS = with_packs(sa.select(series.c.key, series.c.data_version)).where(
    series.c.key.in_(sa.bindparam("keys"))
)


def read_packs(connection: sa.Connection, keys: Collection[int]) -> dict[tuple[int, int], History]:
    """By key and data version, the newest history of each series that has it packed."""
    found, ordered = {}, sorted(keys)

    def take(row: Sequence[Any]) -> None:
        found[row[0], row[1]] = history_in(row)

    for start in range(0, len(ordered), _KEYS_A_QUERY):
        for_each_row(connection, _PACKS, {"keys": ordered[start : start + _KEYS_A_QUERY]}, take)
    return found


def pack(days: History) -> bytes:
    """A line of JSON with the columns' names, each column as doubles, and the days since 1970."""
    names = sorted(name for name in days.columns if days.has(name).any())
    header = json.dumps(names).encode()
    values = np.array([days.columns[name] for name in names], "<f8")
    values[np.isinf(values)] = np.nan  # as in the rows
    padding = b" " * (7 - len(header) % 8)  # aligns the doubles
    return b"".join([header, padding, b"\n", values.tobytes(), days.dates.astype("<i4").tobytes()])


def unpack(packed: bytes) -> History:
    """The columns are read-only views of `packed`."""
    start = packed.index(b"\n") + 1
    names = _names(packed[:start])
    count = (len(packed) - start) // (8 * len(names) + 4)
    values = np.frombuffer(packed, "<f8", count * len(names), start).reshape(len(names), count)
    dates = np.frombuffer(packed, "<i4", count, start + values.nbytes).astype(np.int64)
    return History(dates.view("datetime64[D]"), dict(zip(names, values, strict=True)))


def overlay(earlier: History, later: History) -> History:
    """The days of both in new arrays. A day that both have is taken whole from `later`."""
    if len(earlier) and len(later) and later.dates[0] <= earlier.dates[-1]:
        earlier = earlier[~np.isin(earlier.dates, later.dates, assume_unique=True)]
    names = {**earlier.columns, **later.columns}
    both = History(
        np.concatenate([earlier.dates, later.dates]),
        {name: np.concatenate([earlier.column(name), later.column(name)]) for name in names},
    )
    if len(earlier) and len(later) and later.dates[0] < earlier.dates[-1]:
        return both[np.argsort(both.dates, kind="stable")]
    return both


@lru_cache(maxsize=64)
def _names(header: bytes) -> tuple[str, ...]:
    return tuple(json.loads(header))


NO_DAYS = pack(History())
