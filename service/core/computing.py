"""The API's threads for requests that compute, so that those which only read never wait for one."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import Request

_Result = TypeVar("_Result")

_MOST_AT_ONCE = 8
_TURNS = 2  # so that one computes while the other waits for the database
_TURN_SECONDS = 0.1


class _Computing:
    """Requests take turns in their order, because threads that share the GIL all end later.

    One that outlasts its turn goes on beside the others, and holds up none of them.
    """

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_MOST_AT_ONCE, "computing")
        self._turn = asyncio.Semaphore(_TURNS)

    async def run(self, work: Callable[[], _Result]) -> _Result:
        async with self._turn:
            loop, variables = asyncio.get_running_loop(), contextvars.copy_context()
            running = loop.run_in_executor(self._threads, variables.run, work)
            await asyncio.wait([running], timeout=_TURN_SECONDS)
        return await running


async def compute(request: Request, work: Callable[[], _Result]) -> _Result:
    if not hasattr(request.app.state, "computing"):
        request.app.state.computing = _Computing()
    computing: _Computing = request.app.state.computing
    return await computing.run(work)
