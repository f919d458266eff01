import sqlalchemy as sa

from service.core.database import Instant, Json, RowNumber, metadata

schedules = sa.Table(
    "schedules",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("cron", sa.Text, nullable=False),
    sa.Column("timezone", sa.Text, nullable=False),
    sa.Column("series", Json, nullable=False),
    sa.Column("enabled", sa.Boolean, nullable=False),
    sa.Column("first_model", Json),
    # Null while disabled, and until a scheduler first sees the schedule that a migration made.
    sa.Column("next_due_at", Instant),
)

_REQUESTED = sa.text("schedule IS NULL")
runs = sa.Table(
    "schedule_runs",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    # Null for a run that fits a book on request.
    sa.Column("schedule", sa.ForeignKey(schedules.c.name, ondelete="CASCADE")),
    sa.Column("due_at", Instant, nullable=False),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("fingerprint", sa.Text),
    sa.Column("skipped", sa.Integer, nullable=False),
    # Both are set when the run's last job has ended, so that its jobs need not be kept.
    sa.Column("finished_at", Instant, index=True),
    sa.Column("outcome", Json),
    sa.UniqueConstraint("schedule", "due_at"),
    sa.UniqueConstraint("schedule", "idempotency_key"),
    sa.Index(
        None, "idempotency_key", unique=True, sqlite_where=_REQUESTED, postgresql_where=_REQUESTED
    ),
    sqlite_autoincrement=True,
)
