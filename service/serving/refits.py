"""A schedule's refits of served names. A batch of them is read and stored in a few statements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from engine.basics import InputError, Progress
from service.core.context import Context
from service.core.problems import ServiceError
from service.fits import names
from service.fits.store import NewFit, StoredFit, insert_fits
from service.forecasts.answers import Source
from service.jobs.queue import Claim
from service.jobs.runner import BatchWork
from service.jobs.submission import deleted_meanwhile
from service.series.history import History
from service.series.store import Series, find_many, load_histories
from service.series.today import days_so_far
from service.serving.candidates import fit_candidate, take_over
from service.serving.issuing import Issue, store_issues
from service.serving.outdated import is_outdated

_Outcome = str | ServiceError


class RefitRejectedError(ServiceError):
    status, name, title = 422, "refit-rejected", "The refit was rejected"


class _Due(NamedTuple):
    source: Source
    history: History


@dataclass(frozen=True)
class _Refit:
    series: Series
    name: str
    old: StoredFit
    outcome: _Outcome
    new: NewFit | None  # None if it was rejected
    issue: Issue | None  # of the new fit or, failing that, of the old one

    @property
    def key(self) -> tuple[int, str]:
        return self.series.key, self.name

    def decides_over(self, current: StoredFit) -> bool:
        """Whether what serves now is the old fit or, for a new one, its refit on older data."""
        if current.number == self.old.number:
            return True
        is_sibling = current.row.scheduled and current.request.warm_start == self.old.id
        return bool(self.new and is_sibling and current.row.data_version < self.series.data_version)


def _read(context: Context, claims: Sequence[Claim]) -> list[_Due | _Outcome]:
    """What each refit starts from, or its outcome if there is nothing to do."""
    found: dict[str, _Due | _Outcome] = {}
    due = []
    with context.database.read() as connection:
        by_id = find_many(connection, {claim.subject for claim in claims})
        served = names.current_fits(connection, [claim.subject_key for claim in claims])
        for claim in claims:
            series, name = by_id.get(claim.subject), claim.request["name"]
            if series is None or series.key != claim.subject_key:
                found[claim.id] = deleted_meanwhile("series", claim.subject)
            elif (old := served.get((series.key, name))) is None:
                found[claim.id] = names.not_served(connection, series, name)
            elif is_outdated(old.row, series.data_version, series.last_date):
                due.append((claim, series, old))
            else:
                found[claim.id] = f"/v1/fits/{old.id}"
        histories = load_histories(connection, [(each, each.data_version) for _, each, _ in due])
    for (claim, series, old), history in zip(due, histories, strict=True):
        found[claim.id] = _Due(
            Source(series, claim.request["name"], old, series.data_version), history
        )
    return [found[claim.id] for claim in claims]


def _refit(context: Context, due: _Due | _Outcome, progress: Progress) -> _Refit | _Outcome:
    if not isinstance(due, _Due):
        return due
    source, history = due
    series, name, old = source.series, source.name, source.fit
    # A promoted study is brought up to date like any other served fit.
    renewed = {"name": name, "end": None, "serve": True, "warm_start": old.id}
    request = old.request.model_copy(update={**renewed, "data_version": series.data_version})
    try:
        sample = days_so_far(history, series.calendar)
        candidate = fit_candidate(request, sample, old.fitted.model, old, progress)
        issue = take_over(context, series, candidate, old, history)
    except InputError as error:
        return _rejected(context, source, history, str(error))
    return _Refit(series, name, old, f"/v1/fits/{candidate.fit.id}", candidate.fit, issue)


def _rejected(context: Context, source: Source, history: History, cause: str) -> _Refit:
    """The old fit goes on serving, so its forecast is the one to issue."""
    try:
        issue = Issue(source.forecaster(history, context.settings), context.settings)
    except InputError:
        issue = None
    error = RefitRejectedError(f"{cause} The fit {source.fit.id} goes on serving.")
    return _Refit(source.series, source.name, source.fit, error, None, issue)


def _store(connection: sa.Connection, results: Sequence[_Refit | _Outcome]) -> list[_Outcome]:
    refits = [result for result in results if isinstance(result, _Refit)]
    locked = find_many(connection, {refit.series.id for refit in refits}, lock=True)
    living = {series.key for series in locked.values()}
    refits = [refit for refit in refits if refit.series.key in living]
    served = names.current_fits(connection, living)
    new = [(refit.series.key, refit.new) for refit in refits if refit.new]
    numbers = insert_fits(connection, new, scheduled=True)
    renewals, issues = [], []
    for refit in refits:
        # Taken out, so that of two refits of one name only the first decides.
        current = served.pop(refit.key, None)
        if refit.issue and current and refit.decides_over(current):
            number = numbers[refit.new.id] if refit.new else current.number
            renewals += [(*refit.key, number)] if refit.new else []
            issues.append((refit.issue, refit.series.key, number))
    names.renew(connection, renewals)
    store_issues(connection, issues)

    def outcome(result: _Refit | _Outcome) -> _Outcome:
        if not isinstance(result, _Refit):
            return result
        is_there = result.series.key in living
        return result.outcome if is_there else deleted_meanwhile("series", result.series.id)

    return list(map(outcome, results))


refit_work = BatchWork(_read, _refit, _store)
