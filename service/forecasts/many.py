"""Chooses the series of a list of answers, and joins their JSON into a page."""

import json
from collections.abc import Iterable, Sequence

import sqlalchemy as sa
from fastapi import Response

from service.core.context import Context
from service.core.paging import page_of
from service.forecasts.schemas import ManyQuery
from service.series.store import ordered_id
from service.series.tables import series


def page_of_ids(context: Context, query: ManyQuery) -> tuple[Sequence[str], str | None]:
    if query.series:
        return page_of(query.series, query)
    with context.database.read() as connection:
        name = ordered_id(connection)
        later = sa.select(series.c.id).where(name > (query.position(str) or "")).order_by(name)
        return query.cut(connection.scalars(later.limit(query.limit + 1)).all(), str)


def page_json(items: Iterable[bytes], cursor: str | None) -> Response:
    page = b'{"items":[%b],"next_cursor":%b}' % (b",".join(items), json.dumps(cursor).encode())
    return Response(page, media_type="application/json")
