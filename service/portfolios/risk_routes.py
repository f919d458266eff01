"""The routes that compute with many series at once."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from engine.basics import Floats
from engine.notices import Noticed, Severity, worst
from service.core.context import AppContext
from service.core.schemas import Name
from service.core.spreadsheet import ALSO_FILES, Download
from service.portfolios.answers import covariance_of, load_with_members, risk_of, stress_of
from service.portfolios.schemas import (
    Contribution,
    Covariance,
    CovarianceQuery,
    PortfolioRisk,
    PortfolioRiskQuery,
    PortfolioStress,
    StressQuery,
)
from service.portfolios.store import find_portfolio
from service.portfolios.track_record import (
    PortfolioRecord,
    PortfolioRecordQuery,
    ScoredMeasure,
    record_of,
    scored_issues,
)

_READS_AT_ONCE = 2
_NUMBERS_A_CHUNK = 100_000


async def _take_turn(request: Request) -> AsyncIterator[None]:
    """A read holds all its members' days in memory. One that waits holds no thread."""
    if not hasattr(request.app.state, "portfolio_turns"):
        request.app.state.portfolio_turns = asyncio.Semaphore(_READS_AT_ONCE)
    async with request.app.state.portfolio_turns:
        yield


router = APIRouter(
    prefix="/v1", tags=["Portfolios"], dependencies=[Depends(_take_turn, scope="function")]
)


@router.get("/covariance", response_model=Covariance, responses=ALSO_FILES)
def get_covariance(
    context: AppContext, query: Annotated[CovarianceQuery, Query()], file: Download
) -> Response:
    """The forecast covariance of the series' decimal log returns. It needs no fit."""
    answer, matrix = covariance_of(context, query)
    if file:
        severity = _severity(answer)
        named = zip(answer.series, matrix, strict=True)
        rows = ([name, *row.tolist(), severity] for name, row in named)
        return file.of_rows(["series", *answer.series, "severity"], rows)
    return StreamingResponse(_with_matrix(answer, matrix), media_type="application/json")


@router.get("/portfolios/{portfolio_id}/risk", response_model=PortfolioRisk, responses=ALSO_FILES)
def get_portfolio_risk(
    context: AppContext,
    portfolio_id: Name,
    query: Annotated[PortfolioRiskQuery, Query()],
    file: Download,
) -> Response:
    """Volatility, value at risk and expected shortfall in money, and each position's part.

    Losses are positive. It needs no fit. As a file, the table is that of the contributions beside
    their totals, and its first row has the warnings.
    """
    loaded = load_with_members(context, portfolio_id, query, query.amounts())
    risk = risk_of(context, *loaded, query)
    if not file:
        return Response(to_json(risk), media_type="application/json")
    shared = risk.model_dump(include={"portfolio", "version", "currency", "as_of"})
    warnings, severity = " ".join(risk.warnings), _severity(risk)
    amounts = ("volatility", "value_at_risk", "expected_shortfall")
    totals = {(m.days, m.level): [getattr(m, name) for name in amounts] for m in risk.measures}
    rows = (
        [
            *shared.values(),
            *dict(part).values(),
            *totals[part.days, part.level],
            *(None if index else warnings, severity),
        ]
        for index, part in enumerate(risk.contributions)
    )
    header = [*shared, *Contribution.model_fields, *(f"total_{name}" for name in amounts)]
    return file.of_rows([*header, "warnings", "severity"], rows)


@router.get(
    "/portfolios/{portfolio_id}/stress", response_model=PortfolioStress, responses=ALSO_FILES
)
def get_portfolio_stress(
    context: AppContext,
    portfolio_id: Name,
    query: Annotated[StressQuery, Query()],
    file: Download,
) -> PortfolioStress | Response:
    """Today's positions on the returns of a past span, unscaled.

    Without dates, the span is the 250 days with the largest expected shortfall. As a file, the
    table is that of the worst days.
    """
    stress = stress_of(*load_with_members(context, portfolio_id, query), query)
    if not file:
        return stress
    shared = stress.model_dump(exclude={"worst_days", "data_versions", "notices", "warnings"})
    notes = " ".join(stress.warnings), _severity(stress)
    rows = ([day.date, day.loss, *shared.values(), *notes] for day in stress.worst_days)
    return file.of_rows(["date", "loss", *shared, "warnings", "severity"], rows)


@router.get(
    "/portfolios/{portfolio_id}/track-record", response_model=PortfolioRecord, responses=ALSO_FILES
)
def get_portfolio_track_record(
    context: AppContext,
    portfolio_id: Name,
    query: Annotated[PortfolioRecordQuery, Query()],
    file: Download,
) -> PortfolioRecord | Response:
    """The figures that schedule runs issued, oldest first, beside the loss that followed.

    Issued figures never change. The loss is that of the positions of that day, on the newest data.
    """
    with context.database.read() as connection:
        issued, notices = scored_issues(connection, find_portfolio(connection, portfolio_id), query)
    if not file:
        return record_of(portfolio_id, issued, notices, query)
    shared = ("as_of", "issued_at", "version", "currency", "scored")
    rows = (
        [*(getattr(issue, name) for name in shared), *dict(measure).values(), _severity(issue)]
        for issue in issued
        for measure in issue.measures
    )
    return file.of_rows([*shared, *ScoredMeasure.model_fields, "severity"], rows)


def _severity(answer: Noticed) -> Severity | None:
    return worst(notice.severity for notice in answer.notices)


def _with_matrix(answer: Covariance, matrix: Floats) -> Iterator[bytes]:
    """The JSON in parts: as Python's floats, a large matrix would take four times its memory."""
    yield to_json(answer, exclude={"covariance"}).removesuffix(b"}") + b',"covariance":['
    step = max(_NUMBERS_A_CHUNK // len(matrix), 1)
    for first in range(0, len(matrix), step):
        yield b"," * (first > 0) + to_json(matrix[first : first + step].tolist())[1:-1]
    yield b"]}"
