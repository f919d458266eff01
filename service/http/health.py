from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from service.core.context import AppContext
from service.core.schemas import Answer
from service.http.metrics import exposition
from service.jobs.heartbeats import count_alive

router = APIRouter(tags=["Operations"])


class Health(Answer):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    database: Literal["ok"] = "ok"
    broker: Literal["ok", "unavailable", "embedded"]
    workers: int
    """The worker processes or Celery pools that were seen in the last 15 seconds."""
    schedulers: int


@router.get("/healthz")
async def get_health() -> Health:
    """The process lives."""
    return Health()


@router.get("/readyz")
def get_readiness(context: AppContext) -> Readiness:
    """The database answers. The broker and the workers are reported, and do not fail it."""
    with context.database.read() as connection:
        workers, schedulers = (
            count_alive(connection, "worker"),
            count_alive(connection, "scheduler"),
        )
    if context.broker_answers is None:
        return Readiness(broker="embedded", workers=workers, schedulers=schedulers)
    broker: Literal["ok", "unavailable"] = "ok" if context.broker_answers() else "unavailable"
    return Readiness(broker=broker, workers=workers, schedulers=schedulers)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(context: AppContext) -> Response:
    """Prometheus metrics: latency by route, the queue, jobs and stale series. Times are seconds."""
    return Response(exposition(context), media_type=CONTENT_TYPE_LATEST)
