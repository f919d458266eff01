"""A new fit, and whether it may take over a served name."""

from contextlib import suppress
from dataclasses import dataclass, replace

from engine.basics import InputError, Progress
from engine.damage.days import Treated
from engine.damage.treatment import treat
from engine.models import fitting
from engine.models.base import Model
from engine.models.plausibility import objections
from engine.models.regime_drift import changed_regimes
from engine.notices import Notice, unreliable
from engine.sample import Sample
from service.core.context import Context
from service.core.database import new_id
from service.fits.schemas import FitRequest
from service.fits.states import States
from service.fits.store import NewFit, StoredFit, estimates_of
from service.forecasts.answers import subject_of
from service.forecasts.forecaster import Forecaster
from service.series.history import History
from service.series.store import Series
from service.serving.issuing import Issue

_JUDGED_STEPS = 22


@dataclass(frozen=True)
class Candidate:
    fit: NewFit
    states: States
    sample: Treated
    failure: str | None  # why it cannot forecast at all
    doubt: Notice | None  # why its forecast is unreliable


def take_over(
    context: Context,
    series: Series,
    candidate: Candidate,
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
            return not (
                _doubt(fit.fitted, candidate.sample.stored) or _objection(issue_of(fit).notices)
            )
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


def fit_candidate(
    request: FitRequest,
    sample: Sample,
    previous: Model | None,
    served: StoredFit | None,
    progress: Progress,
) -> Candidate:
    """`previous` is a warm start, and `served` the fit whose name it is to take."""
    sample = treat(sample.between(None, request.end), request.repair)
    result = fitting.fit(
        request.model,
        request.select(sample),
        previous=previous,
        progress=progress,
        repair=request.repair,
    )
    states = States(result.days.dates, result.regimes, result.description.profiles)
    fit = NewFit(request, result.fitted, estimates_of(result), new_id())
    if served and (changed := changed_regimes(served.fitted, result)):
        fitted = replace(fit.fitted, doubts=(*fit.fitted.doubts, changed))
        fit = with_notice(replace(fit, fitted=fitted), changed)
    try:
        doubt, failure = _doubt(result.fitted, sample), None
    except InputError as error:
        doubt, failure = unreliable("implausible_forecast", str(error)), str(error)
    return Candidate(with_notice(fit, doubt) if doubt else fit, states, sample, failure, doubt)


def _doubt(fitted: fitting.Fitted, sample: Sample) -> Notice | None:
    """Why the fit's forecast of the next month is unreliable; None if it is not."""
    days = treat(sample, fitted.repair)
    return _objection(objections(fitted, days, fitted.forecast(days, _JUDGED_STEPS)))


def _objection(notices: list[Notice]) -> Notice | None:
    return next((notice for notice in notices if notice.severity == "unreliable"), None)


def with_notice(fit: NewFit, notice: Notice) -> NewFit:
    notices = [*fit.estimates.notices, notice]
    return replace(fit, estimates=fit.estimates.model_copy(update={"notices": notices}))
