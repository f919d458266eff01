"""Kept answers are whole JSON documents. They are a cache, so the old ones are dropped."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.execute("DELETE FROM ready_answers")
    with op.batch_alter_table("ready_answers") as table:
        table.drop_column("as_of")
        table.alter_column("stale_from", new_column_name="expires")
        table.alter_column("open_json", new_column_name="body")
