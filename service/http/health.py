from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from service.core.context import AppContext
from service.core.schemas import Answer
from service.http.metrics import exposition
from service.jobs.heartbeats import count_alive
from service.jobs.queue import longest_wait_seconds

BrokerState = Literal["ok", "unavailable", "embedded"]

router = APIRouter(tags=["Operations"])


class Health(Answer):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    database: Literal["ok"] = "ok"
    broker: BrokerState
    workers: int
    """The worker processes or Celery pools that could take a job, or ran one, in the last 15
    seconds."""
    schedulers: int
    oldest_queued_job_seconds: float
    """The time since the oldest queued job was accepted, or 0 if none is queued."""


@router.get("/healthz")
async def get_health() -> Health:
    """The process lives."""
    return Health()


@router.get("/readyz")
def get_readiness(context: AppContext) -> Readiness:
    """The database answers. The broker, the workers and the queue do not fail it."""
    broker: BrokerState = "embedded"
    if context.broker_answers is not None:
        broker = "ok" if context.broker_answers() else "unavailable"
    with context.database.read() as connection:
        return Readiness(
            broker=broker,
            workers=count_alive(connection, "worker"),
            schedulers=count_alive(connection, "scheduler"),
            oldest_queued_job_seconds=longest_wait_seconds(connection),
        )


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(context: AppContext) -> Response:
    """Prometheus metrics: latency by route, the queue, jobs and the book. Times are seconds."""
    return Response(exposition(context), media_type=CONTENT_TYPE_LATEST)
