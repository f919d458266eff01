"""Changes a series' settings, and remembers them, so that a past answer can be given again."""

import datetime as dt
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from service.core.database import Instant, RowNumber, metadata, now
from service.series import tables
from service.series.store import AnswerSettings, Series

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


def with_settings_at(connection: sa.Connection, series: Series, instant: dt.datetime) -> Series:
    """The series with the settings that it had at `instant`."""
    row = connection.execute(
        sa.select(*(settings_log.c[name] for name in _SHAPING_FORECASTS))
        .where(settings_log.c.series_key == series.key, settings_log.c.since <= instant)
        .order_by(settings_log.c.number.desc())
        .limit(1)
    ).first()
    if row is None:  # no change yet, so the settings of a new series
        return replace(series, default_model=None, **AnswerSettings()._asdict())
    return replace(series, **row._mapping)
