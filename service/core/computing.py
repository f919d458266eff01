"""The API's threads for answers: those that compute are apart from those that only look one up."""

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


class Lane:
    """Requests take turns in their order, because threads that share the GIL all end later.

    One that outlasts its turn goes on beside the others, and holds up none of them.
    """

    def __init__(self, name: str, largest_lot: int) -> None:
        self._threads = ThreadPoolExecutor(_MOST_AT_ONCE, name)
        self._largest_lot = largest_lot
        self._turn = asyncio.Semaphore(_TURNS)
        self._waiting: dict[Hashable, tuple[list[str], asyncio.Task[Any]]] = {}

    async def run(
        self, work: Callable[[], _Result], on_turn: Callable[[], int] = lambda: 1
    ) -> _Result:
        """`on_turn` tells how many requests the work is for."""
        async with self._turn:
            loop, variables = asyncio.get_running_loop(), contextvars.copy_context()
            seconds = min(on_turn(), _MOST_AT_ONCE) * _TURN_SECONDS
            running = loop.run_in_executor(self._threads, variables.run, work)
            await asyncio.wait([running], timeout=seconds)
        return await running

    async def run_in_a_lot(
        self, group: Hashable, item: str, work: Callable[[list[str]], Mapping[str, _Result]]
    ) -> Mapping[str, _Result]:
        """Requests of one group that wait together share one call of `work`, and so its queries."""
        if group not in self._waiting or len(self._waiting[group][0]) == self._largest_lot:
            lot: list[str] = []
            running = self.run(partial(work, lot), partial(self._close, group, lot))
            self._waiting[group] = lot, asyncio.create_task(running)
        items, task = self._waiting[group]
        if item not in items:
            items.append(item)
        results: Mapping[str, _Result] = await asyncio.shield(task)
        return results

    def _close(self, group: Hashable, lot: list[str]) -> int:
        """A request that joined a running lot could get data older than itself."""
        if group in self._waiting and self._waiting[group][0] is lot:
            del self._waiting[group]
        return len(lot)


def _lane(name: str, largest_lot: int, request: Request) -> Lane:
    if not hasattr(request.app.state, name):
        setattr(request.app.state, name, Lane(name, largest_lot))
    lane: Lane = getattr(request.app.state, name)
    return lane


looking_up = partial(_lane, "looking_up", 200)
computing = partial(_lane, "computing", 16)
