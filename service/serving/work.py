"""A user's fit, and a schedule's refit of a served name."""

from contextlib import suppress
from dataclasses import dataclass, replace

import sqlalchemy as sa

from engine.basics import InputError, Progress
from engine.damage.treatment import treat
from engine.models import fitting
from engine.models.base import Model
from engine.models.plausibility import objections
from engine.models.usable_days import usable_days
from engine.notices import Notice, caution, unreliable
from engine.sample import Sample
from service.core.context import Context
from service.core.database import new_id
from service.core.problems import InvalidInputError, ServiceError
from service.fits import names
from service.fits.schemas import FitRequest
from service.fits.states import States
from service.fits.store import NewFit, StoredFit, estimates_of, find_fit
from service.forecasts.answers import Source, subject_of
from service.forecasts.forecaster import Forecaster
from service.jobs.queue import Claim
from service.jobs.runner import Store
from service.jobs.submission import pinned_version, series_of
from service.series.history import History
from service.series.settings_log import change_settings
from service.series.store import Series, load_history, load_sample
from service.series.today import days_so_far
from service.serving.issuing import Issue
from service.serving.outdated import is_outdated

_JUDGED_STEPS = 22
# The key in a job's request that marks it as one of a run's fits, and holds the run's options.
RUN_OPTIONS = "run"


class RefitRejectedError(ServiceError):
    status, name, title = 422, "refit-rejected", "The refit was rejected"


def prepare_fit(request: FitRequest, connection: sa.Connection, series: Series) -> FitRequest:
    version = pinned_version(series, request.data_version)
    usable_days(request.model, request.select(load_sample(connection, series, version)))
    _warm_start(connection, request)
    filled = {
        "data_version": version,
        "name": request.name or request.model.type,
        "serve": request.serve and request.end is None and request.repair,
    }
    return request.model_copy(update=filled)


def fit_work(context: Context, claim: Claim, progress: Progress) -> Store:
    fields = dict(claim.request)
    run = fields.pop(RUN_OPTIONS, None)
    request = FitRequest.model_validate(fields)
    name = claim.request["name"]
    with context.database.read() as connection:
        series = series_of(connection, claim)
        history = load_history(connection, series, claim.request["data_version"])
        previous = _warm_start(connection, request)
        served = names.current_fit(connection, series.key, name) if request.serve else None
        if request.serve and request.data_version != series.data_version:
            newest = load_history(connection, series, series.data_version)
        else:
            newest = history
    candidate = _fit_candidate(request, days_so_far(history, series.calendar), previous, progress)
    issue = objection = None
    if request.serve:
        try:
            issue = _take_over(context, series, candidate, served, newest)
        except InputError as error:
            objection = str(error)

    def store(connection: sa.Connection) -> str | ServiceError:
        locked = series_of(connection, claim, lock=True)
        reason = objection
        if issue and names.decided_after(connection, locked.key, name, claim.created_at):
            reason = "A later request has already decided what serves it."
        if reason and run:
            return InvalidInputError(f"Not served as {name}. {reason}")
        fit = candidate.fit
        if reason and request.serve:
            fit = _with_notice(fit, caution("not_served", f"Not served as {name}. {reason}"))
        number = fit.insert(connection, locked.key, scheduled=False)
        if issue and not reason:
            names.serve(connection, locked, name, number, claim.created_at)
            issue.store(connection, locked.key, number)
            if run and run["make_default"] and locked.default_model not in (None, name):
                change_settings(connection, locked, default_model=name)
        return f"/v1/fits/{fit.id}"

    return store


def refit_work(context: Context, claim: Claim, progress: Progress) -> Store:
    name = claim.request["name"]
    with context.database.read() as connection:
        series = series_of(connection, claim)
        old = names.current_fit(connection, series.key, name)
        if old is None:
            raise names.not_served(connection, series, name)
        if not is_outdated(old.row, series.data_version, series.last_date):
            return lambda connection: f"/v1/fits/{old.id}"
        history = load_history(connection, series, series.data_version)
    # A promoted study is brought up to date like any other served fit.
    renewed = {"name": name, "end": None, "serve": True, "warm_start": old.id}
    request = old.request.model_copy(update={**renewed, "data_version": series.data_version})
    try:
        candidate = _fit_candidate(
            request, days_so_far(history, series.calendar), old.fitted.model, progress
        )
        issue = _take_over(context, series, candidate, old, history)
    except InputError as error:
        source = Source(series, name, old, series.data_version, history)
        return _keep_serving(context, claim, source, str(error))

    def store(connection: sa.Connection) -> str:
        locked = series_of(connection, claim, lock=True)
        current = names.current_fit(connection, locked.key, name)
        number = candidate.fit.insert(connection, locked.key, scheduled=True)
        if current and _is_superseded(current, old, series.data_version):
            names.serve(connection, locked, name, number, None)
            issue.store(connection, locked.key, number)
        return f"/v1/fits/{candidate.fit.id}"

    return store


