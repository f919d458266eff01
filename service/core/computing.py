"""The API's threads for requests that compute, so that those which only read never wait for one."""

import asyncio
import contextvars
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from fastapi import Request

_Result = TypeVar("_Result")

_MOST_AT_ONCE = 8
_TURNS = 2  # so that one computes while the other waits for the database
_TURN_SECONDS = 0.1
_LARGEST_LOT = 16


class _Computing:
    """Requests take turns in their order, because threads that share the GIL all end later.

    One that outlasts its turn goes on beside the others, and holds up none of them.
    """

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_MOST_AT_ONCE, "computing")
        self._turn = asyncio.Semaphore(_TURNS)
        self._waiting: dict[Hashable, tuple[list[str], asyncio.Task[Any]]] = {}

    async def run(
        self, work: Callable[[], _Result], on_turn: Callable[[], int] = lambda: 1
    ) -> _Result:
        """`on_turn` tells how many requests the work is for."""
        async with self._turn:
            loop, variables = asyncio.get_running_loop(), contextvars.copy_context()
            seconds = on_turn() * _TURN_SECONDS
            running = loop.run_in_executor(self._threads, variables.run, work)
            await asyncio.wait([running], timeout=seconds)
        return await running

    async def run_in_a_lot(
        self, group: Hashable, item: str, work: Callable[[list[str]], Mapping[str, _Result]]
    ) -> _Result:
        if group not in self._waiting or len(self._waiting[group][0]) == _LARGEST_LOT:
            lot: list[str] = []
            running = self.run(partial(work, lot), partial(self._close, group, lot))
            self._waiting[group] = lot, asyncio.create_task(running)
        items, task = self._waiting[group]
        if item not in items:
            items.append(item)
        result: _Result = (await asyncio.shield(task))[item]
        return result

    def _close(self, group: Hashable, lot: list[str]) -> int:
        """A request that joined a running lot could get data older than itself."""
        if group in self._waiting and self._waiting[group][0] is lot:
            del self._waiting[group]
        return len(lot)


def _of(request: Request) -> _Computing:
    if not hasattr(request.app.state, "computing"):
        request.app.state.computing = _Computing()
    computing: _Computing = request.app.state.computing
    return computing


async def compute(request: Request, work: Callable[[], _Result]) -> _Result:
    return await _of(request).run(work)


async def compute_in_a_lot(
    request: Request, group: Hashable, item: str, work: Callable[[list[str]], Mapping[str, _Result]]
) -> _Result:
    """Requests of one group that wait together share one call of `work`, and so its queries."""
    return await _of(request).run_in_a_lot(group, item, work)
