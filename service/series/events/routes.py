"""The routes of events."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Annotated

import numpy as np
import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from service.core.context import AppContext
from service.core.problems import NotFoundError
from service.core.schemas import Name
from service.core.spreadsheet import ALSO_FILES, Download
from service.intake.options import EventOptions
from service.series.events.schemas import (
    AddedEvents,
    Event,
    EventList,
    EventQuery,
    Events,
    EventUploadResult,
)
from service.series.events.store import load_events, store_events
from service.series.store import Series, find_many, find_series, version_at
from service.series.uploads.bodies import EVENTS_BODY
from service.series.uploads.receiving import UploadBody

router = APIRouter(prefix="/v1", tags=["Events"])


@router.get("/series/{series_id}/events", response_model=Events, responses=ALSO_FILES)
def get_events(
    context: AppContext, series_id: Name, query: Annotated[EventQuery, Query()], file: Download
) -> Events | Response:
    """The days of a series that are known in advance to be volatile, past and future."""
    with context.database.read() as connection:
        series = find_series(connection, series_id)
        listed = _listed(connection, series, version_at(connection, series, query.known_at))
    rows = ((series.id, event.date, event.kind) for event in listed.events)
    return file.of_rows(("series", "date", "kind"), rows) if file else listed


@router.put("/series/{series_id}/events")
def set_events(context: AppContext, series_id: Name, body: EventList) -> Events:
    """Replace a series' events. Keep the past ones: `ensemble` learns their effect from them."""
    by_kind: dict[str, list[dt.date]] = defaultdict(list)
    for event in body.events:
        by_kind[event.kind].append(event.date)
    events = {kind: np.array(dates, "datetime64[D]") for kind, dates in by_kind.items()}
    with context.database.write() as connection:
        series = find_series(connection, series_id, lock=True)
        ((series, _),) = store_events(connection, [(series, events)], add=False)
        return _listed(connection, series, series.data_version)


@router.post("/events", openapi_extra=EVENTS_BODY)
def add_events(
    context: AppContext, options: Annotated[EventOptions, Query()], body: UploadBody
) -> EventUploadResult:
    """Add to the events of many series, all or nothing, from rows of `series`, `date` and `kind`.

    A row of a series that is not stored is invalid; `on_invalid=skip` leaves such rows out.
    """
    from service.intake.events import read_events  # late, which keeps pyarrow off the start

    def existing(ids: Iterable[str]) -> Collection[str]:
        with context.database.read() as connection:
            return find_many(connection, ids)

    table = read_events(*body, options, context.settings, existing)
    with context.database.write() as connection:
        locked = find_many(connection, table.series, lock=True)
        if gone := table.series.keys() - locked.keys():
            raise NotFoundError(f"The series {min(gone)} was deleted just now. Nothing was stored.")
        changes = [(locked[name], events) for name, events in table.series.items()]
        stored = store_events(connection, changes, add=True)
    return EventUploadResult(
        items=[
            AddedEvents(series=series.id, data_version=series.data_version, inserted=inserted)
            for series, inserted in stored
        ],
        skipped=table.report.skipped,
        skipped_rows=list(table.report.skipped_rows),
        read_as=dict(table.report.read_as),
        notices=list(table.report.notices),
    )


def _listed(connection: sa.Connection, series: Series, version: int) -> Events:
    by_kind = load_events(connection, series, version)
    pairs = sorted((date, kind) for kind, dates in by_kind.items() for date in dates.tolist())
    events = [Event(date=date, kind=kind) for date, kind in pairs]
    return Events(series=series.id, data_version=version, events=events)
