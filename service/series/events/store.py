"""Changes the events of series. A changed list is a new data version, with the same days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from engine.basics import Dates
from service.core.fields import MAX_EVENT_KINDS, MAX_EVENTS
from service.core.problems import InvalidInputError
from service.series import tables
from service.series.history import events_from_json
from service.series.store import Series
from service.series.tables import events_of_version, packed_changes, versions

_ByKind = Mapping[str, Dates]

_key = sa.bindparam("own", type_=versions.c.series_key.type)
_version = sa.bindparam("version", type_=versions.c.data_version.type)
_instant = sa.bindparam("instant", type_=versions.c.created_at.type)
_is_that_version = (versions.c.series_key == _key) & (versions.c.data_version == _version)
_EVENTS = sa.select(events_of_version(versions)).select_from(versions).where(_is_that_version)
_NEXT_VERSION = (
    sa.insert(versions).from_select(
        ["series_key", "data_version", "created_at", "measure"],
        sa.select(_key, _version + 1, _instant, versions.c.measure).where(_is_that_version),
    ),
    sa.update(tables.series)
    .where(tables.series.c.key == _key)
    .values(data_version=_version + 1, updated_at=_instant),
    sa.update(packed_changes)
    .where(packed_changes.c.series_key == _key, packed_changes.c.data_version == _version)
    .values(data_version=_version + 1),
)


def load_events(connection: sa.Connection, series: Series, data_version: int) -> _ByKind:
    return events_from_json(
        connection.scalar(_EVENTS, {"own": series.key, "version": data_version})
    )


def store_events(
    connection: sa.Connection, changes: Sequence[tuple[Series, _ByKind]], *, add: bool
) -> list[tuple[Series, int]]:
    """Replace the lists of locked series, or `add` to them.

    Gives each series as it then is, and by how many events its list grew.
    """
    results, renewed, lists = [], [], []
    for series, sent in changes:
        version = series.data_version
        stored = load_events(connection, series, version)
        events = _merged(series, [stored, sent] if add else [sent])
        if (listed := _as_json(events)) != _as_json(stored):
            renewed.append(
                {"own": series.key, "version": version, "instant": series.next_instant()}
            )
            version += 1
            lists.append(
                {"series_key": series.key, "data_version": version, "dates_by_kind": listed}
            )
        results.append((replace(series, data_version=version), _count(events) - _count(stored)))
    if renewed:
        for statement in _NEXT_VERSION:
            connection.execute(statement, renewed)
        connection.execute(sa.insert(tables.events), lists)
    return results


def _merged(series: Series, parts: list[_ByKind]) -> _ByKind:
    events = {
        kind: np.unique(np.concatenate([part[kind] for part in parts if kind in part]))
        for kind in sorted({kind for part in parts for kind in part})
    }
    if _count(events) > MAX_EVENTS or len(events) > MAX_EVENT_KINDS:
        raise InvalidInputError(
            f"{series.id} would have {_count(events):,} events of {len(events):,} kinds, and the "
            f"limits are {MAX_EVENTS:,} and {MAX_EVENT_KINDS}. Give events that recur one kind, "
            "such as earnings, without a date or a quarter in it."
        )
    return events


def _count(events: _ByKind) -> int:
    return sum(map(len, events.values()))


def _as_json(events: _ByKind) -> dict[str, list[str]]:
    return {kind: dates.astype(str).tolist() for kind, dates in events.items()}
