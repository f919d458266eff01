"""`volcast serve --demo`: real prices, fitted by jobs as a user's would be, and a portfolio."""

import threading
import time
from functools import partial
from importlib import import_module
from typing import NamedTuple

import sqlalchemy as sa
from rich.console import Console

from service.commands.printing import print_forecast
from service.core.context import Context
from service.core.problems import ServiceError
from service.fits.names import is_served
from service.fits.schemas import FitRequest
from service.forecasts.reading import Question, body_of
from service.forecasts.schemas import Forecast, ForecastOptions
from service.intake.daily import read_daily
from service.jobs.queue import find_job
from service.jobs.schemas import UNFINISHED, Job
from service.jobs.submission import submit_job
from service.portfolios.answers import load_with_members, risk_of
from service.portfolios.schemas import PortfolioRequest, PortfolioRiskQuery
from service.portfolios.store import store_portfolio
from service.portfolios.tables import portfolios
from service.series.schemas import UploadOptions
from service.series.settings_log import change_settings
from service.series.store import find_many, find_series
from service.series.uploads.ingest import ingest
from service.serving.work import prepare_fit


class _Prices(NamedTuple):
    dataset: str  # in the arch package
    description: str  # also tells the demo's series from a user's of the same id
    models: tuple[str, ...]  # the first is the default


_RANGES = "demo prices, with a range-based variance"
_SERIES = {
    "SP500": _Prices("sp500", f"S&P 500: {_RANGES}", ("thar", "ensemble")),
    "NASDAQ": _Prices("nasdaq", f"NASDAQ Composite: {_RANGES}", ("thar", "ensemble")),
    "WTI": _Prices("wti", "WTI crude oil: demo prices, closes alone", ("ensemble",)),
}
_SPAN = slice("1999-01-04", "2018-12-31")  # the indices'; the oil price has more
_PORTFOLIO = "long-short"
_POSITIONS = {"SP500": 1_000_000, "NASDAQ": -600_000, "WTI": 150_000}


def run_demo(context: Context, address: str, stop: threading.Event) -> None:
    console = Console(highlight=False, markup=False)
    console.print("Loading the S&P 500, NASDAQ and oil prices that the arch package ships...")
    try:
        ours = [series_id for series_id in _SERIES if _load(context, series_id)]
        # One after another, since a series' first fit becomes its default.
        for series_id in ours:
            for model in _SERIES[series_id].models:
                _fit(context, series_id, model)
        has_portfolio = ours == list(_SERIES) and _set_portfolio(context)
        if stop.is_set():
            return
        for series_id, prices in _SERIES.items():
            if series_id in ours:
                for model in prices.models:
                    print_forecast(console, _forecast(context, series_id, model))
            else:
                console.print(f"\nYou have a series {series_id} of your own. It is left as it is.")
        if has_portfolio:
            _print_portfolio(console, context)
    except ServiceError as error:
        console.print(f"The demo failed: {error.detail}")
        return
    console.print("\nThe indices' variances are range-based (Garman-Klass), from daily prices.")
    console.print("The prices end in 2018, so the API and the dashboard call them stale.")
    console.print(
        f"Open {address} for the dashboard, or {address}/docs for the API.", soft_wrap=True
    )
    console.print("Ctrl-C stops the server.")


def _load(context: Context, series_id: str) -> bool:
    """Create the series if it is missing. False if a series that is not the demo's has its id."""
    dataset, description, _ = _SERIES[series_id]
    with context.database.read() as connection:
        if existing := find_many(connection, [series_id]).get(series_id):
            return existing.description == description
    prices = import_module(f"arch.data.{dataset}").load().loc[_SPAN].dropna()
    table = prices.rename(columns={"DCOILWTICO": "Close"}).to_csv().encode()
    options, settings = UploadOptions(), context.settings
    batch = read_daily(table, "text/csv", options, settings)
    ingest(context.database, series_id, batch, options, max_rows=settings.max_rows_per_series)
    with context.database.write() as connection:
        change_settings(
            connection,
            find_series(connection, series_id, lock=True),
            description=description,
            calendar="XNYS",
        )
    return True


def _fit(context: Context, series_id: str, model: str) -> None:
    with context.database.read() as connection:
        if is_served(connection, find_series(connection, series_id).key, model):
            return
    request = FitRequest.model_validate({"model": {"type": model}})
    job = submit_job(context, "fit", series_id, request, partial(prepare_fit, request))
    if error := _ended(context, job).error:
        raise ServiceError(error.detail)


def _set_portfolio(context: Context) -> bool:
    """False if one of its id is there, which the user may have made or changed."""
    positions = [{"series": name, "value": value} for name, value in _POSITIONS.items()]
    description = "Demo: long the S&P 500 and oil, short the NASDAQ"
    request = PortfolioRequest.model_validate({"description": description, "positions": positions})
    with context.database.write() as connection:
        if connection.scalar(sa.select(portfolios.c.key).where(portfolios.c.id == _PORTFOLIO)):
            return False
        store_portfolio(connection, _PORTFOLIO, request)
    return True


def _print_portfolio(console: Console, context: Context) -> None:
    query = PortfolioRiskQuery(horizons=[1], levels=[0.99])
    risk = risk_of(context, *load_with_members(context, _PORTFOLIO, query), query)
    held = ", ".join(f"{name} {value:+,}" for name, value in _POSITIONS.items())
    console.print(f"\nThe portfolio {_PORTFOLIO} holds {held}.")
    console.print(
        f"Its one-day VaR at 99% is {risk.measures[0].value_at_risk:,.0f} {risk.currency}."
    )


def _forecast(context: Context, series_id: str, model: str) -> Forecast:
    """The served forecast, less the warning that the demo explains in its own words."""
    answer = body_of(Question(context, ForecastOptions(), model).computed([series_id])[series_id])
    forecast = Forecast.model_validate_json(answer)
    forecast.notices = [notice for notice in forecast.notices if notice.code != "stale_data"]
    return forecast


def _ended(context: Context, job: Job) -> Job:
    while job.status in UNFINISHED:
        time.sleep(0.1)
        with context.database.read() as connection:
            job = find_job(connection, job.id)
    return job
