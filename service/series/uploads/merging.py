"""Merges an upload into a history. Nothing here touches the database."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.basics import Dates, Flags, Floats
from engine.notices import Notice, note
from service.core.fields import COVARIATE
from service.intake.batch import Batch, Reading
from service.series.calendars import weekend_notices
from service.series.history import History, Measure, Rebasing
from service.series.schemas import UploadOptions
from service.series.spacing import Spacing
from service.series.uploads import checks
from service.series.uploads.measures import next_measure
from service.series.uploads.rebasing import find_rebasings


@dataclass(frozen=True)
class Upload:
    """Daily rows, with what the sender says about them."""

    batch: Batch
    # What made the variances from ticks, or the range estimator that was named.
    measure: Measure | None = None
    check_scale: bool = True

    @classmethod
    def of(cls, batch: Batch, options: UploadOptions) -> "Upload":
        estimator = options.range_estimator
        return cls(batch, Measure(estimator=estimator) if estimator else None, options.check_scale)

    @property
    def days(self) -> History:
        covariates = {COVARIATE + name: values for name, values in self.batch.covariates.items()}
        return History(self.batch.dates, {**self.batch.values, **covariates})


@dataclass(frozen=True)
class Merge:
    history: History
    changed_days: History  # a day without values is withdrawn
    rebasings: list[Rebasing]
    inserted: int
    updated: int
    read_as: dict[str, Reading]
    notices: list[Notice]


def merge(history: History, upload: Upload, calendar: str | None = None) -> Merge:
    """Field by field: a value replaces the stored one, a null clears it, and a blank leaves it."""
    batch = upload.batch
    dates = _union(history.dates, batch.dates)
    rows = np.searchsorted(dates, batch.dates)
    stored, sent = _spread(history, dates), _spread(upload.days, dates)

    rebasings = find_rebasings(stored, sent, check_scale=upload.check_scale)
    rebased = stored
    for rebasing in rebasings:
        rebased = rebased.rebased(rebasing)

    columns: dict[str, Floats] = {}
    touched, changed = np.zeros((2, len(dates)), np.bool_)
    touched[rows] = True
    for name in {**stored.columns, **sent.columns}:
        values = rebased.column(name).copy()
        values[rows[_cleared(batch, name)]] = np.nan
        columns[name] = np.where(sent.has(name), sent.column(name), values)
        for before in (stored, rebased) if rebasings else (stored,):
            changed |= touched & _differs(columns[name], before.column(name))

    merged = History(dates, columns)
    measure, notes = next_measure(stored, merged, sent.has("realized_variance"), upload.measure)
    merged = replace(merged, measure=measure)
    notices = [*batch.report.notices, *notes, *map(_rebasing_notice, rebasings)]
    notices += checks.future_notices(dates[sent.filled()])
    spacing = Spacing.of(dates[merged.filled()])
    if spacing.is_daily:
        notices += weekend_notices(calendar, spacing.dates)
    notices += spacing.upload_notices()
    if upload.check_scale:
        notices += checks.scale_notices(stored, merged, sent)
        notices += checks.pairing_notices(merged, sent)
    notices += checks.variance_notices(merged, sent)
    notices += checks.damage_notices(merged, sent)
    if "close" in columns or "adjusted_close" in columns:
        notices += checks.correction_notices(rebased, merged, sent)
        notices += checks.return_notices(merged, _repriced(stored, merged, sent), calendar)
    existed = stored.filled()
    return Merge(
        history=merged.without_empty_days(),
        changed_days=merged[changed],
        rebasings=rebasings,
        inserted=int(np.count_nonzero(changed & ~existed)),
        updated=int(np.count_nonzero(changed & existed)),
        read_as={**batch.report.read_as, **dict(_derived_readings(batch, merged, touched))},
        notices=notices,
    )


def _union(first: Dates, second: Dates) -> Dates:
    # Two sorted runs, which a stable sort merges in one pass.
    dates = np.sort(np.concatenate([first, second]), kind="stable")
    is_first: Flags = np.append(True, dates[1:] != dates[:-1])[: len(dates)]
    return dates[is_first]


def _spread(history: History, dates: Dates) -> History:
    """The history on more dates."""
    if len(dates) == len(history):
        return history
    rows = np.searchsorted(dates, history.dates)
    columns = {name: np.full(len(dates), np.nan) for name in history.columns}
    for name, values in history.columns.items():
        columns[name][rows] = values
    return History(dates, columns, history.measure)


def _cleared(batch: Batch, name: str) -> Flags:
    nowhere = np.zeros(len(batch.dates), np.bool_)
    if not name.startswith(COVARIATE):
        return batch.cleared.get(name, nowhere)
    alone = batch.cleared_covariates.get(name.removeprefix(COVARIATE), nowhere)
    return alone | batch.cleared.get("covariates", nowhere)


def _differs(first: Floats, second: Floats) -> Flags:
    differs: Flags = (first != second) & ~(np.isnan(first) & np.isnan(second))
    return differs


def _repriced(stored: History, merged: History, sent: History) -> Flags:
    """The days that were sent a close, and the first one with a close after each that lost it."""

    def priced(history: History) -> Flags:
        return history.has("close") | history.has("adjusted_close")

    days, remaining = priced(sent), np.flatnonzero(priced(merged))
    following = np.searchsorted(remaining, np.flatnonzero(priced(stored) & ~priced(merged)))
    days[remaining[following[following < len(remaining)]]] = True
    return days


def _rebasing_notice(rebasing: Rebasing) -> Notice:
    factor = next(iter(rebasing.factors.values()))
    return note(
        "prices_rebased",
        f"The prices were rebased, as after a split or a dividend: on the overlapping days they are"
        f" {factor:.6g} times the stored ones. The stored {', '.join(rebasing.factors)} before"
        f" {rebasing.before} were rescaled to match, so past returns stay as they were.",
    )


def _derived_readings(
    batch: Batch, merged: History, touched: Flags
) -> Iterator[tuple[str, Reading]]:
    def headers(*names: str) -> str | None:
        readings = [batch.report.read_as.get(name) for name in names]
        return ", ".join(each.column for each in readings if each and each.column) or None

    def was_sent(name: str) -> bool:
        return name in batch.values and not np.isnan(batch.values[name]).all()

    close = next(filter(was_sent, ("adjusted_close", "close")), None)
    if close and not merged.has("log_return")[touched].any():
        yield "log_return", Reading(column=headers(close), unit=f"derived from {close}")
    if merged.measure and merged.measure.is_range and was_sent("high"):
        yield (
            "realized_variance",
            Reading(
                column=headers("open", "high", "low", "close"),
                unit=f"range-based variance ({merged.measure.source})",
            ),
        )
