"""Connections that give up on a frozen Postgres, whose host still acknowledges every packet.

A time limit on statements would also end honest waits, as for a lock or a large upload. So a
statement waits for as long as the server answers a new connection.
"""

import time
from collections.abc import Callable
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen

_Result = TypeVar("_Result")

_SILENT_SECONDS = 3


class WatchfulConnection(psycopg.Connection):
    _connect_again: Callable[[], psycopg.Connection]

    @classmethod
    def open(cls, *arguments: Any, **options: Any) -> Self:
        """`options` must hold a `connect_timeout`."""
        connection = cls.connect(*arguments, **options)
        connection._connect_again = lambda: psycopg.connect(*arguments, **options)
        return connection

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
                elif time.monotonic() - heard > _SILENT_SECONDS:
                    self._require_an_answer()
                    heard = time.monotonic()
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: _Result = end.value
            return result

    def _require_an_answer(self) -> None:
        try:
            self._connect_again().close()
        except psycopg.errors.ConnectionTimeout:
            self.pgconn.finish()
            raise psycopg.OperationalError("the server has stopped answering") from None
        except psycopg.OperationalError:
            pass  # A refusal, such as for too many connections, is an answer.
