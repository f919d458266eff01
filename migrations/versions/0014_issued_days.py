"""The book looks issued forecasts up by their day."""

from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.drop_index("ix_issued_forecasts_series_key_name_number", "issued_forecasts")
    op.create_index(
        "ix_issued_forecasts_series_key_as_of", "issued_forecasts", ["series_key", "as_of"]
    )
