"""Covariances and portfolios."""

import dataclasses
import datetime as dt
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from volcast_client._encoding import Body, Data, Day, path, query, upload
from volcast_client._routes.jobs import JobRoutes
from volcast_client._steps import Steps, method
from volcast_client.results import (
    Covariance,
    Portfolio,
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


def _positions(positions: Any) -> Body:
    pandas = sys.modules.get("pandas")
    if isinstance(positions, Mapping) or (pandas and isinstance(positions, pandas.Series)):
        positions = [{"series": name, "value": value} for name, value in positions.items()]
    elif isinstance(positions, (list, tuple)):
        positions = [dataclasses.asdict(p) if isinstance(p, Position) else p for p in positions]
    return upload(positions, "positions")
