"""The routes that take data. They import the readers late, which keeps pyarrow off the start."""

from typing import Annotated

from fastapi import APIRouter, Query

from service.core.context import AppContext
from service.core.fields import DAYS_PER_YEAR
from service.core.schemas import Name
from service.series.intraday.ingest import ingest_ticks
from service.series.schemas import (
    IntradayOptions,
    ManyUploadOptions,
    ManyUploadResult,
    UploadOptions,
    UploadResult,
)
from service.series.store import days_per_year_other_than
from service.series.uploads.bodies import DAILY_BODY, MANY_BODY, TICKS_BODY
from service.series.uploads.ingest import ingest, ingest_many
from service.series.uploads.receiving import UploadBody

router = APIRouter()


@router.post("/series/{series_id}/observations", openapi_extra=DAILY_BODY)
def upload_observations(
    context: AppContext,
    series_id: Name,
    options: Annotated[UploadOptions, Query()],
    body: UploadBody,
) -> UploadResult:
    """Merge daily rows into a series by date, all or nothing. The first upload creates it.

    A value replaces the stored one, a JSON null clears it, and an absent field or an empty cell
    leaves it. Any change makes a new data version. Prices alone are enough: returns are derived
    from closes, and variances from highs and lows. Read `notices` in the answer.
    """
    from service.intake.daily import read_daily

    with context.database.read() as connection:
        years = days_per_year_other_than(connection, DAYS_PER_YEAR, series_id)
    batch = read_daily(*body, options, context.settings, years.get(series_id, DAYS_PER_YEAR))
    max_rows = context.settings.max_rows_per_series
    return ingest(context.database, series_id, batch, options, max_rows=max_rows)


@router.post("/observations", openapi_extra=MANY_BODY)
def upload_many(
    context: AppContext, options: Annotated[ManyUploadOptions, Query()], body: UploadBody
) -> ManyUploadResult:
    """Merge the daily rows of many series, all or nothing.

    A long table names each row's series in a `series` field or column. A table with one column a
    series takes `wide`. One with a row of fields and a row of tickers needs no option.
    """
    from service.intake.daily import read_many

    with context.database.read() as connection:
        years = days_per_year_other_than(connection, DAYS_PER_YEAR)
    batches = read_many(*body, options, context.settings, years)
    max_rows = context.settings.max_rows_per_series
    return ingest_many(context.database, batches, options, max_rows=max_rows)


@router.post("/series/{series_id}/intraday", openapi_extra=TICKS_BODY)
def upload_intraday(
    context: AppContext,
    series_id: Name,
    options: Annotated[IntradayOptions, Query()],
    body: UploadBody,
) -> UploadResult:
    """Make a daily decimal variance, bipower variation and four prices from each day's ticks.

    Ticks are not kept, so send each day whole. Left out, `estimator`, `interval`, `timezone`,
    `session` and `overnight` are those of the series' last intraday upload.
    """
    from service.intake.ticks import read_ticks

    ticks = read_ticks(*body, options, context.settings)
    max_rows = context.settings.max_rows_per_series
    return ingest_ticks(context.database, series_id, ticks, options, max_rows=max_rows)
