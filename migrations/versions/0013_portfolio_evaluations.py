"""An evaluation is about a subject: a series or a portfolio."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    # SQLite copies the table and drops the old one. No row refers to it, so nothing cascades.
    with op.batch_alter_table("evaluations", table_kwargs={"sqlite_autoincrement": True}) as table:
        table.alter_column("series_key", existing_type=_KEY, nullable=True)
        table.add_column(sa.Column("portfolio", sa.Text))
        table.create_foreign_key(
            "fk_evaluations_portfolio", "portfolios", ["portfolio"], ["id"], ondelete="CASCADE"
        )
    op.create_index("ix_evaluations_portfolio", "evaluations", ["portfolio"])
