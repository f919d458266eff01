"""Covariances and portfolios. Amounts are money, and losses are positive."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from volcast_client.results._forecasts import ViolationCount
from volcast_client.results._notices import Notice
from volcast_client.results._table import Table, import_pandas

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Covariance:
    """Of the decimal log returns over `horizon` days, in the order of `series`."""

    series: list[str]
    as_of: dt.date
    horizon: int
    data_versions: dict[str, int]
    covariance: list[list[float]]
    warnings: list[str]
    notices: list[Notice]

    def to_pandas(self) -> "pandas.DataFrame":
        """The matrix, with the series' ids on both axes."""
        frame = import_pandas().DataFrame(self.covariance, self.series, self.series)
        return cast("pandas.DataFrame", frame)


@dataclass(frozen=True)
class Position:
    series: str
    value: float
    fx: str | None
    fx_inverted: bool


@dataclass(frozen=True)
class PortfolioSummary:
    id: str
    version: int
    currency: str
    description: str | None
    n_positions: int
    created_at: dt.datetime
    updated_at: dt.datetime


@dataclass(frozen=True)
class Portfolio(PortfolioSummary):
    positions: Table[Position]


@dataclass(frozen=True)
class StoredPortfolio(Portfolio):
    """The notices say how a file was read."""

    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class PortfolioMeasure:
    days: int
    level: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True)
class Contribution:
    """One position's part of a measure. A hedge's is negative."""

    series: str
    days: int
    level: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True)
class _Figures:
    portfolio: str
    version: int
    currency: str
    data_versions: dict[str, int]
    warnings: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class PortfolioRisk(_Figures):
    as_of: dt.date
    measures: Table[PortfolioMeasure]
    contributions: Table[Contribution]


@dataclass(frozen=True)
class WorstDay:
    date: dt.date
    loss: float


@dataclass(frozen=True)
class Stress(_Figures):
    start: dt.date
    end: dt.date
    horizon: int
    level: float
    value_at_risk: float
    expected_shortfall: float
    total_loss: float
    worst_days: Table[WorstDay]


@dataclass(frozen=True)
class ScoredMeasure(PortfolioMeasure):
    """`loss` is None until every member's days are in."""

    loss: float | None
    violated: bool | None


@dataclass(frozen=True)
class IssuedRisk:
    version: int
    currency: str
    as_of: dt.date
    issued_at: dt.datetime
    scored: bool
    data_versions: dict[str, int]
    measures: Table[ScoredMeasure]
    warnings: list[str]
    notices: list[Notice]

    _spread = "measures"


class PortfolioRecord(Table[IssuedRisk]):
    """The issued figures, oldest first, with the counts of their violations."""

    portfolio: str
    risk: Table[ViolationCount]
    warnings: list[str]
    notices: list[Notice]
