from collections.abc import Mapping, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from engine.basics import InputError
from service.core.computing import computing, looking_up
from service.core.context import AppContext, Context
from service.core.problems import ServiceError, as_service_error
from service.core.schemas import Id, Name, Page
from service.core.spreadsheet import ALSO_FILES, Download, TableFile
from service.forecasts.exports import forecasts_file, risk_file, track_record_file
from service.forecasts.many import gathered, page_json, page_of_ids
from service.forecasts.quick_query import QuickQuery
from service.forecasts.reading import Outcome, Question, body_of
from service.forecasts.schemas import (
    FitForecastQuery,
    FitRiskQuery,
    Forecast,
    ForecastQuery,
    ManyForecastsQuery,
    ManyRisksQuery,
    Risk,
    RiskQuery,
    Unserved,
)
from service.forecasts.track_record import TrackRecord, TrackRecordQuery, track_record
from service.series.store import find_series

router = APIRouter(prefix="/v1", tags=["Forecasts"])

_FORECAST_QUERY, _RISK_QUERY = QuickQuery(ForecastQuery), QuickQuery(RiskQuery)


@router.get(
    "/series/{series_id}/forecast",
    response_model=Forecast,
    responses=ALSO_FILES,
    openapi_extra=_FORECAST_QUERY.in_openapi(),
)
async def get_forecast(request: Request, context: AppContext, series_id: Name) -> Response:
    """A served fit's forecast from the newest day, uploaded a moment ago or not.

    Variances are sums of daily decimal variances, and volatilities are decimals: 0.2 is 20%.
    With `as_of`, the fit is the last one served whose sample ends by that day.
    """
    query = _FORECAST_QUERY.read(request.scope["query_string"])
    return await _one(request, query, Question(context, query, query.model), series_id)


@router.get("/fits/{fit_id}/forecast", response_model=Forecast, responses=ALSO_FILES)
async def get_fit_forecast(
    request: Request, context: AppContext, fit_id: Id, query: Annotated[FitForecastQuery, Query()]
) -> Response:
    """Any fit's forecast, a study's too, in daily decimal units."""
    return await _one(request, query, Question(context, query, of_fits=True), fit_id)


@router.get("/forecasts", response_model=Page[Forecast | Unserved], responses=ALSO_FILES)
async def list_forecasts(
    request: Request,
    context: AppContext,
    query: Annotated[ManyForecastsQuery, Query()],
    file: Download,
) -> Response:
    """The forecasts of many series, in daily decimal units. One without any has an `error`."""
    return await _many(request, context, query, file)


@router.get(
    "/series/{series_id}/risk",
    response_model=Risk,
    responses=ALSO_FILES,
    openapi_extra=_RISK_QUERY.in_openapi(),
)
async def get_risk(request: Request, context: AppContext, series_id: Name) -> Response:
    """Value at risk and expected shortfall of one `side`, as positive decimal log returns."""
    query = _RISK_QUERY.read(request.scope["query_string"])
    return await _one(request, query, Question(context, query, query.model), series_id)


@router.get("/fits/{fit_id}/risk", response_model=Risk, responses=ALSO_FILES)
async def get_fit_risk(
    request: Request, context: AppContext, fit_id: Id, query: Annotated[FitRiskQuery, Query()]
) -> Response:
    """Any fit's value at risk and expected shortfall, a study's too."""
    return await _one(request, query, Question(context, query, of_fits=True), fit_id)


@router.get("/risk", response_model=Page[Risk | Unserved], responses=ALSO_FILES)
async def list_risk(
    request: Request, context: AppContext, query: Annotated[ManyRisksQuery, Query()], file: Download
) -> Response:
    """The risk figures of many series, as positive decimal log returns."""
    return await _many(request, context, query, file)


@router.get("/series/{series_id}/track-record", response_model=TrackRecord, responses=ALSO_FILES)
def get_track_record(
    context: AppContext,
    series_id: Name,
    query: Annotated[TrackRecordQuery, Query()],
    file: Download,
) -> TrackRecord | Response:
    """The forecasts that fits and schedule runs issued, oldest first, beside what then happened.

    Issued figures never change. Outcomes come from the newest data, in daily decimal units.
    """
    with context.database.read() as connection:
        record = track_record(connection, find_series(connection, series_id), query.whole_if(file))
    return track_record_file(file, record.items) if file else record


async def _one(
    request: Request, query: FitForecastQuery | FitRiskQuery, question: Question, subject: str
) -> Response:
    found: Mapping[str, Outcome] = {}
    if question.may_be_kept(subject):
        found = await looking_up(request).run_in_a_lot(question.key, subject, question.kept)
    if subject not in found:
        # Options of its own can make an answer slow, and then no other series should wait for it.
        group = question.key if question.kind else (subject, question.key)
        found = await computing(request).run_in_a_lot(group, subject, question.computed)
    body = body_of(found[subject])
    if query.format is None or query.format == "json":
        return Response(body, media_type="application/json")
    export = risk_file if isinstance(query, FitRiskQuery) else forecasts_file
    return await run_in_threadpool(export, TableFile.named_after(request, query.format), [body])


async def _many(
    request: Request,
    context: Context,
    query: ManyForecastsQuery | ManyRisksQuery,
    file: TableFile | None,
) -> Response:
    question = Question(context, query, query.model)

    def make(ids: Sequence[str]) -> dict[str, bytes]:
        return {key: _or_unserved(key, each) for key, each in question.computed(ids).items()}

    ids, cursor = await run_in_threadpool(page_of_ids, context, query.whole_if(file))
    answers = await gathered(request, ids, question.kept, make)
    if not file:
        return page_json(answers, cursor)
    export = risk_file if isinstance(query, ManyRisksQuery) else forecasts_file
    return await run_in_threadpool(export, file, answers)


def _or_unserved(series_id: str, outcome: Outcome) -> bytes:
    if not isinstance(outcome, ServiceError | InputError):
        return body_of(outcome)
    unserved = Unserved(series=series_id, error=as_service_error(outcome).problem())
    return unserved.model_dump_json().encode()
