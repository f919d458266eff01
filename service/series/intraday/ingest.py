"""Stores the days that an upload of ticks gives."""

from contextlib import suppress

from engine.notices import note
from service.core.database import Database
from service.core.problems import NotFoundError
from service.intake.batch import Ticks
from service.series.intraday.measuring import measure_days
from service.series.schemas import IntradayOptions, UploadResult
from service.series.store import find_series, load_measure
from service.series.uploads.ingest import ingest_uploads


def ingest_ticks(
    database: Database, series_id: str, ticks: Ticks, options: IntradayOptions, *, max_rows: int
) -> UploadResult:
    """Measure each day of the ticks, before any lock is taken, and merge the days."""
    previous = None
    with database.read() as connection, suppress(NotFoundError):
        previous = load_measure(connection, find_series(connection, series_id))
    uploads = {series_id: measure_days(ticks, options, previous, max_days=max_rows)}
    result = ingest_uploads(database, uploads, options.dry_run, max_rows)[series_id]
    if result.updated:
        result.notices.append(
            note(
                "days_replaced",
                f"These ticks replaced the values of stored days ({result.updated}). Ticks are not"
                " kept, so each day must come whole in one upload.",
            )
        )
    return result
