"""The routes of series and their observations."""

import datetime as dt
from dataclasses import replace
from itertools import repeat
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from engine.inference.summary import summarize
from engine.sample import MEASURES
from service.core.context import AppContext
from service.core.fields import COVARIATE, FIELDS
from service.core.schemas import Day, Name, Page
from service.core.spreadsheet import ALSO_FILES, Download, DownloadByFormat, TableFile, TablePaging
from service.series import tables, upload_routes
from service.series.history import History
from service.series.schemas import (
    DataChange,
    ObservationPage,
    ObservationQuery,
    SeriesInfo,
    SeriesSummary,
    Span,
)
from service.series.storage.rows import by_day, nullable
from service.series.store import find_series, load_history, load_sample, ordered_id
from service.series.uploads.ingest import withdraw

router = APIRouter(prefix="/v1", tags=["Series"])
router.include_router(upload_routes.router)


@router.get("/series", response_model=Page[SeriesInfo], responses=ALSO_FILES)
def list_series(
    context: AppContext, paging: Annotated[TablePaging, Query()], file: DownloadByFormat
) -> Page[SeriesInfo] | Response:
    """All series, in the order of their ids."""
    paging = paging.whole_if(file)
    with context.database.read() as connection:
        name = ordered_id(connection)
        query = sa.select(tables.series).where(name > (paging.position(str) or ""))
        rows = connection.execute(query.order_by(name).limit(paging.limit + 1)).all()
    page, cursor = paging.cut(rows, lambda row: row.id)
    items = [SeriesInfo.model_validate(row._asdict()) for row in page]
    return file.of_answers(SeriesInfo, items) if file else Page(items=items, next_cursor=cursor)


@router.get("/series/{series_id}")
def get_series(context: AppContext, series_id: Name) -> SeriesInfo:
    """A series' settings, span and newest data version."""
    with context.database.read() as connection:
        return SeriesInfo.model_validate(find_series(connection, series_id))


@router.get(
    "/series/{series_id}/observations", response_model=ObservationPage, responses=ALSO_FILES
)
def list_observations(
    context: AppContext,
    series_id: Name,
    query: Annotated[ObservationQuery, Query()],
    file: Download,
) -> ObservationPage | Response:
    """The days, oldest first, with the returns and variances that models see.

    Returns are decimal daily log returns; variances are daily and decimal. With
    `format`, all days from `start` through `end` come as one table.
    """
    paged_version, after = (None if file else query.position(_position)) or (None, None)
    with context.database.read() as connection:
        series = find_series(connection, series_id)
        version = query.data_version or paged_version or series.data_version
        days = _as_models_see(load_history(connection, series, version))
    days = days.between(query.start, query.end)
    if file:
        return _table(file, days)

    days = days.between(after, None)
    rows, cursor = query.cut(range(len(days)), lambda row: f"{version},{days.dates[row + 1]}")
    days = days[: len(rows)]
    covariates = days.covariates()
    columns = {
        "date": days.dates.tolist(),
        **{name: nullable(days.column(name)) for name in FIELDS},
        "covariates": by_day(covariates) if covariates else repeat({}),
    }
    items = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)]
    return ObservationPage(
        items=items, next_cursor=cursor, data_version=version, measure_source=days.measure_source
    )


@router.delete("/series/{series_id}/observations/{date}")
def withdraw_observation(context: AppContext, series_id: Name, date: Day) -> DataChange:
    """Withdraw a day, as a new data version. Earlier versions keep it."""
    return withdraw(context.database, series_id, date)


@router.get("/series/{series_id}/summary")
def get_summary(
    context: AppContext, series_id: Name, span: Annotated[Span, Query()]
) -> SeriesSummary:
    """Moments, autocorrelations and diagnostic tests, in daily decimal units."""
    with context.database.read() as connection:
        series = find_series(connection, series_id)
        version = span.data_version or series.data_version
        sample = load_sample(connection, series, version)
    summary = summarize(sample.between(span.start, span.end))
    return SeriesSummary(series=series.id, data_version=version, **dict(summary))


def _position(text: str) -> tuple[int, dt.date]:
    version, day = text.split(",")
    if not 0 < int(version) < 2**31:
        raise ValueError(text)
    return int(version), dt.date.fromisoformat(day)


def _as_models_see(history: History) -> History:
    sample = history.sample()
    derived = {name: sample.column(name) for name in MEASURES}
    return replace(history, columns={**history.columns, **derived})


def _table(file: TableFile, days: History) -> Response:
    columns = {"date": days.dates.tolist()}
    columns |= {name: nullable(days.column(name)) for name in FIELDS}
    for name, values in days.covariates().items():
        columns[COVARIATE + name if name in columns else name] = nullable(values)
    return file.of_rows(list(columns), zip(*columns.values(), strict=True))
