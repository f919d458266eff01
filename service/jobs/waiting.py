"""`Prefer: wait=N` (RFC 7240): hold an answer until the work ends, holding no connection."""

import asyncio
import re
import time
from collections.abc import Callable
from typing import Annotated, Protocol, TypeVar

import sqlalchemy as sa
from fastapi import Depends, Header, Request
from fastapi.concurrency import run_in_threadpool

from service.core.database import OUTAGES, Database
from service.jobs.schemas import UNFINISHED

_MAX_WAIT_SECONDS = 60


class _HasStatus(Protocol):
    @property
    def status(self) -> str: ...


_Watched = TypeVar("_Watched", bound=_HasStatus)


async def _wait_seconds(
    request: Request,
    prefer: Annotated[
        str | None,
        Header(
            description="`wait=N` holds the answer until the work ends, N ≤ 60 seconds at most."
        ),
    ] = None,
) -> float:
    # The parameter describes the header in OpenAPI, but holds only its first line.
    prefer = ",".join(request.headers.getlist("prefer"))
    match = re.search(r'(?:^|[,;\s])wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer, re.I)
    return min(float(match[1]), _MAX_WAIT_SECONDS) if match else 0.0


WaitSeconds = Annotated[float, Depends(_wait_seconds)]


async def wait_for_end(
    database: Database,
    read: Callable[[sa.Connection], _Watched],
    seconds: float,
    known: _Watched | None = None,
) -> _Watched:
    """The state when the work ends or the time is up. `known` is a state that was just read."""

    def look() -> _Watched:
        with database.read() as connection:
            return read(connection)

    state = known or await run_in_threadpool(look)
    started = time.monotonic()
    while state.status in UNFINISHED and (waited := time.monotonic() - started) < seconds:
        try:
            # Short work is answered promptly; long work costs two reads a second.
            await asyncio.sleep(min(max(waited / 20, 0.01), 0.5, seconds - waited))
            state = await run_in_threadpool(look)
        except (*OUTAGES, asyncio.CancelledError):
            # The database is away, or this server is stopping. But the work was accepted, and a
            # 5xx would invite the caller to submit it again.
            break
    return state
