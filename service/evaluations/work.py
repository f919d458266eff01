from typing import Any

import sqlalchemy as sa

from engine.basics import Progress
from engine.evaluation.evaluate import Evaluation, evaluate
from engine.evaluation.timeline import estimated_seconds, resolve
from service.core.context import Context
from service.core.problems import InvalidInputError
from service.core.settings import Settings
from service.evaluations.archive import Archive, RiskArchive, pack
from service.evaluations.schemas import EvaluationRequest, Findings
from service.evaluations.tables import evaluations
from service.jobs.queue import Claim
from service.jobs.results import storing
from service.jobs.runner import Store
from service.jobs.submission import pinned_version, sample_of
from service.series.store import Series, load_sample


def prepare_evaluation(
    request: EvaluationRequest, settings: Settings, connection: sa.Connection, series: Series
) -> EvaluationRequest:
    version = pinned_version(series, request.data_version)
    sample = load_sample(connection, series, version)
    resolved = resolve(request.models, request, sample)
    if (seconds := estimated_seconds(request.models, resolved, sample)) > settings.max_job_seconds:
        raise InvalidInputError(
            f"This evaluation would take about {seconds:,.0f} seconds, and the limit for a job is "
            f"{settings.max_job_seconds:g} (VOLCAST_MAX_JOB_SECONDS). Raise refit_every or "
            "research_every, ask for fewer models or a later first_forecast, or raise the limit."
        )
    return resolved.model_copy(update={"data_version": version})


def evaluation_work(context: Context, claim: Claim, progress: Progress) -> Store:
    request = EvaluationRequest.model_validate(claim.request)
    result = evaluate(request.models, request, sample_of(context, claim), progress)
    findings, archive = stored_form(result, list(request.models))
    return storing(evaluations, claim, findings, forecasts=archive)


def stored_form(result: Evaluation, names: list[str]) -> tuple[dict[str, Any], bytes]:
    """The findings, and the daily figures. `names` are the models'."""
    findings = Findings(**{name: getattr(result, name) for name in Findings.model_fields})
    risk = RiskArchive.of(result.risk_figures, names, result.timeline.days.dates)
    return findings.model_dump(mode="json"), pack(Archive.of(result.forecasts, len(names)), risk)
