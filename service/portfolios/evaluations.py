"""Backtests of a portfolio's risk figures. Their results are read as a series' evaluations are."""

from functools import partial
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from engine.basics import Progress
from engine.portfolio.backtest import MODELS, backtest_portfolio, estimated_seconds, resolve
from service.core.context import AppContext, Context
from service.core.problems import InvalidInputError, NotFoundError
from service.core.schemas import Name, Page
from service.core.spreadsheet import ALSO_FILES, Download, TablePaging
from service.evaluations.routes import page_of_evaluations
from service.evaluations.schemas import EvaluationSummary, PortfolioEvaluationRequest
from service.evaluations.tables import evaluations
from service.evaluations.work import stored_form
from service.jobs.queue import Claim
from service.jobs.results import insert_result
from service.jobs.runner import Store
from service.jobs.schemas import Job
from service.jobs.submission import Submitter, pinned_version, subject_of
from service.portfolios.members import Members, find_members
from service.portfolios.store import (
    PORTFOLIOS,
    PortfolioRow,
    find_portfolio,
    load_portfolio,
    member_ids,
)

router = APIRouter(prefix="/v1/portfolios/{portfolio_id}/evaluations", tags=["Portfolios"])


@router.post("", status_code=202)
async def create_portfolio_evaluation(
    submitter: Submitter, portfolio_id: Name, body: PortfolioEvaluationRequest | None = None
) -> Job:
    """Start a job that backtests the risk figures of today's positions, held at constant value.

    It compares `default`, which is served, with `historical` (the last 500 days) and `riskmetrics`
    (decay 0.94, normal).
    """
    request = body or PortfolioEvaluationRequest()
    prepare = partial(_prepare, request, submitter.context)
    return await submitter.submit("evaluation", portfolio_id, request, prepare, PORTFOLIOS)


@router.get("", response_model=Page[EvaluationSummary], responses=ALSO_FILES)
def list_portfolio_evaluations(
    context: AppContext, portfolio_id: Name, paging: Annotated[TablePaging, Query()], file: Download
) -> Page[EvaluationSummary] | Response:
    """A portfolio's evaluations, newest first, without their tables."""
    with context.database.read() as connection:
        its_own = evaluations.c.portfolio == find_portfolio(connection, portfolio_id).id
        return page_of_evaluations(connection, its_own, paging, file)


def _prepare(
    request: PortfolioEvaluationRequest,
    context: Context,
    connection: sa.Connection,
    row: PortfolioRow,
) -> PortfolioEvaluationRequest:
    if (request.version or 0) > row.version:
        message = f"{row.id} has no version {request.version}; its newest is {row.version}."
        raise InvalidInputError.of_field("version", message)
    portfolio = load_portfolio(connection, row, version=request.version)
    series = find_members(connection, member_ids(portfolio.positions), "positions")
    versions = {
        each.id: pinned_version(each, request.data_versions.get(each.id)) for each in series
    }
    if strangers := sorted(request.data_versions.keys() - versions.keys()):
        message = f"Version {portfolio.version} of {row.id} does not hold {strangers[0]}."
        raise InvalidInputError.of_field("data_versions", message)
    samples = Members.load(context, connection, series, versions=versions).samples
    design = resolve(samples, portfolio.positions, request.design())
    limit = context.settings.max_job_seconds
    if (seconds := estimated_seconds(samples, portfolio.positions, design)) > limit:
        raise InvalidInputError(
            f"This evaluation would take about {seconds:,.0f} seconds, and the limit for a job is "
            f"{limit:g} (VOLCAST_MAX_JOB_SECONDS). Ask for a later first_forecast or fewer "
            "horizons, or raise the limit."
        )
    return PortfolioEvaluationRequest(
        **design.model_dump(include=set(PortfolioEvaluationRequest.model_fields)),
        version=portfolio.version,
        data_versions=versions,
    )


def portfolio_evaluation_work(context: Context, claim: Claim, progress: Progress) -> Store:
    request = PortfolioEvaluationRequest.model_validate(claim.request)
    with context.database.read() as connection:
        row = subject_of(connection, claim, PORTFOLIOS)
        portfolio = load_portfolio(connection, row, version=request.version)
        series = find_members(connection, member_ids(portfolio.positions), "positions")
        if replaced := [each.id for each in series if each.created_at > claim.created_at]:
            raise NotFoundError(
                f"The series {replaced[0]} was deleted after this job was accepted."
            )
        members = Members.load(context, connection, series, versions=request.data_versions)
    result = backtest_portfolio(members.samples, portfolio.positions, request.design(), progress)
    findings, archive = stored_form(result, list(MODELS))
    findings["notices"] += [notice.model_dump() for notice in members.night_notices()]
    findings["currency"] = portfolio.currency

    def store(connection: sa.Connection) -> str:
        subject_of(connection, claim, PORTFOLIOS, lock=True)
        subject = {"portfolio": portfolio.id, "data_version": portfolio.version}
        return insert_result(connection, evaluations, claim, findings, forecasts=archive, **subject)

    return store
