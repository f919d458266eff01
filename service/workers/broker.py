"""Wakes Celery's workers through Redis.

A message names no job: the worker that gets one takes the job that is first in line. So a user's
job passes thousands of scheduled ones, a message delivered twice is harmless, and the messages
that Redis lost are exactly the queued jobs less the length of its list.
"""

import os
import threading
import time
from contextlib import suppress
from typing import Any

import redis
import structlog
from celery import Celery
from kombu.transport import redis as kombu_redis

from service.workers.redis_url import parse_redis_url

QUEUE = "volcast"
TASK = "volcast.run_next_job"

_TIMEOUTS = {"socket_timeout": 1, "socket_connect_timeout": 1}
_QUIET_AFTER_FAILURE_SECONDS = 2
_MOST_MESSAGES_WAITING = 500

log = structlog.get_logger()


class _Channel(kombu_redis.Channel):
    # kombu would note each delivery in Redis, and strike it out to acknowledge it. If that fails,
    # the message keeps its place among the few that a worker may hold. With every place so lost,
    # the worker never reads from Redis again, and so never learns that it should reconnect.
    ack_emulation = False
    do_restore = False  # The scheduler makes up for messages that a worker held at its end.

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        usual: dict[str, Any] = super()._connparams(asynchronous)  # type: ignore[misc]
        client: Any = self.connection.client
        ours: dict[str, Any] = client.transport_options["redis"]
        return usual | ours


class _Transport(kombu_redis.Transport):
    Channel = _Channel


def celery_app(broker_url: str, **socket_defaults: object) -> Celery:
    # Celery lets these override its configuration. They are meant for some other application.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    server = parse_redis_url(broker_url)
    app = Celery("volcast", set_as_current=False)
    app.conf.update(
        broker_url=server["host"],
        broker_port=server["port"],
        broker_transport=f"{__name__}:{_Transport.__name__}",
        broker_transport_options={"max_retries": 0, "redis": socket_defaults | server},
        broker_use_ssl={name: server[name] for name in server if name.startswith("ssl_")},
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
    )
    return app


def log_broker_failure(error: BaseException) -> None:
    log.warning("broker_unavailable", error=f"{type(error).__name__}: {error}")


class Broker:
    """The publishing side. It logs every failure, never raises, and holds no caller for long."""

    def __init__(self, broker_url: str) -> None:
        self._app = celery_app(broker_url, **_TIMEOUTS)
        self._publisher = self._app.connection_for_write()
        kind = redis.SSLConnection if self._app.conf.broker_use_ssl else redis.Connection
        server = self._app.conf.broker_transport_options["redis"]
        self._pool = redis.ConnectionPool(connection_class=kind, **server)
        self._redis = redis.Redis(connection_pool=self._pool)
        self._publishing = threading.Lock()
        self._quiet_until = 0.0

    def wake_worker(self) -> bool:
        if time.monotonic() < self._quiet_until or not self._publishing.acquire(timeout=0.5):
            return False
        try:
            self._app.send_task(TASK, connection=self._publisher, ignore_result=True)
        except Exception as error:  # kombu and redis raise many kinds
            log_broker_failure(error)
            self._quiet_until = time.monotonic() + _QUIET_AFTER_FAILURE_SECONDS
            # After a failover the old connection still works, but leads to a replica.
            failed, self._publisher = self._publisher, self._app.connection_for_write()
            with suppress(Exception):
                failed.release()
            return False
        finally:
            self._publishing.release()
        return True

    def answers(self) -> bool:
        """Whether Redis takes writes, as a replica does not."""
        return self._waiting_messages() is not None

    def _waiting_messages(self) -> int | None:
        try:
            self._redis.ltrim(QUEUE, 0, -1)  # A write that changes nothing
            return int(self._redis.llen(QUEUE))
        except (redis.RedisError, OSError) as error:
            log_broker_failure(error)
            self._pool.disconnect(inuse_connections=False)
            return None

    def wake_workers_for(self, queued_jobs: int) -> None:
        """Publish as many messages as the queued jobs lack."""
        if queued_jobs and (waiting := self._waiting_messages()) is not None:
            for _ in range(min(queued_jobs, _MOST_MESSAGES_WAITING) - waiting):
                if not self.wake_worker():
                    break
