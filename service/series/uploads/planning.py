"""Works out what an upload would change in a series. It only reads, so it needs no lock."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from service.core.fields import MAX_COVARIATES
from service.core.problems import InvalidInputError, TooLargeError
from service.series.history import History, Measure, Rebasing
from service.series.schemas import UploadResult
from service.series.store import Series, load_history
from service.series.uploads.checks import NEARBY_DAYS
from service.series.uploads.merging import Merge, Upload, merge

_RECENT = np.timedelta64(50, "D")  # holds NEARBY_DAYS trading days, around any holiday


@dataclass(frozen=True)
class Plan:
    basis: Series
    """The series as it was read. The plan holds as long as that is unchanged."""
    changed_days: History
    measure: Measure | None
    rebasings: list[Rebasing]
    n_obs: int
    result: UploadResult

    @property
    def is_change(self) -> bool:
        return self.result.data_version != self.basis.data_version

    def holds_for(self, series: Series) -> bool:
        return series == self.basis or series.data_version == self.basis.data_version == 0


def plan(connection: sa.Connection, series: Series, upload: Upload, max_rows: int) -> Plan:
    try:
        stored, merged = _merge(connection, series, upload)
        unread = series.n_obs - len(stored)
        n_obs = unread + len(merged.history)
        _check_size(series, merged.history, n_obs, max_rows)
    except (InvalidInputError, TooLargeError) as error:
        raise type(error)(f"{series.id}: {error.detail}", error.errors) from None
    history, batch = merged.history, upload.batch
    first, last = history.dates[[0, -1]].tolist() if len(history) else (None, None)
    is_change = len(merged.changed_days) > 0 or history.measure != stored.measure
    result = UploadResult(
        series=series.id,
        data_version=series.data_version + is_change,
        first_date=series.first_date if unread else first,
        last_date=last,
        measure_source=history.measure_source,
        notices=merged.notices,
        inserted=merged.inserted,
        updated=merged.updated,
        unchanged=len(batch.dates) - merged.inserted - merged.updated,
        skipped=batch.report.skipped,
        skipped_rows=list(batch.report.skipped_rows),
        read_as=merged.read_as,
    )
    return Plan(series, merged.changed_days, history.measure, merged.rebasings, n_obs, result)


def _merge(connection: sa.Connection, series: Series, upload: Upload) -> tuple[History, Merge]:
    """The stored days that were read, and the merge. A nightly upload reads the last weeks only."""
    if not series.data_version:
        return History(), merge(History(), upload, series.calendar)
    start = upload.batch.dates[0] - _RECENT
    if series.first_date and np.datetime64(series.first_date) < start:
        recent = load_history(connection, series, series.data_version, since=start.item())
        # Refusals, rescaled prices and a new measure concern all days, so those need all days.
        with suppress(InvalidInputError):
            if _suffices(recent, upload):
                merged = merge(recent, upload, series.calendar)
                if not merged.rebasings and merged.history.measure == recent.measure:
                    return recent, merged
    stored = load_history(connection, series, series.data_version)
    return stored, merge(stored, upload, series.calendar)


def _suffices(recent: History, upload: Upload) -> bool:
    """Whether every value that is sent has enough earlier ones to be judged by."""
    batch = upload.batch
    if batch.cleared or batch.cleared_covariates:
        return False
    if recent.measure and recent.measure.overnight == "hansen_lunde":
        return False
    earlier = recent.dates < batch.dates[0]
    return all(
        np.count_nonzero(recent.has(name) & earlier) >= NEARBY_DAYS for name in upload.days.columns
    )


def _check_size(series: Series, merged: History, n_obs: int, max_rows: int) -> None:
    if not series.data_version and not n_obs:
        raise InvalidInputError("A new series needs at least one value, and these are all null.")
    if n_obs > max(max_rows, series.n_obs):
        raise TooLargeError(
            f"The series would have {n_obs} days, and the limit is {max_rows}. Send fewer,"
            " or raise VOLCAST_MAX_ROWS_PER_SERIES."
        )
    if len(merged.covariates()) > MAX_COVARIATES:
        raise TooLargeError(
            f"The series would have more than {MAX_COVARIATES} covariates. Send fewer."
        )
