"""Chooses the series of a list of answers, gathers their JSON, and joins it into a page."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import sqlalchemy as sa
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from service.core.computing import computing
from service.core.context import Context
from service.core.paging import page_of
from service.forecasts.schemas import ManyQuery
from service.series.storage.packs import SERIES_A_QUERY
from service.series.store import IDS_A_QUERY, ordered_id
from service.series.tables import series

_Step = Callable[[Sequence[str]], Mapping[str, bytes]]


def page_of_ids(context: Context, query: ManyQuery) -> tuple[Sequence[str], str | None]:
    if query.series:
        return page_of(query.series, query)
    with context.database.read() as connection:
        name = ordered_id(connection)
        later = sa.select(series.c.id).where(name > (query.position(str) or "")).order_by(name)
        return query.cut(connection.scalars(later.limit(query.limit + 1)).all(), str)


async def gathered(request: Request, ids: Sequence[str], kept: _Step, make: _Step) -> list[bytes]:
    """Each series' JSON. What is not kept is made in lots, which take turns with other requests."""
    found: dict[str, bytes] = {}
    for lot in lots(ids, IDS_A_QUERY):
        found |= await run_in_threadpool(kept, lot)
    for lot in lots([each for each in ids if each not in found], SERIES_A_QUERY):
        found |= await computing(request).run(partial(make, lot))
    return [found[each] for each in ids]


def lots(ids: Sequence[str], size: int) -> list[Sequence[str]]:
    return [ids[first : first + size] for first in range(0, len(ids), size)]


def page_json(items: Iterable[bytes], cursor: str | None) -> Response:
    page = b'{"items":[%b],"next_cursor":%b}' % (b",".join(items), json.dumps(cursor).encode())
    return Response(page, media_type="application/json")
