"""What routes and jobs work with."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request

from service.core.cache import Cache
from service.core.database import Database
from service.core.settings import Settings


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    # Tells a worker that a job is waiting. Best effort: the scheduler makes up for a lost message.
    wake_worker: Callable[[], object] = lambda: None
    broker_answers: Callable[[], bool] | None = None  # None in the embedded mode
    cache: Cache = field(default_factory=Cache)


async def _of_request(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


AppContext = Annotated[Context, Depends(_of_request)]
