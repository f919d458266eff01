"""`volcast serve --demo`: two real stock indices, fitted by jobs as a user's would be."""

import threading
import time
from functools import partial
from importlib import import_module

from rich.console import Console

from service.commands.printing import print_forecast
from service.core.context import Context
from service.core.problems import ServiceError
from service.fits.schemas import FitRequest
from service.forecasts.reading import answer_json
from service.forecasts.schemas import Forecast, ForecastOptions
from service.intake.daily import read_daily
from service.jobs.queue import find_job
from service.jobs.schemas import UNFINISHED, Job
from service.jobs.submission import submit_job
from service.series.schemas import UploadOptions
from service.series.settings_log import change_settings
from service.series.store import find_many, find_series
from service.series.uploads.ingest import ingest
from service.serving.work import prepare_fit

_INDICES = {"SP500": ("sp500", "S&P 500"), "NASDAQ": ("nasdaq", "NASDAQ Composite")}


def run_demo(context: Context, address: str, stop: threading.Event) -> None:
    console = Console(highlight=False, markup=False)
    console.print("Loading the S&P 500 and NASDAQ prices that the arch package ships...")
    try:
        ours = [series_id for series_id in _INDICES if _load(context, series_id)]
        for job in [_fit(context, series_id) for series_id in ours]:
            if job and (error := _ended(context, job).error):
                raise ServiceError(error.detail)
        if stop.is_set():
            return
        for series_id in _INDICES:
            if series_id in ours:
                print_forecast(console, _forecast(context, series_id))
            else:
                console.print(f"\nYou have a series {series_id} of your own. It is left as it is.")
    except ServiceError as error:
        console.print(f"The demo failed: {error.detail}")
        return
    console.print("\nThe variances are range-based (Garman-Klass), made from daily prices.")
    console.print("Those end in 2018, so the API and the dashboard call them stale.")
    console.print(
        f"Open {address} for the dashboard, or {address}/docs for the API.", soft_wrap=True
    )
    console.print("Ctrl-C stops the server.")


def _load(context: Context, series_id: str) -> bool:
    """Create the series if it is missing. False if a series that is not the demo's has its id."""
    dataset, title = _INDICES[series_id]
    description = f"{title}: demo prices, with a range-based variance"
    with context.database.read() as connection:
        if existing := find_many(connection, [series_id]).get(series_id):
            return existing.description == description
    prices = import_module(f"arch.data.{dataset}").load().to_csv().encode()
    options, settings = UploadOptions(), context.settings
    batch = read_daily(prices, "text/csv", options, settings)
    ingest(context.database, series_id, batch, options, max_rows=settings.max_rows_per_series)
    with context.database.write() as connection:
        change_settings(
            connection,
            find_series(connection, series_id, lock=True),
            description=description,
            calendar="XNYS",
        )
    return True


def _fit(context: Context, series_id: str) -> Job | None:
    with context.database.read() as connection:
        if find_series(connection, series_id).default_model:
            return None
    request = FitRequest()
    return submit_job(context, "fit", series_id, request, partial(prepare_fit, request))


def _forecast(context: Context, series_id: str) -> Forecast:
    """The served forecast, less the warning that the demo explains in its own words."""
    answer = answer_json(context, series_id, None, ForecastOptions())
    forecast = Forecast.model_validate_json(answer)
    forecast.notices = [notice for notice in forecast.notices if notice.code != "stale_data"]
    return forecast


def _ended(context: Context, job: Job) -> Job:
    while job.status in UNFINISHED:
        time.sleep(0.1)
        with context.database.read() as connection:
            job = find_job(connection, job.id)
    return job
