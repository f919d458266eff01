"""What the routes of covariances and portfolios take and give."""

import datetime as dt
import math
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from engine.covariance.panel import MAX_MEMBERS
from engine.evaluation.design import MAX_HORIZONS, MAX_LEVELS
from engine.notices import Noticed
from engine.portfolio.positions import Position
from engine.portfolio.risk import Measure
from engine.portfolio.stress import Stress
from service.core.fields import MAX_POSITION_VALUE
from service.core.schemas import (
    COMMAS,
    NAME_PATTERN,
    NO_REPEATS,
    Answer,
    Day,
    Description,
    KnownAt,
    Name,
    Pattern,
    Request,
)
from service.core.spreadsheet import Downloadable
from service.evaluations.schemas import Horizon, Level
from service.intake.options import PositionOptions

_Currency = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,12}$")]


class PositionRequest(Request):
    series: Name
    value: float = Field(strict=True, ge=-MAX_POSITION_VALUE, le=MAX_POSITION_VALUE)
    """The market value in the portfolio's currency; negative if short."""
    fx: Name | None = None
    """The series that prices the position's currency in the portfolio's."""
    fx_inverted: bool = False
    """True if `fx` prices the portfolio's currency in the position's."""

    @model_validator(mode="after")
    def _has_a_currency_to_invert(self) -> Self:
        if self.fx_inverted and self.fx is None:
            raise ValueError("fx_inverted needs fx; name the currency's series")
        return self


class _Labels(Request):
    currency: _Currency | None = None
    """It labels the amounts, and changes no number. By default the stored one; at first USD."""
    description: Description | None = None


class PortfolioRequest(_Labels):
    positions: list[PositionRequest] = Field(min_length=1, max_length=MAX_MEMBERS)
    """A series may have several."""


class PortfolioOptions(PositionOptions, _Labels):
    """For a table, which has no place for the labels."""


class PortfolioSummary(Answer):
    id: str
    version: int
    currency: str
    description: str | None
    n_positions: int
    created_at: dt.datetime
    updated_at: dt.datetime
    """When this version was stored."""


class Portfolio(PortfolioSummary):
    positions: list[Position]


class StoredPortfolio(Noticed, Portfolio):
    """The notices say how a file was read."""


class PortfolioQuery(Downloadable):
    known_at: KnownAt | None = None
    """Answer as the service would have at this instant, with its positions and data versions."""


class Moment(PortfolioQuery):
    as_of: Day | None = None
    """The last day that the figures see; by default the newest. It chooses no older positions."""


class CovarianceQuery(Moment):
    series: Annotated[
        list[Pattern], Field(min_length=1, max_length=MAX_MEMBERS), COMMAS, NO_REPEATS
    ] = Field(["*"])
    """Series ids, separated by commas, in which `*` matches any text and `?` any one character."""
    horizon: Horizon = 1
    """Trading days ahead."""


class Covariance(Noticed, Answer):
    series: list[str]
    as_of: dt.date
    """The last day that the forecast saw."""
    horizon: int
    data_versions: dict[str, int]
    covariance: list[list[float]]
    """Of the decimal log returns over `horizon` days, in the order of `series`."""


def _trade(text: str) -> str:
    series, _, amount = text.rpartition(":")
    try:
        size = abs(float(amount))
    except ValueError:
        size = math.nan
    if not (re.fullmatch(NAME_PATTERN, series) and size <= MAX_POSITION_VALUE):
        raise ValueError(
            f"{text[:80]!r} is no trade; write a series, a colon and an amount of at most "
            f"{MAX_POSITION_VALUE:g} without separators, as in AAPL:-200000"
        )
    return text


def _without_blanks(texts: Any) -> Any:
    return [text for text in texts if text] if isinstance(texts, list) else texts


class PortfolioRiskQuery(Moment):
    horizons: Annotated[
        list[Horizon], Field(min_length=1, max_length=MAX_HORIZONS), COMMAS, NO_REPEATS
    ] = Field([1, 10])
    """Trading days ahead, separated by commas."""
    levels: Annotated[
        list[Level], Field(min_length=1, max_length=MAX_LEVELS), COMMAS, NO_REPEATS
    ] = Field([0.99, 0.975])
    """Confidence levels, separated by commas."""
    trades: Annotated[
        list[Annotated[str, AfterValidator(_trade)]],
        Field(max_length=MAX_MEMBERS),
        BeforeValidator(_without_blanks),
        COMMAS,
    ] = Field([])
    """Amounts added for this answer only, as in `AAPL:-200000,XOM:50000`. Each goes to the first
    position in its series, or opens one without `fx`."""

    def amounts(self) -> dict[str, float]:
        """The trades by series."""
        amounts: dict[str, float] = {}
        for series, _, amount in (trade.rpartition(":") for trade in self.trades):
            amounts[series] = amounts.get(series, 0.0) + float(amount)
        return amounts


class Contribution(Answer):
    """One position's part of a measure, in money. A hedge's is negative."""

    series: str
    days: int
    level: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float


class _Provenance(Answer):
    portfolio: str
    version: int
    currency: str
    data_versions: dict[str, int]


class PortfolioRisk(Noticed, _Provenance):
    as_of: dt.date
    """The last day that the figures saw."""
    measures: list[Measure]
    contributions: list[Contribution]
    """By measure, then in the order of the positions. Each measure's sum to it."""


class StressQuery(Moment):
    start: Day | None = None
    """The first day of the span."""
    end: Day | None = None
    """The last day of the span."""
    horizon: Horizon = 10
    """The trading days over which a loss is measured."""
    level: Level = 0.975
    """The confidence level."""


class PortfolioStress(Stress, _Provenance):
    """Amounts of money. Losses are positive."""

    horizon: int
    level: float
