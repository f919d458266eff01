import sqlalchemy as sa

from service.core.database import Instant, Json, RowNumber, metadata

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("number", RowNumber, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("kind", sa.Text, nullable=False),
    # No foreign key: a job outlives its subject, so that it can end with a clear error.
    sa.Column("subject_kind", sa.Text, nullable=False),
    sa.Column("subject", sa.Text, nullable=False),
    sa.Column("subject_key", sa.BigInteger, nullable=False),
    sa.Column("request", Json, nullable=False),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("fingerprint", sa.Text),
    # The run that made the job; null for a user's job, which goes first.
    sa.Column("run_id", sa.Text, index=True),
    sa.Column("priority", sa.SmallInteger, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("cancel_requested", sa.Boolean, nullable=False),
    sa.Column("lease_expires_at", Instant),
    sa.Column("result_url", sa.Text),
    sa.Column("error", Json),
    sa.Column("created_at", Instant, nullable=False),
    sa.Column("started_at", Instant),
    sa.Column("finished_at", Instant, index=True),
    sa.UniqueConstraint("subject_key", "subject_kind", "kind", "idempotency_key"),
    sa.Index(None, "status", "priority", "number"),
    sa.Index(None, "subject", "number"),
    sqlite_autoincrement=True,
)
