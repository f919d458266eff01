"""Runs that belong to no schedule, a schedule's first model, and a priority between the two."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("schedules", sa.Column("first_model", sa.JSON))
    with op.batch_alter_table("schedule_runs", table_kwargs={"sqlite_autoincrement": True}) as runs:
        runs.alter_column("schedule", existing_type=sa.Text, nullable=True)
        runs.add_column(sa.Column("fingerprint", sa.Text))
    requested = sa.text("schedule IS NULL")
    op.create_index(
        "ix_schedule_runs_idempotency_key",
        "schedule_runs",
        ["idempotency_key"],
        unique=True,
        sqlite_where=requested,
        postgresql_where=requested,
    )
    op.execute("UPDATE jobs SET priority = 2 WHERE priority = 1 AND finished_at IS NULL")
