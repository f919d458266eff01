import datetime as dt
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np
import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from engine.basics import Ints
from engine.evaluation.tables import Score
from service.core.context import AppContext
from service.core.paging import page_of, read_page
from service.core.problems import InvalidInputError
from service.core.schemas import Id, Name, Page
from service.core.spreadsheet import (
    ALSO_FILES,
    Download,
    Downloadable,
    DownloadByFormat,
    TableFile,
    TablePaging,
)
from service.evaluations.archive import Archive, RiskArchive, load_archive, load_risk
from service.evaluations.schemas import (
    BacktestForecast,
    BacktestQuery,
    BacktestRisk,
    Evaluation,
    EvaluationRequest,
    EvaluationSummary,
)
from service.evaluations.tables import evaluations
from service.evaluations.work import prepare_evaluation
from service.jobs.results import find_result, summaries
from service.jobs.schemas import Job
from service.jobs.submission import Submitter
from service.series.store import find_series

router = APIRouter(prefix="/v1", tags=["Evaluations"])

_ROWS_AT_A_TIME = 10_000
_Row = TypeVar("_Row", BacktestForecast, BacktestRisk)


@router.post("/series/{series_id}/evaluations", status_code=202)
async def create_evaluation(
    submitter: Submitter, series_id: Name, body: EvaluationRequest | None = None
) -> Job:
    """Start a job that backtests models and compares their forecasts.

    An empty body compares `thar`, `har`, `garch` and `gjr` on the later part of the data.
    """
    request = body or EvaluationRequest()
    prepare = partial(prepare_evaluation, request, submitter.context.settings)
    return await submitter.submit("evaluation", series_id, request, prepare)


@router.get(
    "/series/{series_id}/evaluations", response_model=Page[EvaluationSummary], responses=ALSO_FILES
)
def list_evaluations(
    context: AppContext,
    series_id: Name,
    paging: Annotated[TablePaging, Query()],
    file: DownloadByFormat,
) -> Page[EvaluationSummary] | Response:
    """A series' evaluations, newest first, without their tables."""
    with context.database.read() as connection:
        its_own = evaluations.c.series_key == find_series(connection, series_id).key
        return page_of_evaluations(connection, its_own, paging, file)


def page_of_evaluations(
    connection: sa.Connection,
    which: sa.ColumnElement[bool],
    paging: TablePaging,
    file: TableFile | None,
) -> Page[EvaluationSummary] | Response:
    query = summaries(evaluations).where(which)
    rows, cursor = read_page(connection, query, evaluations.c.number, paging.whole_if(file))
    items = [EvaluationSummary(**row._asdict()) for row in rows]
    return (
        file.of_answers(EvaluationSummary, items) if file else Page(items=items, next_cursor=cursor)
    )


@router.get("/evaluations/{evaluation_id}", response_model=Evaluation, responses=ALSO_FILES)
def get_evaluation(
    context: AppContext,
    evaluation_id: Id,
    query: Annotated[Downloadable, Query()],
    file: DownloadByFormat,
) -> dict[str, Any] | Response:
    """An evaluation's scores, tests and risk backtests, with the request that made it.

    As a file, the table is that of the scores.
    """
    with context.database.read() as connection:
        found = find_result(connection, evaluations, evaluation_id)
    return file.of_items(Score.model_fields, found["scores"]) if file else found


@router.get(
    "/evaluations/{evaluation_id}/forecasts",
    response_model=Page[BacktestForecast],
    responses=ALSO_FILES,
)
def get_evaluation_forecasts(
    context: AppContext,
    evaluation_id: Id,
    query: Annotated[BacktestQuery, Query()],
    file: Download,
) -> Page[BacktestForecast] | Response:
    """The scored out-of-sample forecasts beside their outcomes: by model, origin and horizon.

    With `format`, all that the filters let through come as one table.
    """
    with context.database.read() as connection:
        names, archive = load_archive(connection, evaluation_id)
    return _table(BacktestForecast, names, archive, query, file)


@router.get(
    "/evaluations/{evaluation_id}/risk", response_model=Page[BacktestRisk], responses=ALSO_FILES
)
def get_evaluation_risk(
    context: AppContext,
    evaluation_id: Id,
    query: Annotated[BacktestQuery, Query()],
    file: Download,
) -> Page[BacktestRisk] | Response:
    """Each day's value at risk and expected shortfall beside the loss that followed.

    Rows come by model, origin, horizon and level. An evaluation without `risk_levels` has none.
    """
    with context.database.read() as connection:
        names, archive = load_risk(connection, evaluation_id)
    return _table(BacktestRisk, names, archive, query, file)


def _table(
    kind: type[_Row],
    names: list[str],
    archive: Archive | RiskArchive,
    query: BacktestQuery,
    file: TableFile | None,
) -> Page[_Row] | Response:
    """The archive's arrays are the columns of `kind` after the model's name, in that order."""
    chosen, header = _chosen(names, archive, query), tuple(kind.model_fields)
    if file:
        return file.of_rows(header, _rows(names, archive, chosen))
    page, cursor = page_of(range(len(chosen)), query)
    rows = _rows(names, archive, chosen[page])
    items = [kind(**dict(zip(header, row, strict=True))) for row in rows]
    return Page(items=items, next_cursor=cursor)


def _chosen(names: list[str], archive: Archive | RiskArchive, query: BacktestQuery) -> Ints:
    """The positions in the flattened [model, row] that have figures and pass the filters."""
    if query.model is not None and query.model not in names:
        message = f"The evaluation has no model {query.model!r}. Its models are {names}."
        raise InvalidInputError.of_field("model", message)
    first, last = np.datetime64(query.start or dt.date.min), np.datetime64(query.end or dt.date.max)
    rows = (first <= archive.origin) & (archive.origin <= last)
    if query.horizon is not None:
        rows &= archive.horizon == query.horizon
    figures = archive.forecasts if isinstance(archive, Archive) else archive.value_at_risk
    wanted = np.outer([query.model in (None, name) for name in names], rows)
    return np.flatnonzero(wanted & ~np.isnan(figures))


def _rows(
    names: list[str], archive: Archive | RiskArchive, chosen: Ints
) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(chosen), _ROWS_AT_A_TIME):
        models, rows = np.divmod(chosen[start : start + _ROWS_AT_A_TIME], len(archive.origin))
        columns = (
            (values[rows] if values.ndim == 1 else values[models, rows]).tolist()
            for values in vars(archive).values()
        )
        yield from zip([names[model] for model in models], *columns, strict=True)
