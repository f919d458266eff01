"""Workers and schedulers say that they live, so that the API can report them."""

import datetime as dt
import os
import socket
import threading
import time
from contextlib import suppress
from typing import Literal

import sqlalchemy as sa

from service.database import OUTAGES, Database, Instant, metadata, now, upsert

Role = Literal["worker", "scheduler"]

_BEAT_SECONDS = 5
_ALIVE = dt.timedelta(seconds=3 * _BEAT_SECONDS)

heartbeats = sa.Table(
    "heartbeats",
    metadata,
    sa.Column("role", sa.Text, primary_key=True),
    sa.Column("host", sa.Text, primary_key=True),
    sa.Column("process", sa.Integer, primary_key=True),
    sa.Column("seen_at", Instant, nullable=False),
)


def start_heartbeat(database: Database, role: Role) -> None:
    """Beat for as long as this process lives."""
    this = {"role": role, "host": socket.gethostname(), "process": os.getpid()}

    def beat() -> None:
        while True:
            with suppress(*OUTAGES), database.read() as connection:
                seen = {"seen_at": now()}
                insert = upsert(connection, heartbeats).values(this | seen)
                connection.execute(
                    insert.on_conflict_do_update(index_elements=list(this), set_=seen)
                )
                connection.execute(heartbeats.delete().where(heartbeats.c.seen_at < now() - _ALIVE))
            time.sleep(_BEAT_SECONDS)

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()


def count_alive(connection: sa.Connection, role: Role) -> int:
    alive = (heartbeats.c.role == role) & (heartbeats.c.seen_at >= now() - _ALIVE)
    return connection.execute(sa.select(sa.func.count()).where(alive)).scalar_one()
