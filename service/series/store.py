"""Reads a series, and its observations as of any version."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import sqlalchemy as sa

from engine.sample import Sample
from service.core.database import now
from service.core.fields import DAYS_PER_YEAR
from service.core.problems import NotFoundError
from service.series import tables
from service.series.history import History, Measure, Rebasing, ReturnSpan, events_from_json
from service.series.storage.packs import read_packs
from service.series.storage.rows import read_rows
from service.series.tables import events_of_version, versions
from service.series.today import days_so_far


class AnswerSettings(NamedTuple):
    """The settings of a series that shape its forecasts and risk figures."""

    days_per_year: int = DAYS_PER_YEAR
    calendar: str | None = None
    return_definition: ReturnSpan | None = None


@dataclass(frozen=True)
class Series:
    """A row of the table `series`."""

    key: int
    id: str
    data_version: int
    default_model: str | None
    days_per_year: int
    calendar: str | None
    return_definition: ReturnSpan | None
    description: str | None
    measure_source: str | None
    first_date: dt.date | None
    last_date: dt.date | None
    n_obs: int
    created_at: dt.datetime
    updated_at: dt.datetime

    @property
    def settings(self) -> AnswerSettings:
        return AnswerSettings(*(getattr(self, name) for name in AnswerSettings._fields))

    def next_instant(self) -> dt.datetime:
        """Instants must rise with versions, even between machines whose clocks differ."""
        return max(now(), self.updated_at + dt.timedelta(microseconds=1))


IDS_A_QUERY = 10_000
_BY_ID = sa.select(tables.series).where(tables.series.c.id == sa.bindparam("id"))
_VERSION_AND_REBASINGS = (
    sa.select(
        versions.c.data_version,
        versions.c.measure,
        versions.c.rebasing,
        events_of_version(versions),
    )
    .where(
        versions.c.series_key == sa.bindparam("key"),
        versions.c.data_version <= sa.bindparam("version"),
        (versions.c.data_version == sa.bindparam("version")) | versions.c.rebasing.is_not(None),
    )
    .order_by(versions.c.data_version)
)


def find_series(connection: sa.Connection, series_id: str, *, lock: bool = False) -> Series:
    """With `lock`, other writers of the series wait until this transaction ends."""
    # FOR NO KEY UPDATE, so that rows which only refer to the series need not wait.
    query = _BY_ID.with_for_update(key_share=True) if lock else _BY_ID
    row = connection.execute(query, {"id": series_id}).first()
    if row is None:
        raise NotFoundError(
            f"There is no series {series_id}. GET /v1/series lists the ids, in which case matters;"
            f" POST /v1/series/{series_id}/observations creates this one."
        )
    return Series(*row)


def ordered_id(connection: sa.Connection, table: sa.Table = tables.series) -> sa.ColumnElement[str]:
    """The id, compared byte by byte as in SQLite, whatever Postgres' locale."""
    name = table.c.id
    return name if connection.dialect.name == "sqlite" else name.collate("C")


def find_many(
    connection: sa.Connection, ids: Iterable[str], *, lock: bool = False
) -> dict[str, Series]:
    """Those that exist. All callers lock in the same order, so none can deadlock."""
    query = sa.select(tables.series).where(tables.series.c.id.in_(sa.bindparam("ids")))
    if lock and connection.dialect.name != "sqlite":
        query = query.order_by(ordered_id(connection)).with_for_update(key_share=True)
    ordered = sorted(ids)
    return {
        row.id: Series(*row)
        for start in range(0, len(ordered), IDS_A_QUERY)
        for row in connection.execute(query, {"ids": ordered[start : start + IDS_A_QUERY]})
    }


def load_sample(connection: sa.Connection, series: Series, data_version: int) -> Sample:
    """What models see at a version, derived values included: the days that have come."""
    return days_so_far(load_history(connection, series, data_version), series.calendar)


def load_history(
    connection: sa.Connection, series: Series, data_version: int, since: dt.date = dt.date.min
) -> History:
    """With `since`, only the days from then on."""
    if since > dt.date.min:
        return history_from_rows(connection, series, data_version, since)
    return load_histories(connection, [(series, data_version)])[0]


def load_histories(
    connection: sa.Connection, wanted: Sequence[tuple[Series, int]]
) -> list[History]:
    """Each series' history at its data version. The newest versions come in few queries."""
    newest = {series.key for series, version in wanted if version >= series.data_version}
    packed = read_packs(connection, newest)
    return [
        packed[series.key, version]
        if (series.key, version) in packed
        else history_from_rows(connection, series, version)
        for series, version in wanted
    ]


def history_from_rows(
    connection: sa.Connection, series: Series, data_version: int, since: dt.date = dt.date.min
) -> History:
    history, written_in = read_rows(connection, series.key, data_version, since)
    # Read second, so that a series deleted meanwhile cannot pass for an empty one.
    where = {"key": series.key, "version": data_version}
    changes = connection.execute(_VERSION_AND_REBASINGS, where).all()
    if not changes or changes[-1].data_version != data_version:
        raise NotFoundError(
            f"The series {series.id} has no data version {data_version}."
            f" GET /v1/series/{series.id} gives the newest."
        )
    for change in changes:
        for rebasing in change.rebasing or ():
            history = history.rebased(Rebasing(**rebasing), written_in < change.data_version)
    measure, events = changes[-1].measure, events_from_json(changes[-1].events)
    measure = measure and Measure(**measure)
    return replace(history.without_empty_days(), measure=measure, events=events)


def versions_at(
    connection: sa.Connection, series: Sequence[Series], instant: dt.datetime
) -> dict[int, int]:
    """By key, the data version that was the newest at `instant`, if there was one."""
    query = (
        sa.select(versions.c.series_key, sa.func.max(versions.c.data_version))
        .where(versions.c.series_key.in_(sa.bindparam("keys")), versions.c.created_at <= instant)
        .group_by(versions.c.series_key)
    )
    return {row[0]: row[1] for row in rows_by_keys(connection, query, series)}


def version_at(connection: sa.Connection, series: Series, instant: dt.datetime | None) -> int:
    """The data version that was the newest at `instant`, or is now."""
    if instant is None:
        return series.data_version
    version = versions_at(connection, [series], instant).get(series.key)
    if version is None:
        raise NotFoundError(f"{series.id} had no data yet at {instant.isoformat()}.")
    return version


def rows_by_keys(
    connection: sa.Connection, query: sa.Select[*tuple[Any, ...]], series: Sequence[Series]
) -> Iterator[sa.Row[*tuple[Any, ...]]]:
    """The rows of a query whose parameter `keys` takes the series' keys, however many they are."""
    for start in range(0, len(series), IDS_A_QUERY):
        keys = [each.key for each in series[start : start + IDS_A_QUERY]]
        yield from connection.execute(query, {"keys": keys})


def load_measure(connection: sa.Connection, series: Series) -> Measure | None:
    query = sa.select(versions.c.measure).where(
        versions.c.series_key == series.key, versions.c.data_version == series.data_version
    )
    measure = connection.scalar(query)
    return Measure(**measure) if measure else None


def days_per_year_other_than(
    connection: sa.Connection, usual: int, series_id: str | None = None
) -> dict[str, int]:
    """The setting by id, where it is not the usual one; of all series, unless one is named."""
    columns = tables.series.c
    query = sa.select(columns.id, columns.days_per_year).where(columns.days_per_year != usual)
    if series_id is not None:
        query = query.where(columns.id == series_id)
    return {row.id: row.days_per_year for row in connection.execute(query)}
