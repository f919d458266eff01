"""Jobs, and the schedules that make them."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_INSTANT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("series", sa.Text, nullable=False),
        sa.Column("series_key", sa.BigInteger, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text),
        sa.Column("run_id", sa.Text),
        sa.Column("priority", sa.SmallInteger, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("cancel_requested", sa.Boolean, nullable=False),
        sa.Column("lease_expires_at", _INSTANT),
        sa.Column("result_url", sa.Text),
        sa.Column("error", sa.JSON),
        sa.Column("created_at", _INSTANT, nullable=False),
        sa.Column("started_at", _INSTANT),
        sa.Column("finished_at", _INSTANT),
        sa.PrimaryKeyConstraint("number", name="pk_jobs"),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
        sa.UniqueConstraint(
            "series_key", "kind", "idempotency_key", name="uq_jobs_series_key_kind_idempotency_key"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_jobs_finished_at", "jobs", ["finished_at"])
    op.create_index("ix_jobs_run_id", "jobs", ["run_id"])
    op.create_index("ix_jobs_series_number", "jobs", ["series", "number"])
    op.create_index("ix_jobs_status_priority_number", "jobs", ["status", "priority", "number"])
    schedules = op.create_table(
        "schedules",
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("cron", sa.Text, nullable=False),
        sa.Column("timezone", sa.Text, nullable=False),
        sa.Column("series", sa.JSON, nullable=False),
        sa.Column("enabled", sa.Boolean, nullable=False),
        sa.Column("next_due_at", _INSTANT),
        sa.PrimaryKeyConstraint("name", name="pk_schedules"),
    )
    op.create_table(
        "schedule_runs",
        sa.Column("number", _KEY, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("schedule", sa.Text, nullable=False),
        sa.Column("due_at", _INSTANT, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("skipped", sa.Integer, nullable=False),
        sa.Column("finished_at", _INSTANT),
        sa.Column("outcome", sa.JSON),
        sa.ForeignKeyConstraint(
            ["schedule"], ["schedules.name"], name="fk_schedule_runs_schedule", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_schedule_runs"),
        sa.UniqueConstraint("id", name="uq_schedule_runs_id"),
        sa.UniqueConstraint("schedule", "due_at", name="uq_schedule_runs_schedule_due_at"),
        sa.UniqueConstraint(
            "schedule", "idempotency_key", name="uq_schedule_runs_schedule_idempotency_key"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_schedule_runs_finished_at", "schedule_runs", ["finished_at"])
    nightly = {"name": "nightly", "cron": "30 22 * * 1-5", "timezone": "America/New_York"}
    op.bulk_insert(schedules, [{**nightly, "series": ["*"], "enabled": True}])
