"""Evaluations, each with its forecasts."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_INSTANT = sa.DateTime(timezone=True)
_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "evaluations",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("series_key", _KEY, nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("engine_version", sa.Text, nullable=False),
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON, nullable=False),
        sa.Column("forecasts", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_evaluations_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_evaluations"),
        sa.UniqueConstraint("id", name="uq_evaluations_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_evaluations_series_key", "evaluations", ["series_key"])
