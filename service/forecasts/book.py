"""Answers by served name, for one series or for many."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from fastapi import Response

from engine.basics import InputError
from engine.notices import worst
from service.core.context import Context
from service.core.paging import page_of
from service.core.problems import ServiceError, as_service_error
from service.core.spreadsheet import csv_response
from service.forecasts import ready
from service.forecasts.answers import Options, answer, source_by_name
from service.forecasts.schemas import BookQuery, Unserved
from service.series.store import IDS_A_QUERY, find_series, ordered_id
from service.series.tables import series


def answer_json(context: Context, series_id: str, name: str | None, options: Options) -> bytes:
    kind = ready.default_kind(options)
    kept = ready.kept_answers(context, kind, [series_id], name) if kind else {}
    return kept.get(series_id) or _computed(context, series_id, name, options)


def page_json(context: Context, query: BookQuery, options: Options) -> bytes:
    if query.series:
        ids, cursor = page_of(query.series, query)
    else:
        page, cursor = query.cut(_all_ids(context, query.position(str), query.limit + 1), str)
        ids = list(page)
    items = b",".join(_answers(context, ids, query.model, options))
    return b'{"items":[%b],"next_cursor":%b}' % (items, json.dumps(cursor).encode())


def table_csv(
    context: Context, query: BookQuery, options: Options, rows: str, columns: Sequence[str]
) -> Response:
    """One line for each entry of the answers' list `rows`, or for a series' error."""
    ids = query.series or _all_ids(context, None, None)
    shared = ("series", "model", "fit_id", "as_of", "data_version")

    def lines() -> Iterator[list[object]]:
        for item in map(json.loads, _answers(context, ids, query.model, options)):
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


def _answers(
    context: Context, series_ids: Sequence[str], name: str | None, options: Options
) -> Iterator[bytes]:
    kind = ready.default_kind(options)
    for first in range(0, len(series_ids), IDS_A_QUERY):
        ids = series_ids[first : first + IDS_A_QUERY]
        kept = ready.kept_answers(context, kind, ids, name) if kind else {}
        for series_id in ids:
            try:
                yield kept.get(series_id) or _computed(context, series_id, name, options)
            except (ServiceError, InputError) as error:
                problem = as_service_error(error).problem()
                yield Unserved(series=series_id, error=problem).model_dump_json().encode()


def _computed(context: Context, series_id: str, name: str | None, options: Options) -> bytes:
    if kind := ready.default_kind(options):
        return ready.answer_and_keep(context, kind, series_id, name)
    with context.database.read() as connection:
        source = source_by_name(connection, find_series(connection, series_id), name, options)
    return answer(source.forecaster(context.settings, options), options).model_dump_json().encode()
