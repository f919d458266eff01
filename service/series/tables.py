"""The tables of series, their versions and their observations."""

from typing import Any

import sqlalchemy as sa

from service.core.database import Instant, Json, RowNumber, metadata
from service.core.fields import FIELDS

series = sa.Table(
    "series",
    metadata,
    sa.Column("key", RowNumber, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("data_version", sa.Integer, nullable=False),
    sa.Column("default_model", sa.Text),
    sa.Column("days_per_year", sa.Integer, nullable=False),
    sa.Column("calendar", sa.Text),
    sa.Column("return_definition", sa.Text),
    sa.Column("description", sa.Text),
    sa.Column("measure_source", sa.Text),
    sa.Column("first_date", sa.Date),
    sa.Column("last_date", sa.Date),
    sa.Column("n_obs", sa.Integer, nullable=False),
    sa.Column("created_at", Instant, nullable=False),
    sa.Column("updated_at", Instant, nullable=False),
    # Caches hold keys, so a deleted series must never pass its key on.
    sqlite_autoincrement=True,
)

versions = sa.Table(
    "series_versions",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("data_version", sa.Integer, primary_key=True),
    sa.Column("created_at", Instant, nullable=False),
    # How this version's variances are made.
    sa.Column("measure", Json),
    # The factors by which this version rescaled the prices of older rows.
    sa.Column("rebasing", Json),
)

# A series' whole list of events, at each version that changed it.
events = sa.Table(
    "series_events",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("data_version", sa.Integer, primary_key=True),
    sa.Column("dates_by_kind", Json, nullable=False),
)


def events_of_version(table: sa.Table) -> sa.Label[Any]:
    """A column for a query of a table that has `series_key` and `data_version`."""
    return (
        sa.select(events.c.dates_by_kind)
        .where(
            events.c.series_key == table.c.series_key, events.c.data_version <= table.c.data_version
        )
        .order_by(events.c.data_version.desc())
        .limit(1)
        .scalar_subquery()
        .label("events")
    )


# Rows are only ever added. Each holds a whole day, and stands until a later version has that day;
# a row without any value withdraws the day. On Postgres a trigger stands in for the foreign key,
# whose check would triple the time of a large upload.
observations = sa.Table(
    "observations",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("data_version", sa.Integer, primary_key=True),
    *(sa.Column(name, sa.Double) for name in FIELDS),
    sa.Column("covariates", Json),
    sqlite_with_rowid=False,
)

# The newest version once more, for fast reads: the days as they once stood, and apart from them the
# days that have changed since, so that a nightly upload rewrites little.
packed_days = sa.Table(
    "packed_days",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("arrays", sa.LargeBinary, nullable=False),
)

packed_changes = sa.Table(
    "packed_changes",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("data_version", sa.Integer, nullable=False),
    sa.Column("arrays", sa.LargeBinary, nullable=False),
)
