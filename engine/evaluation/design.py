"""What an evaluation is asked to do."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    StringConstraints,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from engine.basics import Frozen
from engine.risk.past_forecasts import Side

WHOLE_SPAN = "all"
IN_SAMPLE = "in_sample"
MAX_HORIZON = 252  # trading days, for any forecast
_MOST_PERIODS = 30
MAX_HORIZONS = 12
MAX_LEVELS = 10

Target = Literal["volatility_sum", "variance"]
Proxy = Literal["realized", "squared_return", "rolling_daily_volatility"]

# A user's name for a model or a period: any short text without control characters.
Label = Annotated[str, StringConstraints(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f]*$")]
_MAX_DAYS = 1_000_000
_Days = Annotated[int, Field(ge=1, le=_MAX_DAYS)]


class Design(Frozen):
    """How to backtest and compare models."""

    first_forecast: dt.date | None = None
    """The first day that is forecast. By default the day after the first `window` days or, with
    no such number, about the middle of the data."""
    end: dt.date | None = None
    """The last day that is used; by default the newest."""
    window: _Days | Literal["auto"] | None = "auto"
    """Days in each estimation window. `auto` is all that precede `first_forecast`; null expands."""
    refit_every: _Days | None = 1
    """Days between estimations; null estimates once."""
    research_every: _Days | None = None
    """Days between new searches for thresholds and lags; null keeps the first window's."""
    horizons: tuple[Annotated[int, Field(ge=1, le=MAX_HORIZON)], ...] = Field(
        default=(1, 5, 10), min_length=1, max_length=MAX_HORIZONS
    )
    """The numbers of days over which forecasts are summed."""
    target: Target = "volatility_sum"
    """Whether daily volatilities or daily variances are summed."""
    proxy: Proxy = "realized"
    """What stands for a day's true variance."""
    periods: dict[Label, tuple[dt.date, dt.date]] = Field(default={}, max_length=_MOST_PERIODS)
    """Named spans, first and last day, scored apart. A forecast belongs where its first day is."""
    rescale: bool = True
    """Put a model whose basis is not the proxy's on the proxy's level, by its window's ratio."""
    compare: Literal["first", "all"] = "first"
    """Test the first model against each of the others, or every pair."""
    in_sample: bool = False
    """Add the period `in_sample`: the first window's fitted values."""
    risk_levels: tuple[Annotated[float, Field(gt=0.5, le=0.9999)], ...] = Field(
        default=(), max_length=MAX_LEVELS
    )
    """Backtest value at risk and expected shortfall at these levels, such as 0.99."""
    risk_side: Side = "long"
    """The position whose risk is backtested. A short one loses the rise, as a log return."""
    interval_levels: tuple[Annotated[float, Field(gt=0, le=0.999)], ...] = Field(
        default=(0.9,), max_length=MAX_LEVELS
    )
    """Count how often the intervals of these levels hold the outcome."""
    repair: bool = True
    """False takes halts, bad bars and extreme days exactly as they are stored."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Seeds simulated forecasts and the bootstrap of the model confidence set."""

    @field_validator("window", mode="wrap")
    @classmethod
    def _one_complaint(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(
                f'Give a number of days from 1 to {_MAX_DAYS}, "auto", or null to expand.'
            ) from None

    @field_validator("horizons", "risk_levels", "interval_levels")
    @classmethod
    def _rising(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.first_forecast and self.end and self.first_forecast > self.end:
            raise ValueError("first_forecast is after end. Swap them.")
        if self.research_every is not None and self.refit_every is None:
            raise ValueError("research_every needs refits. Set refit_every, or leave both null.")
        for name, (first, last) in self.periods.items():
            if name in (WHOLE_SPAN, IN_SAMPLE):
                raise ValueError(f"The period name {name!r} is reserved. Choose another.")
            if first > last:
                raise ValueError(f"The period {name!r} ends before it starts. Swap its dates.")
        return self
