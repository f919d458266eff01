import sqlalchemy as sa

from service.core.database import Instant, Json, RowNumber, metadata
from service.fits.tables import fits
from service.series.tables import series

# Rows are never changed.
issued_forecasts = sa.Table(
    "issued_forecasts",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column(
        "fit_number", sa.ForeignKey(fits.c.number, ondelete="CASCADE"), nullable=False, index=True
    ),
    sa.Column("data_version", sa.Integer, nullable=False),
    sa.Column("as_of", sa.Date, nullable=False),
    sa.Column("issued_at", Instant, nullable=False),
    sa.Column("figures", Json, nullable=False),
    sa.Index(None, "series_key", "as_of"),
    sqlite_autoincrement=True,
)

# The default answers of each served name, as JSON text. A cache: any row may be deleted.
ready_answers = sa.Table(
    "ready_answers",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, primary_key=True),
    # Everything that the answer was made from. A row counts only while that is unchanged.
    sa.Column("made_from", sa.Text, nullable=False),
    # The first day on which the passing of time alone changes the answer.
    sa.Column("expires", sa.Date, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
)