def _keep_serving(context: Context, claim: Claim, source: Source, cause: str) -> Store:
    """Fail the refit. The old fit goes on serving, so its forecast is the one to issue."""
    try:
        issue = Issue(source.forecaster(context.settings), context.settings)
    except InputError:
        issue = None

    def store(connection: sa.Connection) -> ServiceError:
        locked = series_of(connection, claim, lock=True)
        if issue and _still_serves(connection, locked, source.name, source.fit):
            issue.store(connection, locked.key, source.fit.number)
        return RefitRejectedError(f"{cause} The fit {source.fit.id} goes on serving.")

    return store


@dataclass(frozen=True)
class _Candidate:
    fit: NewFit
    sample: Sample
    failure: str | None  # why it cannot forecast at all
    doubt: Notice | None  # why its forecast is unreliable


def _take_over(
    context: Context,
    series: Series,
    candidate: _Candidate,
    served: StoredFit | None,
    history: History,
) -> Issue:
    """The candidate's first answers. Raises InputError with the reason why it may not serve.

    An unreliable fit is better than none, or than one that is unreliable too.
    """

    def issue_of(fit: NewFit | StoredFit) -> Issue:
        subject = subject_of(series, str(candidate.fit.request.name), fit.id, series.data_version)
        return Issue(Forecaster(subject, fit.fitted, history, context.settings), context.settings)

    def is_sane(fit: StoredFit) -> bool:
        with suppress(InputError):
            return not (_doubt(fit.fitted, candidate.sample) or _objection(issue_of(fit).notices))
        return False

    if candidate.failure:
        raise InputError(candidate.failure)
    if served and not candidate.fit.fitted.model.converged:
        raise InputError("The optimiser did not converge.")
    issue = issue_of(candidate.fit)
    doubt = candidate.doubt or _objection(issue.notices)
    if doubt and served and is_sane(served):
        raise InputError(doubt.message)
    return issue


def _fit_candidate(
    request: FitRequest, sample: Sample, previous: Model | None, progress: Progress
) -> _Candidate:
    result = fitting.fit(
        request.model,
        request.select(sample),
        previous=previous,
        progress=progress,
        repair=request.repair,
    )
    states = States(result.days.dates, result.regimes, result.description.profiles)
    fit = NewFit(request, result.fitted, estimates_of(result), states.pack(), new_id())
    sample = sample.between(None, request.end)
    try:
        doubt, failure = _doubt(result.fitted, sample), None
    except InputError as error:
        doubt, failure = unreliable("implausible_forecast", str(error)), str(error)
    return _Candidate(_with_notice(fit, doubt) if doubt else fit, sample, failure, doubt)


def _doubt(fitted: fitting.Fitted, sample: Sample) -> Notice | None:
    """Why the fit's forecast of the next month is unreliable; None if it is not."""
    days = treat(sample, fitted.repair)
    return _objection(objections(fitted, days, fitted.forecast(days, _JUDGED_STEPS)))


def _objection(notices: list[Notice]) -> Notice | None:
    return next((notice for notice in notices if notice.severity == "unreliable"), None)


def _with_notice(fit: NewFit, notice: Notice) -> NewFit:
    notices = [*fit.estimates.notices, notice]
    return replace(fit, estimates=fit.estimates.model_copy(update={"notices": notices}))


def _still_serves(connection: sa.Connection, series: Series, name: str, fit: StoredFit) -> bool:
    current = names.current_fit(connection, series.key, name)
    return current is not None and current.number == fit.number


def _is_superseded(current: StoredFit, old: StoredFit, data_version: int) -> bool:
    """Whether a refit of `old` may take over: from `old`, or from its refit on older data."""
    if current.number == old.number:
        return True
    is_sibling = current.row.scheduled and current.request.warm_start == old.id
    return bool(is_sibling and current.row.data_version < data_version)


def _warm_start(connection: sa.Connection, request: FitRequest) -> Model | None:
    if request.warm_start is None:
        return None
    earlier = find_fit(connection, request.warm_start)
    if earlier.request.model != request.model:
        message = "warm_start names a fit of another model or other options. Leave it out."
        raise InvalidInputError.of_field("warm_start", message)
    return earlier.fitted.model
