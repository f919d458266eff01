import sqlalchemy as sa

from service.core.database import Instant, Json, RowNumber, metadata
from service.series.tables import series

fits = sa.Table(
    "fits",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), nullable=False),
    sa.Column("data_version", sa.Integer, nullable=False),
    sa.Column("engine_version", sa.Text, nullable=False),
    sa.Column("created_at", Instant, nullable=False),
    sa.Column("request", Json, nullable=False),
    sa.Column("scheduled", sa.Boolean, nullable=False),
    sa.Column("last_day", sa.Date, nullable=False),
    # What a forecast needs, and what a reader wants to see.
    sa.Column("fitted", Json, nullable=False),
    sa.Column("estimates", Json, nullable=False),
    sa.Index(None, "series_key", "number"),
    sqlite_autoincrement=True,
)

# The regime of each day and the threshold's profile, as compressed arrays.
fit_states = sa.Table(
    "fit_states",
    metadata,
    sa.Column("fit_number", sa.ForeignKey(fits.c.number, ondelete="CASCADE"), primary_key=True),
    sa.Column("arrays", sa.LargeBinary, nullable=False),
)

# The fit that serves each name now; null once the name is retired.
served = sa.Table(
    "served",
    metadata,
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("fit_number", sa.ForeignKey(fits.c.number, ondelete="CASCADE"), index=True),
    sa.Column("since", Instant, nullable=False),
    # When a user last decided on this name. A job that was submitted earlier does not undo that.
    sa.Column("decided_at", Instant, nullable=False),
)

# Every change of `served`, for answers as of an earlier day or instant.
servings = sa.Table(
    "servings",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column("series_key", sa.ForeignKey(series.c.key, ondelete="CASCADE"), nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("fit_number", sa.ForeignKey(fits.c.number, ondelete="CASCADE"), index=True),
    sa.Column("since", Instant, nullable=False),
    sa.Index(None, "series_key", "name", "number"),
    sqlite_autoincrement=True,
)
