"""Each series' list of events, at the data versions that changed it."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "series_events",
        sa.Column("series_key", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        sa.Column("data_version", sa.Integer, nullable=False),
        sa.Column("dates_by_kind", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_series_events_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("series_key", "data_version", name="pk_series_events"),
    )
