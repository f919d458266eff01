"""Covariances and portfolios."""

import dataclasses
import datetime as dt
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from volcast_client._encoding import Body, Data, Day, path, query, upload
from volcast_client._routes.jobs import WAIT_SECONDS, JobRoutes
from volcast_client._steps import Steps, method
from volcast_client.results import (
    Covariance,
    Evaluation,
    EvaluationSummary,
    Job,
    Portfolio,
    PortfolioRecord,
    PortfolioRisk,
    PortfolioSummary,
    Position,
    StoredPortfolio,
    Stress,
    Table,
)

_Instant = dt.datetime | str


class PortfolioRoutes(JobRoutes):
    @method
    def covariance(
        self,
        series: Iterable[str] = "*",
        *,
        horizon: int = 1,
        as_of: Day | None = None,
        known_at: _Instant | None = None,
    ) -> Steps[Covariance]:
        """The forecast covariance of log returns. `series` takes ids and patterns such as `US.*`.

        `to_pandas()` of the result is the matrix.
        """
        moment = {"as_of": as_of, "known_at": known_at}
        return self._get(Covariance, "/v1/covariance", series=series, horizon=horizon, **moment)

    @method
    def put_portfolio(
        self,
        /,
        portfolio: str,
        positions: "Data | Mapping[str, float] | Iterable[Position]",
        **options: object,
    ) -> Steps[StoredPortfolio]:
        """Create a portfolio, or replace its positions.

        `positions` is a dict or a pandas Series of market values by series; or a path, a file, a
        DataFrame or a list of dicts with `series`, `value` and perhaps `fx` and `fx_inverted`.
        `options` are the route's, such as `currency` and `description`.
        """
        address = path("/v1/portfolios/{}", portfolio)
        body = yield partial(_positions, positions)
        return (yield from self._call(StoredPortfolio, "PUT", address, options=options, body=body))

    @method
    def get_portfolio(
        self, portfolio: str, *, known_at: _Instant | None = None
    ) -> Steps[Portfolio]:
        """A portfolio's positions, now or at an aware instant."""
        return self._get(Portfolio, path("/v1/portfolios/{}", portfolio), known_at=known_at)

    @method
    def list_portfolios(self) -> Steps[Table[PortfolioSummary]]:
        """All portfolios without their positions, by id."""
        return self._pages(Table[PortfolioSummary], "/v1/portfolios")

    @method
    def delete_portfolio(self, portfolio: str) -> Steps[None]:
        """Remove a portfolio for good, with every version and result. It takes an admin key."""
        return self._delete(path("/v1/portfolios/{}", portfolio))

    @method
    def portfolio_risk(
        self,
        portfolio: str,
        *,
        horizons: Sequence[int] | int | None = None,
        levels: Sequence[float] | float | None = None,
        trades: Mapping[str, float] | None = None,
        as_of: Day | None = None,
        known_at: _Instant | None = None,
    ) -> Steps[PortfolioRisk]:
        """Volatility, value at risk and expected shortfall in money, and each position's part.

        `trades` adds amounts by series, for this answer only.
        """
        amounts = {} if trades is None else query(dict(trades))
        return self._get(
            PortfolioRisk,
            path("/v1/portfolios/{}/risk", portfolio),
            horizons=horizons,
            levels=levels,
            trades=[f"{series}:{amount}" for series, amount in amounts.items()] or None,
            as_of=as_of,
            known_at=known_at,
        )

    @method
    def portfolio_stress(
        self,
        portfolio: str,
        start: Day | None = None,
        end: Day | None = None,
        *,
        horizon: int | None = None,
        level: float | None = None,
        as_of: Day | None = None,
        known_at: _Instant | None = None,
    ) -> Steps[Stress]:
        """Today's positions on the returns of a past span; by default its worst 250 days."""
        span = {"start": start, "end": end, "as_of": as_of, "known_at": known_at}
        address = path("/v1/portfolios/{}/stress", portfolio)
        return self._get(Stress, address, horizon=horizon, level=level, **span)

    @method
    def evaluate_portfolio(
        self, /, portfolio: str, *, timeout: float = WAIT_SECONDS, **request: object
    ) -> Steps[Evaluation]:
        """Backtest the risk figures of today's positions, and wait.

        `request` takes `first_forecast`, `end`, `horizons`, `risk_levels` and `idempotency_key`.
        """
        address = path("/v1/portfolios/{}/evaluations", portfolio)
        return self._submit_and_wait(Evaluation, address, request, timeout)

    @method
    def submit_portfolio_evaluation(self, /, portfolio: str, **request: object) -> Steps[Job]:
        """As `evaluate_portfolio`, without waiting. `wait` gives the result."""
        return self._submit(path("/v1/portfolios/{}/evaluations", portfolio), request)

    @method
    def list_portfolio_evaluations(
        self, portfolio: str, *, limit: int | None = None
    ) -> Steps[Table[EvaluationSummary]]:
        """A portfolio's evaluations, newest first."""
        address = path("/v1/portfolios/{}/evaluations", portfolio)
        return self._pages(Table[EvaluationSummary], address, limit)

    @method
    def portfolio_track_record(
        self, portfolio: str, *, start: Day | None = None, end: Day | None = None
    ) -> Steps[PortfolioRecord]:
        """The figures that schedule runs issued, beside the loss that followed."""
        address = path("/v1/portfolios/{}/track-record", portfolio)
        return self._pages(PortfolioRecord, address, start=start, end=end)


def _positions(positions: Any) -> Body:
    pandas = sys.modules.get("pandas")
    if isinstance(positions, Mapping) or (pandas and isinstance(positions, pandas.Series)):
        positions = [{"series": name, "value": value} for name, value in positions.items()]
    elif isinstance(positions, (list, tuple)):
        positions = [dataclasses.asdict(p) if isinstance(p, Position) else p for p in positions]
    return upload(positions, "positions")
