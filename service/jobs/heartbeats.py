"""Workers and schedulers say that they are at work, so that the API can report them."""

import datetime as dt
import socket
from typing import Literal

import sqlalchemy as sa

from service.core.database import Instant, metadata, now, upsert

Role = Literal["worker", "scheduler"]

BEAT_SECONDS = 5
_ALIVE = dt.timedelta(seconds=3 * BEAT_SECONDS)

heartbeats = sa.Table(
    "heartbeats",
    metadata,
    sa.Column("role", sa.Text, primary_key=True),
    sa.Column("host", sa.Text, primary_key=True),
    sa.Column("process", sa.Integer, primary_key=True),
    sa.Column("seen_at", Instant, nullable=False),
)


def beat(connection: sa.Connection, role: Role, process: int) -> None:
    """A worker may beat only while it takes jobs."""
    this, seen = {"role": role, "host": socket.gethostname(), "process": process}, now()
    insert = upsert(connection, heartbeats).values(**this, seen_at=seen)
    connection.execute(
        insert.on_conflict_do_update(index_elements=list(this), set_={"seen_at": seen})
    )
    connection.execute(heartbeats.delete().where(heartbeats.c.seen_at < seen - _ALIVE))


def count_alive(connection: sa.Connection, role: Role, host: str | None = None) -> int:
    alive = (heartbeats.c.role == role) & (heartbeats.c.seen_at >= now() - _ALIVE)
    if host is not None:
        alive &= heartbeats.c.host == host
    return connection.execute(sa.select(sa.func.count()).where(alive)).scalar_one()
