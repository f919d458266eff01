"""Series, their versions and their observations."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_INSTANT = sa.DateTime(timezone=True)
_MEASURES = ("log_return", "realized_variance", "bipower_variation")
_PRICES = ("open", "high", "low", "close", "adjusted_close")


def upgrade() -> None:
    op.create_table(
        "series",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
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
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.Column("updated_at", _INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_series"),
        sa.UniqueConstraint("id", name="uq_series_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "series_versions",
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.Column("measure", sa.JSON),
        sa.Column("rebasing", sa.JSON),
        sa.PrimaryKeyConstraint("series_key", "data_version", name="pk_series_versions"),
        _belongs_to_series("fk_series_versions_series_key"),
    )
    op.create_table(
        "observations",
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("date", sa.Date, nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Double) for name in (*_MEASURES, *_PRICES)),
        sa.Column("covariates", sa.JSON),
        sa.PrimaryKeyConstraint("series_key", "date", "data_version", name="pk_observations"),
        _belongs_to_series("fk_observations_series_key"),
        sqlite_with_rowid=False,
    )


def _belongs_to_series(name: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["series_key"], ["series.key"], name=name, ondelete="CASCADE")
