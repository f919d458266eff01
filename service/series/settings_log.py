"""Changes a series' settings, and remembers them, so that a past answer can be given again."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from service.core.database import Instant, RowNumber, metadata, now
from service.series import tables
from service.series.store import AnswerSettings, Series, rows_by_keys

_SHAPING_FORECASTS = ("default_model", *AnswerSettings._fields)

settings_log = sa.Table(
    "series_settings",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column(
        "series_key",
        sa.ForeignKey(tables.series.c.key, ondelete="CASCADE"),
        nullable=False,
        index=True,
    ),
    sa.Column("since", Instant, nullable=False),
    sa.Column("default_model", sa.Text),
    sa.Column("days_per_year", sa.Integer, nullable=False),
    sa.Column("calendar", sa.Text),
    sa.Column("return_definition", sa.Text),
    sqlite_autoincrement=True,
)


def change_settings(connection: sa.Connection, series: Series, **settings: Any) -> Series:
    """Change a locked series."""
    changed = replace(series, **settings)
    if not settings:
        return changed
    connection.execute(tables.series.update().where(tables.series.c.key == series.key), settings)
    logged = {name: getattr(changed, name) for name in _SHAPING_FORECASTS}
    connection.execute(settings_log.insert(), {"series_key": series.key, "since": now(), **logged})
    return changed


def with_settings_at(
    connection: sa.Connection, series: Sequence[Series], instant: dt.datetime
) -> list[Series]:
    """Each series with the settings that it had at `instant`."""
    log = settings_log.c
    last = (
        sa.select(sa.func.max(log.number))
        .where(log.series_key.in_(sa.bindparam("keys")), log.since <= instant)
        .group_by(log.series_key)
    )
    query = sa.select(log.series_key, *log[_SHAPING_FORECASTS]).where(log.number.in_(last))
    logged = {
        key: dict(zip(_SHAPING_FORECASTS, values, strict=True))
        for key, *values in rows_by_keys(connection, query, series)
    }
    unchanged = {"default_model": None, **AnswerSettings()._asdict()}
    return [replace(each, **logged.get(each.key, unchanged)) for each in series]
