"""A portfolio's issued figures beside the losses that followed."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from engine.notices import Notice, Noticed, caution
from engine.portfolio.outcomes import Outcomes
from engine.portfolio.risk import Measure
from engine.sample import Sample
from service.core.paging import page_of
from service.core.schemas import Answer, Day, Page, Paging
from service.core.spreadsheet import TablePaging
from service.forecasts.track_record import ViolationCount, count_violations
from service.portfolios.members import listed
from service.portfolios.store import PortfolioRow, load_portfolio
from service.portfolios.tables import issued_risks
from service.series.samples import load_samples
from service.series.storage.packs import SERIES_A_QUERY
from service.series.store import find_many

_Row = sa.Row[*tuple[Any, ...]]
_DAYS_BEFORE = dt.timedelta(90)  # show which members trade on weekends


class PortfolioRecordQuery(TablePaging):
    start: Day | None = None
    """The first `as_of` day to list and score."""
    end: Day | None = None
    """The last."""


class ScoredMeasure(Measure):
    loss: float | None
    """Of that day's positions over the next `days`; negative for a gain. Null until every member's
    days are in."""
    violated: bool | None


class IssuedRisk(Noticed, Answer):
    version: int
    currency: str
    as_of: dt.date
    issued_at: dt.datetime
    scored: bool
    """Only the first figures issued for a day count in `risk`."""
    data_versions: dict[str, int]
    measures: list[ScoredMeasure]


class PortfolioRecord(Noticed, Page[IssuedRisk]):
    """The counts of violations cover every page."""

    portfolio: str
    risk: list[ViolationCount]


def scored_issues(
    connection: sa.Connection, portfolio: PortfolioRow, query: PortfolioRecordQuery
) -> tuple[list[IssuedRisk], list[Notice]]:
    """Oldest first. The losses come from the newest data."""
    issues = issued_risks.c
    rows = connection.execute(
        sa.select(issued_risks)
        .where(issues.portfolio_key == portfolio.key)
        .where(issues.as_of.between(query.start or dt.date.min, query.end or dt.date.max))
        .order_by(issues.as_of, issues.number)
    ).all()
    if not rows:
        return [], []
    spans: dict[int, dict[tuple[dt.date, int], None]] = defaultdict(dict)
    for row in rows:
        spans[row.version] |= {(row.as_of, m["days"]): None for m in row.figures["measures"]}
    ids = {name for row in rows for name in row.data_versions}
    samples = dict(_returns_since(connection, ids, rows[0].as_of - _DAYS_BEFORE))
    outcomes = Outcomes(samples)
    losses: dict[int, dict[tuple[dt.date, int], float | None]] = {}
    for version, own in spans.items():
        positions = load_portfolio(connection, portfolio, version=version).positions
        losses[version] = dict(zip(own, outcomes.losses(positions, list(own)), strict=True))
    issued = [
        _with_losses(row, losses[row.version], not index or rows[index - 1].as_of != row.as_of)
        for index, row in enumerate(rows)
    ]
    return issued, list(_notices(sorted(ids - samples.keys()), sorted(outcomes.ended)))


def record_of(
    portfolio_id: str, issued: list[IssuedRisk], notices: list[Notice], paging: Paging
) -> PortfolioRecord:
    items, cursor = page_of(issued, paging)
    counts = count_violations([m for issue in issued if issue.scored for m in issue.measures])
    return PortfolioRecord(
        items=items, next_cursor=cursor, portfolio=portfolio_id, risk=counts, notices=notices
    )


def _returns_since(
    connection: sa.Connection, ids: set[str], first: dt.date
) -> Iterator[tuple[str, Sample]]:
    """In parts, since over the years a portfolio may have held more series than fit in memory."""
    series = list(find_many(connection, ids).values())
    for start in range(0, len(series), SERIES_A_QUERY):
        loaded = load_samples(connection, series[start : start + SERIES_A_QUERY])
        for name, (_, _, sample) in loaded.items():
            rows = np.flatnonzero(~np.isnan(sample.log_return))
            # A series that ended earlier keeps its last day, which says so.
            skipped = min(sample.dates[rows].searchsorted(np.datetime64(first)), len(rows) - 1)
            yield name, sample[rows[skipped:]]


def _with_losses(
    row: _Row, losses: dict[tuple[dt.date, int], float | None], scored: bool
) -> IssuedRisk:
    def measure(issued: dict[str, Any]) -> ScoredMeasure:
        loss = losses[row.as_of, issued["days"]]
        violated = None if loss is None else loss > issued["value_at_risk"]
        return ScoredMeasure(**issued, loss=loss, violated=violated)

    measures = list(map(measure, row.figures["measures"]))
    return IssuedRisk(**{**row._asdict(), **row.figures, "measures": measures}, scored=scored)


def _notices(deleted: Sequence[str], ended: Sequence[str]) -> Iterator[Notice]:
    if deleted:
        yield caution(
            "member_deleted",
            f"{listed(deleted)}: deleted since, so the days on which it was held have no loss. "
            "Upload it again to see them.",
        )
    if ended:
        yield caution(
            "stale_member",
            f"{listed(ended)}: no new price for a long time, so some losses take it to stand "
            "still. Upload newer days, or check for a halt or a delisting.",
        )
