"""The job that makes a fit for a user."""

import sqlalchemy as sa

from engine.basics import InputError, Progress
from engine.models.base import Model
from engine.models.usable_days import usable_days
from engine.notices import caution
from service.core.context import Context
from service.core.problems import InvalidInputError, ServiceError
from service.fits import names
from service.fits.schemas import FitRequest
from service.fits.states import store_states
from service.fits.store import find_fit, insert_fits
from service.jobs.queue import Claim
from service.jobs.runner import Store
from service.jobs.submission import pinned_version, series_of
from service.series.settings_log import change_settings
from service.series.store import Series, load_history, load_sample
from service.series.today import days_so_far
from service.serving.candidates import fit_candidate, take_over, with_notice
from service.serving.issuing import store_issues

# The key in a job's request that marks it as one of a run's fits, and holds the run's options.
RUN_OPTIONS = "run"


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
    candidate = fit_candidate(
        request, days_so_far(history, series.calendar), previous, served, progress
    )
    states = candidate.states.pack()
    issue = objection = None
    if request.serve:
        try:
            issue = take_over(context, series, candidate, served, newest)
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
            fit = with_notice(fit, caution("not_served", f"Not served as {name}. {reason}"))
        number = insert_fits(connection, [(locked.key, fit)], scheduled=False)[fit.id]
        store_states(connection, number, states)
        if issue and not reason:
            names.serve(connection, locked, name, number, claim.created_at)
            store_issues(connection, [(issue, locked.key, number)])
            if run and run["make_default"] and locked.default_model not in (None, name):
                change_settings(connection, locked, default_model=name)
        return f"/v1/fits/{fit.id}"

    return store


def _warm_start(connection: sa.Connection, request: FitRequest) -> Model | None:
    if request.warm_start is None:
        return None
    earlier = find_fit(connection, request.warm_start)
    if earlier.request.model != request.model:
        message = "warm_start names a fit of another model or other options. Leave it out."
        raise InvalidInputError.of_field("warm_start", message)
    return earlier.fitted.model
