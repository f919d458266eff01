"""A series' newest version as packed arrays, so that reading it touches no single number.

The rows are the truth. A pack is written in the transaction that writes them, and counts only for
the data version that it names; any other version is read from the rows.
"""

import json
from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np
import sqlalchemy as sa

from service.series.history import History, Measure, events_from_json
from service.series.tables import EVENTS_OF_VERSION, packed_changes, packed_days, versions

SERIES_A_QUERY = 100  # about 10 MB, which the next query's result can reuse

_PACKS = (
    sa.select(
        packed_changes.c.series_key,
        packed_changes.c.data_version,
        versions.c.measure,
        EVENTS_OF_VERSION,
        packed_days.c.arrays,
        packed_changes.c.arrays,
    )
    .join_from(packed_changes, packed_days, packed_days.c.series_key == packed_changes.c.series_key)
    .join(
        versions,
        (versions.c.series_key == packed_changes.c.series_key)
        & (versions.c.data_version == packed_changes.c.data_version),
    )
    .execution_options(binary=True)
)
_OF_ONE = _PACKS.where(packed_changes.c.series_key == sa.bindparam("key"))
_OF_MANY = _PACKS.where(packed_changes.c.series_key.in_(sa.bindparam("keys")))


def read_packs(
    connection: sa.Connection, keys: Collection[int]
) -> Iterator[tuple[int, int, History]]:
    """The key, the packed data version and the history of each series that has a pack."""
    ordered = sorted(keys)
    for start in range(0, len(ordered), SERIES_A_QUERY):
        some = ordered[start : start + SERIES_A_QUERY]
        query, which = (_OF_ONE, {"key": some[0]}) if len(some) == 1 else (_OF_MANY, {"keys": some})
        for key, version, measure, events, days, changes in connection.execute(query, which).all():
            changed = unpack(changes)
            whole = overlay(unpack(days), changed)
            if len(changed) and not changed.filled().all():
                whole = whole.without_empty_days()
            known = measure and Measure(**measure), events_from_json(events)
            yield key, version, History(whole.dates, whole.columns, *known)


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
