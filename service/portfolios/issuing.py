"""Issues a portfolio's figures: the record of what the service said, which nothing rewrites."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa

from engine.basics import Progress
from engine.portfolio.backtest import MODELS
from service.core.context import Context
from service.core.database import now
from service.jobs import queue
from service.jobs.runner import Store
from service.jobs.submission import subject_of
from service.jobs.tables import jobs
from service.portfolios.answers import load_with_members, risk_of
from service.portfolios.schemas import PortfolioRiskQuery
from service.portfolios.store import PORTFOLIOS
from service.portfolios.tables import holdings, issued_risks, portfolios
from service.series.tables import series

_LAST_ISSUES = sa.select(issued_risks).where(
    issued_risks.c.number.in_(
        sa.select(sa.func.max(issued_risks.c.number)).group_by(issued_risks.c.portfolio_key)
    )
)
_HELD = sa.select(holdings.c.portfolio_key, *series.c["id", "data_version", "last_date"]).join(
    series
)
_QUEUED = sa.select(jobs.c.subject_key).where(jobs.c.status == "queued", jobs.c.kind == "issue")


def issue_jobs(
    connection: sa.Connection, matches: Callable[[str], bool], run_id: str
) -> tuple[list[dict[str, Any]], int]:
    """The jobs for the portfolios that hold a matching series, and the number that need none."""
    held = defaultdict(list)
    for member in connection.execute(_HELD):
        held[member.portfolio_key].append(member)
    last = {issue.portfolio_key: issue for issue in connection.execute(_LAST_ISSUES)}
    waiting = set(connection.scalars(_QUEUED))

    def has_news(key: int, version: int) -> bool:
        issue = last.get(key)
        if issue is None or issue.version != version:
            return True
        return any(
            issue.data_versions.get(member.id) != member.data_version
            # A day that was stored before it came may have come by now.
            or issue.issued_at.date() < (member.last_date or issue.as_of) > issue.as_of
            for member in held[key]
        )

    stored = connection.execute(sa.select(portfolios).order_by(portfolios.c.id))
    chosen = [row for row in stored if any(matches(member.id) for member in held[row.key])]
    queued = [
        queue.new_job("issue", row.id, row.key, {"name": MODELS[0]}, run_id, "portfolio")
        for row in chosen
        if row.key not in waiting and has_news(row.key, row.version)
    ]
    return queued, len(chosen) - len(queued)


def issue_work(context: Context, claim: queue.Claim, progress: Progress) -> Store:
    query = PortfolioRiskQuery()
    with context.database.read() as connection:
        subject_of(connection, claim, PORTFOLIOS)
    risk = risk_of(context, *load_with_members(context, claim.subject, query), query)
    row = risk.model_dump(include={"version", "as_of", "data_versions"})
    row["figures"] = risk.model_dump(mode="json", include={"currency", "measures", "notices"})

    def store(connection: sa.Connection) -> str:
        key = subject_of(connection, claim, PORTFOLIOS, lock=True).key
        connection.execute(issued_risks.insert(), {**row, "portfolio_key": key, "issued_at": now()})
        return f"/v1/portfolios/{claim.subject}/track-record"

    return store
