from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from service.core.context import AppContext, Context
from service.core.schemas import Id, Name, Page
from service.core.spreadsheet import ALSO_CSV, WantsCsv
from service.fits.store import find_fit
from service.forecasts import book
from service.forecasts.answers import Options, answer, source_by_fit
from service.forecasts.quick_query import query_in_openapi, read_query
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
def get_forecast(request: Request, context: AppContext, series_id: Name) -> Response:
    """A served fit's forecast from the newest day, uploaded a moment ago or not.

    Variances are sums of daily decimal variances, and volatilities are decimals: 0.2 is 20%.
    With `as_of`, the fit is the last one served whose sample ends by that day.
    """
    query = read_query(request.scope["query_string"])
    return _json(book.answer_json(context, series_id, query.model, query))


@router.get("/fits/{fit_id}/forecast", response_model=Forecast)
def get_fit_forecast(
    context: AppContext, fit_id: Id, query: Annotated[FitForecastQuery, Query()]
) -> Response:
    """Any fit's forecast, a study's too, in daily decimal units."""
    return _answer_of_fit(context, fit_id, query)


@router.get("/forecasts", response_model=Page[Forecast | Unserved], responses=ALSO_CSV)
def list_forecasts(
    context: AppContext, query: Annotated[ManyForecastsQuery, Query()], as_csv: WantsCsv
) -> Response:
    """The forecasts of many series, in daily decimal units. One without any has an `error`."""
    if as_csv:
        return book.table_csv(context, query, query, "horizons", _FORECAST_COLUMNS)
    return _json(book.page_json(context, query, query))


@router.get("/series/{series_id}/risk", response_model=Risk)
def get_risk(
    context: AppContext, series_id: Name, query: Annotated[RiskQuery, Query()]
) -> Response:
    """Value at risk and expected shortfall of one `side`, as positive decimal log returns."""
    return _json(book.answer_json(context, series_id, query.model, query))


@router.get("/fits/{fit_id}/risk", response_model=Risk)
def get_fit_risk(
    context: AppContext, fit_id: Id, query: Annotated[FitRiskQuery, Query()]
) -> Response:
    """Any fit's value at risk and expected shortfall, a study's too."""
    return _answer_of_fit(context, fit_id, query)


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


def _answer_of_fit(context: Context, fit_id: str, options: Options) -> Response:
    with context.database.read() as connection:
        fit = find_fit(connection, fit_id)
        source = source_by_fit(connection, find_series(connection, fit.row.series), fit, options)
    forecaster = source.forecaster(context.settings, options)
    return _json(answer(forecaster, options).model_dump_json().encode())


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")
