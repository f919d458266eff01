"""What every command checks before it starts, with errors that name the cure."""

import signal
import socket
import sqlite3
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import sqlalchemy as sa
from pydantic import ValidationError

from service.core.database import OUTAGES, Database, cause_of
from service.core.migrate import SchemaError
from service.core.settings import Settings
from service.keys.access import is_loopback
from service.keys.store import live_scopes

SERVER_OPTIONS: dict[str, Any] = {
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "timeout_graceful_shutdown": 5,
    # On a busy machine, a process of `api --workers` needs longer than the default to start.
    "timeout_worker_healthcheck": 60,
}


def fail(message: str) -> NoReturn:
    sys.exit(f"volcast: {message}")


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"VOLCAST_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        fail("; ".join(faults))


def embedded_settings(data_dir: Path | None) -> Settings:
    """Settings for the SQLite file in `data_dir`, whatever database the environment names."""
    settings = load_settings()
    folder = data_dir or settings.data_dir
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        fail(f"cannot use {folder} for the data ({error.strerror}). Choose another --data-dir.")
    return settings.model_copy(update={"data_dir": folder, "database_url": None})


@contextmanager
def opening(settings: Settings) -> Iterator[Database]:
    """The database, for the steps that must work before a command can go on."""
    try:
        database = Database(settings.database())
        # RETURNING came with 3.35.
        if database.is_sqlite and sqlite3.sqlite_version_info < (3, 35):
            fail(
                f"this Python has SQLite {sqlite3.sqlite_version}, and Volcast needs 3.35 or "
                "later. Use a newer build of Python, or the distributed mode."
            )
        yield database
    except SchemaError as error:
        fail(str(error))
    except (sa.exc.ArgumentError, ValueError):
        fail("VOLCAST_DATABASE_URL must look like postgresql://user:password@host/database.")
    except (*OUTAGES, sa.exc.DatabaseError) as error:
        fail(f"cannot use the database: {cause_of(error)}")


def require_key_beyond_loopback(database: Database, host: str) -> None:
    with database.read() as connection:
        if live_scopes(connection) is not None:
            return
    if not is_loopback(host):
        fail(
            f"without an API key, anyone who reaches {host} could change the data. First run "
            "`volcast keys create --name NAME --scope admin` (with the same --data-dir, if "
            "any), or listen on 127.0.0.1."
        )
    # Not every proxy can be told from a local program.
    print("There is no API key. Run `volcast keys create` before you add a proxy.", flush=True)


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        fail(f"cannot listen on {host}:{port} ({cause}). Choose another --port or --host.")


def run_until_signal(server: Callable[[], None]) -> None:
    """uvicorn raises its stop signal again when it is done. Return instead, to allow clean-up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        server()
