"""Portfolios, with their versions, the series that they hold and their issued figures."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.schema import SchemaItem

revision = "0011"
down_revision = "0010"

_INSTANT = sa.DateTime(timezone=True)
_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "portfolios",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_portfolios"),
        sa.UniqueConstraint("id", name="uq_portfolios_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "portfolio_versions",
        *_of_a_portfolio("portfolio_versions"),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("updated_at", _INSTANT, nullable=False),
        sa.Column("currency", sa.Text, nullable=False),
        sa.Column("description", sa.Text),
        sa.Column("n_positions", sa.Integer, nullable=False),
        sa.Column("positions", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("portfolio_key", "version", name="pk_portfolio_versions"),
    )
    op.create_table(
        "portfolio_holdings",
        *_of_a_portfolio("portfolio_holdings"),
        sa.Column("series_key", _KEY, nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"], ["series.key"], name="fk_portfolio_holdings_series_key"
        ),
        sa.PrimaryKeyConstraint("portfolio_key", "series_key", name="pk_portfolio_holdings"),
    )
    op.create_index("ix_portfolio_holdings_series_key", "portfolio_holdings", ["series_key"])
    op.create_table(
        "issued_risks",
        sa.Column("number", _KEY, nullable=False),
        *_of_a_portfolio("issued_risks"),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("as_of", sa.Date, nullable=False),
        sa.Column("issued_at", _INSTANT, nullable=False),
        sa.Column("figures", sa.JSON, nullable=False),
        sa.Column("data_versions", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_issued_risks"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_issued_risks_portfolio_key_number", "issued_risks", ["portfolio_key", "number"]
    )


def _of_a_portfolio(table: str) -> tuple[SchemaItem, SchemaItem]:
    return sa.Column("portfolio_key", _KEY, nullable=False), sa.ForeignKeyConstraint(
        ["portfolio_key"], ["portfolios.key"], name=f"fk_{table}_portfolio_key", ondelete="CASCADE"
    )
