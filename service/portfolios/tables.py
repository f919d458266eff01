import sqlalchemy as sa

from service.core.database import Instant, Json, RowNumber, metadata
from service.series.tables import series

portfolios = sa.Table(
    "portfolios",
    metadata,
    sa.Column("key", RowNumber, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("created_at", Instant, nullable=False),
    # Jobs hold keys, so a deleted portfolio must never pass its key on.
    sqlite_autoincrement=True,
)

# Rows are never changed.
versions = sa.Table(
    "portfolio_versions",
    metadata,
    sa.Column(
        "portfolio_key", sa.ForeignKey(portfolios.c.key, ondelete="CASCADE"), primary_key=True
    ),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("updated_at", Instant, nullable=False),
    sa.Column("currency", sa.Text, nullable=False),
    sa.Column("description", sa.Text),
    sa.Column("n_positions", sa.Integer, nullable=False),
    sa.Column("positions", Json, nullable=False),
)

# The series that the newest version holds, as positions or as currencies. They cannot be deleted.
holdings = sa.Table(
    "portfolio_holdings",
    metadata,
    sa.Column(
        "portfolio_key", sa.ForeignKey(portfolios.c.key, ondelete="CASCADE"), primary_key=True
    ),
    sa.Column("series_key", sa.ForeignKey(series.c.key), primary_key=True, index=True),
)

# Rows are never changed.
issued_risks = sa.Table(
    "issued_risks",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column("portfolio_key", sa.ForeignKey(portfolios.c.key, ondelete="CASCADE"), nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("as_of", sa.Date, nullable=False),
    sa.Column("issued_at", Instant, nullable=False),
    sa.Column("figures", Json, nullable=False),
    sa.Column("data_versions", Json, nullable=False),
    sa.Index(None, "portfolio_key", "number"),
    sqlite_autoincrement=True,
)
