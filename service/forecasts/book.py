"""The answers of many series, as a page or as a table."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from fastapi import Response

from engine.notices import worst
from service.core.context import Context
from service.core.paging import page_of
from service.core.spreadsheet import csv_response
from service.forecasts.answers import Options
from service.forecasts.reading import answers_json
from service.forecasts.schemas import BookQuery
from service.series.store import ordered_id
from service.series.tables import series


def page_json(context: Context, query: BookQuery, options: Options) -> bytes:
    if query.series:
        ids, cursor = page_of(query.series, query)
    else:
        page, cursor = query.cut(_all_ids(context, query.position(str), query.limit + 1), str)
        ids = list(page)
    items = b",".join(answers_json(context, ids, query.model, options))
    return b'{"items":[%b],"next_cursor":%b}' % (items, json.dumps(cursor).encode())


def table_csv(
    context: Context, query: BookQuery, options: Options, rows: str, columns: Sequence[str]
) -> Response:
    """One line for each entry of the answers' list `rows`, or for a series' error."""
    ids = query.series or _all_ids(context, None, None)
    shared = ("series", "model", "fit_id", "as_of", "data_version")

    def lines() -> Iterator[list[object]]:
        for item in map(json.loads, answers_json(context, ids, query.model, options)):
            notes = [" ".join(item.get("warnings", ())), item.get("error", {}).get("detail")]
            notes.append(worst(notice["severity"] for notice in item.get("notices", ())))
            for entry in item.get(rows, [{}]):
                figures: dict[str, Any] = entry | (entry.get("interval") or {})
                yield [*map(item.get, shared), *map(figures.get, columns), *notes]

    return csv_response([*shared, *columns, "warnings", "error", "severity"], lines())


def _all_ids(context: Context, after: str | None, limit: int | None) -> Sequence[str]:
    with context.database.read() as connection:
        name = ordered_id(connection)
        query = sa.select(series.c.id).where(name > (after or "")).order_by(name)
        return connection.scalars(query.limit(limit)).all()
