"""A job is about a subject: a series or a portfolio."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.drop_index("ix_jobs_series_number", "jobs")
    op.add_column(
        "jobs", sa.Column("subject_kind", sa.Text, nullable=False, server_default="series")
    )
    op.execute("ALTER TABLE jobs RENAME COLUMN series TO subject")
    op.execute("ALTER TABLE jobs RENAME COLUMN series_key TO subject_key")
    # SQLite copies the table and drops the old one. No row refers to a job, so nothing cascades.
    with op.batch_alter_table("jobs", table_kwargs={"sqlite_autoincrement": True}) as jobs:
        jobs.alter_column("subject_kind", existing_type=sa.Text, server_default=None)
        jobs.drop_constraint("uq_jobs_series_key_kind_idempotency_key", type_="unique")
        jobs.create_unique_constraint(
            "uq_jobs_subject_key_subject_kind_kind_idempotency_key",
            ["subject_key", "subject_kind", "kind", "idempotency_key"],
        )
    op.create_index("ix_jobs_subject_number", "jobs", ["subject", "number"])
