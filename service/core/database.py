"""Connections to Postgres or SQLite, and the differences between the two."""

import datetime as dt
import json
import math
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import sqlalchemy as sa
import structlog
from sqlalchemy.dialects import postgresql, sqlite

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# SQLite numbers rows by itself only in a column of the type INTEGER.
RowNumber = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
# Plain JSON keeps the order of keys, which JSONB would not.
Json = sa.JSON(none_as_null=True)
# The database is down, read-only, too busy or out of space; the same call may work later.
OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)


class Instant(sa.TypeDecorator[dt.datetime]):
    """A moment in UTC. SQLite would drop the time zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: dt.datetime | None, dialect: sa.Dialect) -> Any:
        return value and value.astimezone(dt.UTC)

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> dt.datetime | None:
        if value is None:
            return None
        instant: dt.datetime = value
        return instant.astimezone(dt.UTC) if instant.tzinfo else instant.replace(tzinfo=dt.UTC)


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def cause_of(outage: BaseException) -> str:
    """The driver's reason in one line, without the statement."""
    return str(getattr(outage, "orig", outage)).partition("\n")[0]


def log_outage(outage: BaseException) -> None:
    structlog.get_logger().warning("database_unavailable", error=cause_of(outage))


def is_disk_full(outage: BaseException) -> bool:
    cause = getattr(outage, "orig", None)
    on_postgres = getattr(cause, "sqlstate", None) == "53100"
    return on_postgres or getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL


def is_read_only(outage: BaseException) -> bool:
    return getattr(getattr(outage, "orig", outage), "sqlstate", None) == "25006"


def new_id() -> str:
    return uuid.uuid4().hex


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def for_each_row(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    parameters: Mapping[str, object],
    take: Callable[[Sequence[Any]], object],
) -> None:
    """For large rows: Postgres sends the next while `take` works, and none is held for long.

    `take` gets the driver's own values, and must not use the connection.
    """
    with connection.execute(query, parameters, execution_options={"take": take}) as rows:
        for row in rows if connection.dialect.name == "sqlite" else ():
            take(row)


class Database:
    """A pool of connections. Open one inside a handler, and never hold one while waiting."""

    def __init__(self, url: str) -> None:
        address = sa.make_url(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        if not self.is_sqlite:
            address = address.set(drivername="postgresql+psycopg")
        self.engine = sa.create_engine(
            address,
            # Single reads need no transaction; `write` begins its own.
            isolation_level="AUTOCOMMIT",
            json_serializer=partial(json.dumps, allow_nan=False),
            hide_parameters=True,
            pool_size=10,
            max_overflow=5,
            connect_args={"timeout": _SQLITE_WAIT_SECONDS} if self.is_sqlite else {},
        )
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _configure_sqlite)
            sa.event.listen(self.engine, "handle_error", _bad_statement_as_bug)
        else:
            sa.event.listen(self.engine, "do_connect", _connect_to_postgres)
            sa.event.listen(self.engine, "checkout", self._ping_after_a_rest)
            sa.event.listen(self.engine, "do_execute", _fetch_as_asked)
        sa.event.listen(self.engine, "handle_error", _lost_connection_as_outage)

    def read(self) -> sa.Connection:
        """For queries, each of which sees the newest data. Use it in a `with` block."""
        return self.engine.connect()

    def autocommit(self) -> sa.Connection:
        """For writes that need no transaction: each statement commits at once."""
        return self.engine.connect()

    @contextmanager
    def write(self, *, most_idle_seconds: float | None = None) -> Iterator[sa.Connection]:
        """One transaction. On SQLite it takes the write lock at once, in place of row locks.

        Postgres ends it, and frees its locks, if the process stalls for `most_idle_seconds`.
        """
        begin = "BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_ON_POSTGRES
        if most_idle_seconds and not self.is_sqlite:
            milliseconds = min(math.ceil(1000 * most_idle_seconds), 2**31 - 1)
            begin += f"; SET LOCAL idle_in_transaction_session_timeout = {milliseconds}"
        with self.engine.connect() as connection:
            connection.exec_driver_sql(begin)
            yield connection
            # Leaving the block by an exception rolls back.
            connection.commit()

    @contextmanager
    def write_unless_busy(self) -> Iterator[sa.Connection]:
        """For one statement that may be skipped. It raises rather than wait long for a lock."""
        with self.engine.connect() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql(f"{_BEGIN_ON_POSTGRES}; SET LOCAL lock_timeout = 100")
                yield connection
                connection.commit()
                return
            connection.exec_driver_sql("PRAGMA busy_timeout = 20")
            try:
                # Else each row of the statement would commit, and wait for the disk, by itself.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
                connection.commit()
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * _SQLITE_WAIT_SECONDS}")

    def close(self) -> None:
        self.engine.dispose()

    def _ping_after_a_rest(self, connection: Any, entry: Any, proxy: object) -> None:
        """Replace a connection that Postgres closed. Pinging a busy one would double each read."""
        last_use, entry.info["used"] = entry.info.get("used"), time.monotonic()
        if last_use is not None and time.monotonic() - last_use > _REST_SECONDS:
            try:
                self.engine.dialect.do_ping(connection)
            except self.engine.dialect.loaded_dbapi.Error as error:
                raise sa.exc.InvalidatePoolError from error


_BEGIN_ON_POSTGRES = "BEGIN ISOLATION LEVEL READ COMMITTED"
_BINARY_FORMAT = 1  # in Postgres' protocol
_REST_SECONDS = 0.1
_SQLITE_WAIT_SECONDS = 60


def _lost_connection_as_outage(failure: sa.engine.ExceptionContext) -> None:
    """The driver gives some ends of a session, such as a time-out, the class of a bug."""
    if is_read_only(failure.original_exception):
        # After a failover, only new connections reach the server that takes writes.
        failure.is_disconnect = True
    known = isinstance(failure.sqlalchemy_exception, OUTAGES)
    if failure.is_disconnect and failure.sqlalchemy_exception and not known:
        raise sa.exc.OperationalError(None, None, failure.original_exception)


def _bad_statement_as_bug(failure: sa.engine.ExceptionContext) -> None:
    """SQLite's driver gives a bug, such as a missing column, the class of an outage."""
    if getattr(failure.original_exception, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR:
        raise sa.exc.ProgrammingError(failure.statement, None, failure.original_exception)


def _fetch_as_asked(cursor: Any, statement: str, parameters: object, context: Any) -> bool:
    """The execution option `binary` has bytes sent as they are, and not as hexadecimal text.

    The option `take` is that of `for_each_row`. Returns whether the statement has been run.
    """
    if context.execution_options.get("binary"):
        cursor.format = _BINARY_FORMAT
    if take := context.execution_options.get("take"):
        with closing(cursor.stream(statement, parameters)) as rows:
            for row in rows:
                take(row)
    return bool(take)


def _connect_to_postgres(dialect: object, record: object, arguments: Any, options: Any) -> object:
    from service.core import postgres  # The embedded mode never loads the driver.

    return postgres.connect(*arguments, **options)


def _configure_sqlite(connection: sqlite3.Connection, record: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")
