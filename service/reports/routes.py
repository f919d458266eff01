from functools import partial

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from service.core.context import AppContext
from service.core.schemas import Id
from service.evaluations.archive import load_archive, load_risk
from service.evaluations.schemas import Evaluation, EvaluationRequest
from service.evaluations.tables import evaluations
from service.fits.store import find_fit, fitted_days
from service.jobs.results import find_result
from service.portfolios.store import find_portfolio, load_portfolio
from service.reports.evaluation_report import evaluation_report
from service.reports.fit_report import fit_report
from service.reports.page import POLICY, Report
from service.reports.portfolio_report import portfolio_report

router = APIRouter(prefix="/v1", tags=["Reports"])


@router.get("/evaluations/{evaluation_id}/report", response_class=HTMLResponse)
def get_evaluation_report(context: AppContext, evaluation_id: Id) -> HTMLResponse:
    """The verdict, tables and charts as one HTML file that needs no network and no script."""
    with context.database.read() as connection:
        evaluation = Evaluation.model_validate(find_result(connection, evaluations, evaluation_id))
        if isinstance(request := evaluation.request, EvaluationRequest):
            archive = load_archive(connection, evaluation_id)[1]
            report = partial(evaluation_report, evaluation, request, archive)
        else:
            row = find_portfolio(connection, str(evaluation.portfolio))
            portfolio = load_portfolio(connection, row, version=request.version)
            risk = load_risk(connection, evaluation_id)[1]
            report = partial(portfolio_report, evaluation, risk, portfolio)
    return _answer("evaluation", report())


@router.get("/fits/{fit_id}/report", response_class=HTMLResponse)
def get_fit_report(context: AppContext, fit_id: Id) -> HTMLResponse:
    """The parameters, regimes and diagnostics as one HTML file that needs no network or script."""
    with context.database.read() as connection:
        fit = find_fit(connection, fit_id)
        days = fitted_days(connection, fit)
    return _answer("fit", fit_report(fit.answer(), fit.fitted, days))


def _answer(kind: str, report: Report) -> HTMLResponse:
    headers = {
        "Content-Security-Policy": POLICY,
        "Content-Disposition": f'inline; filename="{kind}-{report.result.id}.html"',
    }
    return HTMLResponse(report.html(), headers=headers)
