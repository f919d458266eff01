"""What routes and jobs work with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from service.database import Database
from service.settings import Settings


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    # Tells the workers of a committed job, best effort; true if the message went out.
    publish: Callable[[str], bool]


async def _of_request(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


AppContext = Annotated[Context, Depends(_of_request)]
