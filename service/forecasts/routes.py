from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from service.core.computing import compute
from service.core.context import AppContext
from service.core.schemas import Id, Name, Page
from service.core.spreadsheet import ALSO_CSV, WantsCsv
from service.forecasts import book
from service.forecasts.quick_query import query_in_openapi, read_query
from service.forecasts.reading import Found, look_up, look_up_by_fit
from service.forecasts.schemas import (
    FitForecastQuery,
    FitRiskQuery,
    Forecast,
    ManyForecastsQuery,
    ManyRisksQuery,
    Risk,
    RiskMeasure,
    RiskQuery,
    Unserved,
)
from service.forecasts.track_record import TrackRecord, TrackRecordQuery, track_record
from service.series.store import find_series

router = APIRouter(prefix="/v1", tags=["Forecasts"])

_FORECAST_COLUMNS = (
    *("days", "volatility_sum", "variance", "return_variance", "annualized_volatility"),
    *("level", "lower", "upper"),
)


@router.get(
    "/series/{series_id}/forecast", response_model=Forecast, openapi_extra=query_in_openapi()
)
async def get_forecast(request: Request, context: AppContext, series_id: Name) -> Response:
    """A served fit's forecast from the newest day, uploaded a moment ago or not.

    Variances are sums of daily decimal variances, and volatilities are decimals: 0.2 is 20%.
    With `as_of`, the fit is the last one served whose sample ends by that day.
    """
    query = read_query(request.scope["query_string"])
    return await _answer(request, look_up, context, series_id, query.model, query)


@router.get("/fits/{fit_id}/forecast", response_model=Forecast)
async def get_fit_forecast(
    request: Request, context: AppContext, fit_id: Id, query: Annotated[FitForecastQuery, Query()]
) -> Response:
    """Any fit's forecast, a study's too, in daily decimal units."""
    return await _answer(request, look_up_by_fit, context, fit_id, query)


@router.get("/forecasts", response_model=Page[Forecast | Unserved], responses=ALSO_CSV)
def list_forecasts(
    context: AppContext, query: Annotated[ManyForecastsQuery, Query()], as_csv: WantsCsv
) -> Response:
    """The forecasts of many series, in daily decimal units. One without any has an `error`."""
    if as_csv:
        return book.table_csv(context, query, query, "horizons", _FORECAST_COLUMNS)
    return _json(book.page_json(context, query, query))


@router.get("/series/{series_id}/risk", response_model=Risk)
async def get_risk(
    request: Request, context: AppContext, series_id: Name, query: Annotated[RiskQuery, Query()]
) -> Response:
    """Value at risk and expected shortfall of one `side`, as positive decimal log returns."""
    return await _answer(request, look_up, context, series_id, query.model, query)


@router.get("/fits/{fit_id}/risk", response_model=Risk)
async def get_fit_risk(
    request: Request, context: AppContext, fit_id: Id, query: Annotated[FitRiskQuery, Query()]
) -> Response:
    """Any fit's value at risk and expected shortfall, a study's too."""
    return await _answer(request, look_up_by_fit, context, fit_id, query)


@router.get("/risk", response_model=Page[Risk | Unserved], responses=ALSO_CSV)
def list_risk(
    context: AppContext, query: Annotated[ManyRisksQuery, Query()], as_csv: WantsCsv
) -> Response:
    """The risk figures of many series, as positive decimal log returns."""
    if as_csv:
        return book.table_csv(context, query, query, "measures", tuple(RiskMeasure.model_fields))
    return _json(book.page_json(context, query, query))


@router.get("/series/{series_id}/track-record")
def get_track_record(
    context: AppContext, series_id: Name, query: Annotated[TrackRecordQuery, Query()]
) -> TrackRecord:
    """The forecasts that fits and schedule runs issued, oldest first, beside what then happened.

    Issued figures never change. Outcomes come from the newest data, in daily decimal units.
    """
    with context.database.read() as connection:
        return track_record(connection, find_series(connection, series_id), query)


async def _answer(request: Request, look: Callable[..., Found], *arguments: object) -> Response:
    found = await run_in_threadpool(look, *arguments)
    return _json(found if isinstance(found, bytes) else await compute(request, found))


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")
