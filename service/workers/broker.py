"""Wakes Celery's workers through Redis.

A message names no job: the worker that gets one takes the job that is first in line. So a user's
job passes thousands of scheduled ones, a message delivered twice is harmless, and the messages
that Redis lost are exactly the queued jobs less the length of its list.
"""

import threading
import time

import redis
import structlog
from celery import Celery

QUEUE = "volcast"
TASK = "volcast.run_next_job"

_TIMEOUTS = {"socket_timeout": 1, "socket_connect_timeout": 1}
_QUIET_AFTER_FAILURE_SECONDS = 2
_MOST_MESSAGES_WAITING = 500

log = structlog.get_logger()


def celery_app(broker_url: str) -> Celery:
    app = Celery("volcast", broker=broker_url, set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=QUEUE,
        task_ignore_result=True,
    )
    return app


class Broker:
    """The publishing side. It never raises, and never holds a caller for long."""

    def __init__(self, broker_url: str) -> None:
        self._app = celery_app(broker_url)
        self._app.conf.update(
            task_publish_retry=False, broker_transport_options={"max_retries": 0, **_TIMEOUTS}
        )
        self._redis = redis.Redis.from_url(broker_url, retry=None, **_TIMEOUTS)
        self._publishing = threading.Lock()
        self._quiet_until = 0.0

    def wake_worker(self) -> bool:
        if time.monotonic() < self._quiet_until or not self._publishing.acquire(timeout=0.5):
            return False
        try:
            self._app.send_task(TASK)
        except Exception as error:  # kombu and redis raise many kinds
            log.warning("broker_unavailable", error=type(error).__name__)
            self._quiet_until = time.monotonic() + _QUIET_AFTER_FAILURE_SECONDS
            return False
        finally:
            self._publishing.release()
        return True

    def answers(self) -> bool:
        return self._waiting_messages() is not None

    def _waiting_messages(self) -> int | None:
        """None if Redis does not answer."""
        try:
            return int(self._redis.llen(QUEUE))
        except redis.RedisError:
            return None

    def wake_workers_for(self, queued_jobs: int) -> None:
        """Publish as many messages as the queued jobs lack."""
        if queued_jobs and (waiting := self._waiting_messages()) is not None:
            for _ in range(min(queued_jobs, _MOST_MESSAGES_WAITING) - waiting):
                if not self.wake_worker():
                    break
