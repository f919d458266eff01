import datetime as dt
from typing import Literal

from pydantic import Field

from engine.notices import Noticed, Severity
from service.core.problems import Problem
from service.core.schemas import Answer
from service.forecasts.schemas import ManyQuery

# The most urgent first.
Attention = Literal[
    "breach",
    "no_figures",
    "unreliable",
    "failed_refit",
    "stale_data",
    "regimes_changed",
    "regime_switch",
    "volatility_rise",
]


class BookQuery(ManyQuery):
    order: Literal["series", "attention"] = "series"
    """By id, or as `series` lists them; or with what most needs attention first."""


class _Figures(Answer):
    series: str
    attention: list[Attention] = Field([])
    """Why the row needs a look, the most urgent reason first. `volatility_rise` is one by a
    quarter or more."""
    model: str | None = None
    as_of: dt.date | None = None
    """The last day that the figures saw."""
    last_return: float | None = None
    """That day's decimal log return."""
    previous_value_at_risk: float | None = None
    """As first issued on the day before or, if none was, the served fit's from that day."""
    breached: bool | None = None
    """Whether the last day's loss exceeded it; null if its return spans missing days."""
    value_at_risk: float | None = None
    """Of a long position for the next day, at 99%, as a positive decimal log return."""
    return_volatility: float | None = None
    """Of the next day's return, with the night if the returns include it; annualized, decimal."""
    previous_return_volatility: float | None = None
    realized_volatility: float | None = None
    """The next day's realized measure, in the same unit; null on the `return` basis."""
    regime: int | None = None
    """Of the last day."""
    next_regime: int | None = None
    """The likeliest regime of the next day."""
    fit_id: str | None = None
    severity: Severity | None = None
    """The worst of the notices, which are those of the forecast and the risk figures."""
    error: Problem | None = None
    """Why the series has no figures."""


class BookRow(Noticed, _Figures):
    pass
