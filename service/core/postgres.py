"""Connections that behave alike on any Postgres, direct or behind a pooler such as PgBouncer.

They give up on a frozen server, whose host still acknowledges every packet. A time limit on
statements would also end honest waits, as for a lock or a large upload. So a statement waits for
as long as the server answers a query on a new connection.
"""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, Self, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.conninfo import timeout_from_conninfo
from psycopg.errors import ConnectionTimeout, SerializationFailure
from psycopg.pq import TransactionStatus

_Result = TypeVar("_Result")

_SILENT_SECONDS = 3
_CONNECT_SECONDS = 3
_KEEPALIVE = {"keepalives_idle": 20, "tcp_user_timeout": 30_000}
# A pooler carries this setting, and the client's encoding, to each server session that it lends.
_GREETING = "SELECT pg_backend_pid(), set_config('DateStyle', 'ISO', false)"
# It does not carry these, and they would reach its other clients.
_OWN_SESSION = "SET default_transaction_isolation = 'read committed'; SET extra_float_digits = 3"


def connect(*arguments: Any, **options: Any) -> psycopg.Connection:
    """`options` are those of the URL, whose time limits win over the defaults."""
    defaults = {**_KEEPALIVE, "connect_timeout": os.getenv("PGCONNECT_TIMEOUT") or _CONNECT_SECONDS}
    fixed = {"client_encoding": "UTF8", "autocommit": True, "cursor_factory": _RetryingCursor}
    options = {**defaults, **options, **fixed}
    connection = _WatchfulConnection.connect(*arguments, **options)
    try:
        connection.watch(timeout_from_conninfo(options), connection.give_up)
        # A pooler makes up the process id that it announces.
        if connection.execute(_GREETING).fetchall()[0][0] == connection.info.backend_pid:
            connection.execute(_OWN_SESSION)
        else:
            connection.prepare_threshold = None  # The next statement may reach another session.
    except BaseException:
        connection.close()
        raise
    again = partial(connect, *arguments, **options)
    connection.watch(_SILENT_SECONDS, partial(connection.require_an_answer, again))
    return connection


class _RetryingCursor(psycopg.Cursor):
    """Behind a pooler, a statement outside a transaction gets the server's isolation level.

    A stricter level refuses it after a concurrent write. Run again, it sees that write, as it
    would have under read committed.
    """

    def execute(self, *arguments: Any, **options: Any) -> Self:
        while True:
            try:
                return super().execute(*arguments, **options)
            except SerializationFailure:
                if self.connection.info.transaction_status != TransactionStatus.IDLE:
                    raise


class _WatchfulConnection(psycopg.Connection):
    def watch(self, silent_seconds: float, on_silence: Callable[[], None]) -> None:
        self._silent_seconds, self._on_silence = silent_seconds, on_silence

    def give_up(self) -> NoReturn:
        self.pgconn.finish()
        raise ConnectionTimeout("the server has stopped answering")

    def require_an_answer(self, connect_again: Callable[[], psycopg.Connection]) -> None:
        try:
            connect_again().close()
        except ConnectionTimeout:
            self.give_up()
        except psycopg.OperationalError:
            pass  # A refusal, such as for too many connections, is an answer.

    def wait(self, gen: PQGen[_Result], *arguments: Any, **options: Any) -> _Result:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, exchange: PQGen[_Result]) -> PQGen[_Result]:
        """The driver resumes an exchange ten times a second, even if the socket is not ready."""
        heard = time.monotonic()
        try:
            awaited = next(exchange)
            while True:
                if ready := (yield awaited):
                    heard = time.monotonic()
                elif time.monotonic() - heard > self._silent_seconds:
                    self._on_silence()
                    heard = time.monotonic()
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: _Result = end.value
            return result
