"""Joins positions with their members' days, and asks the engine."""

from collections.abc import Iterator
from typing import Any

from engine.basics import Floats
from engine.covariance.forecast import forecast_covariance
from engine.portfolio.positions import with_trades
from engine.portfolio.risk import portfolio_risk
from engine.portfolio.stress import stress
from service.core.context import Context
from service.portfolios.members import Members, find_members, matching_ids
from service.portfolios.schemas import (
    Covariance,
    CovarianceQuery,
    Moment,
    Portfolio,
    PortfolioRisk,
    PortfolioRiskQuery,
    PortfolioStress,
    StressQuery,
)
from service.portfolios.store import find_portfolio, load_portfolio, member_ids


def covariance_of(context: Context, query: CovarianceQuery) -> tuple[Covariance, Floats]:
    """The answer with an empty `covariance`, and the matrix, which may be too large for lists."""
    with context.database.read() as connection:
        ids = matching_ids(connection, query.series, query.known_at)
        series = find_members(connection, ids, "series")
        members = Members.load(
            context, connection, series, as_of=query.as_of, known_at=query.known_at
        )
    found = forecast_covariance(members.samples, query.horizon)
    answer = Covariance(
        series=ids,
        as_of=found.as_of,
        horizon=query.horizon,
        data_versions=members.data_versions,
        covariance=[],
        notices=[*found.notices, *members.notices(found.as_of, context.settings)],
    )
    return answer, found.matrix


def load_with_members(
    context: Context, portfolio_id: str, moment: Moment, trades: dict[str, float] | None = None
) -> tuple[Portfolio, Members]:
    with context.database.read() as connection:
        row = find_portfolio(connection, portfolio_id)
        portfolio = load_portfolio(connection, row, known_at=moment.known_at)
        if trades:
            portfolio.positions = with_trades(portfolio.positions, trades)
        ids = member_ids(portfolio.positions)
        series = find_members(connection, ids, "trades" if trades else "positions")
        members = Members.load(
            context, connection, series, as_of=moment.as_of, known_at=moment.known_at
        )
    return portfolio, members


def risk_of(
    context: Context, portfolio: Portfolio, members: Members, query: PortfolioRiskQuery
) -> PortfolioRisk:
    found = portfolio_risk(members.samples, portfolio.positions, query.horizons, query.levels)

    def contributions() -> Iterator[dict[str, Any]]:
        for measure, parts in zip(found.measures, found.contributions.tolist(), strict=True):
            for series, (volatility, at_risk, shortfall) in zip(found.series, parts, strict=True):
                yield {
                    "series": series,
                    "days": measure.days,
                    "level": measure.level,
                    "volatility": volatility,
                    "value_at_risk": at_risk,
                    "expected_shortfall": shortfall,
                }

    return PortfolioRisk(
        **_provenance(portfolio, members),
        as_of=found.as_of,
        measures=found.measures,
        contributions=contributions(),
        notices=[*found.notices, *members.notices(found.as_of, context.settings)],
    )


def stress_of(portfolio: Portfolio, members: Members, query: StressQuery) -> PortfolioStress:
    found = stress(
        members.samples, portfolio.positions, query.start, query.end, query.horizon, query.level
    )
    return PortfolioStress(
        **_provenance(portfolio, members),
        **dict(found) | {"notices": [*found.notices, *members.night_notices()]},
        horizon=query.horizon,
        level=query.level,
    )


def _provenance(portfolio: Portfolio, members: Members) -> dict[str, Any]:
    return {
        "portfolio": portfolio.id,
        "version": portfolio.version,
        "currency": portfolio.currency,
        "data_versions": members.data_versions,
    }
