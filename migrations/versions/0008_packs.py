"""Histories as packed arrays. The commands that migrate fill them from the rows afterwards."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _create("packed_days")
    _create("packed_changes", sa.Column("data_version", sa.Integer, nullable=False))


def _create(name: str, *columns: sa.Column[int]) -> None:
    op.create_table(
        name,
        sa.Column("series_key", _KEY, nullable=False),
        *columns,
        sa.Column("arrays", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name=f"fk_{name}_series_key", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("series_key", name=f"pk_{name}"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Doubles hardly compress, and trying takes longer than writing them.
        op.execute(f"ALTER TABLE {name} ALTER COLUMN arrays SET STORAGE EXTERNAL")
