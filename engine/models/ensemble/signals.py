"""What the ensemble knows at the close of each day. Nothing here is estimated."""

from dataclasses import dataclass
from math import sqrt
from statistics import median

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.models.ensemble.calendar import Calendar
from engine.sample import Sample

START_UP_DAYS = 20
CORE_REGRESSORS = (
    "constant",
    "long_run",
    "last_day",
    "recent_return",
    "squared_returns",
    "swings",
    "drawdown",
    "rally",
)
# The others are the anchor's own parts, so that a regression on them can undo its rule.
REGRESSORS = (*CORE_REGRESSORS, "week", "quarter", "absolute_returns", "leverage")

# Limits, as multiples of recent volatility, that keep a bad tick from poisoning the fit.
_LOWEST = 0.25
_HIGHEST_TARGET = 6.0
_HIGHEST_INPUT = 3.0
_HIGHEST_SURPRISE = 1.5
_LARGEST_RETURN = 10.0
_LARGEST_TREND = 4.0
_LARGEST_REGRESSOR = 5.0

_ABSOLUTE_TO_DEVIATION = 1.25  # √(π/2)
_DRAWDOWN_DAYS = 22


@dataclass(frozen=True)
class Signals:
    """Volatilities are daily decimals; the regressors are free of units."""

    target: Floats  # each day's volatility without its calendar effect
    anchor: Floats  # a rule of thumb for the next day's `target`
    long_run: Floats  # the mean volatility so far
    regressors: Floats  # [regressor, day]
    calendar: Floats  # [origin, step]: the factor on each coming day's volatility
    capped: Flags  # the days whose volatility was beyond even the limit on targets


def signals_of(days: Sample, origins: Ints, steps: int) -> Signals:
    """After the start-up days, each day's signals depend on no later day."""
    raw = np.sqrt(days.realized_variance)
    volatility, recent = _limited(raw, median(raw[:START_UP_DAYS].tolist()))
    calendar = Calendar(days.dates, steps)
    weekly = calendar.weekday_effects(_surprises(volatility, recent))
    adjusted = np.minimum(volatility, _HIGHEST_INPUT * recent) * np.exp(-weekly)
    long_run = _smoothed(adjusted, np.inf)

    # Returns cover other hours than the realized measure, so they are brought to its scale.
    limit = _LARGEST_RETURN * np.maximum(recent, volatility)
    returns = days.log_return.clip(-limit, limit)
    size = _deviation(returns, np.inf)
    returns *= long_run / np.where(size > 0, size, 1)

    week, quarter = _smoothed(adjusted, 5.0), _smoothed(adjusted, 50.0)
    absolute = _deviation(returns, 4.0)
    level = 0.4 * _smoothed(adjusted, 1.0) + 0.3 * week + 0.15 * quarter + 0.15 * absolute

    def trend(centre: float) -> Floats:
        return (_move(returns, centre) / level).clip(-_LARGEST_TREND, _LARGEST_TREND)

    # The leverage effect is stronger in a market that is already unusually volatile.
    leverage = trend(2.0) * np.minimum(level / quarter, 2)
    anchor = level * np.exp(-0.1 * leverage)
    regressors = {
        "constant": np.ones(len(days)),
        "long_run": np.log(long_run / anchor),
        "last_day": adjusted / anchor - 1,
        "recent_return": trend(1.0) / 3,
        "squared_returns": np.sqrt(_smoothed(returns**2, 1.0)) / anchor - 1,
        "swings": _deviation(_move(returns, 2.0), 8.0) / anchor - 1,
        "drawdown": _drawdown(returns) / sqrt(_DRAWDOWN_DAYS) / anchor - 0.5,
        "rally": np.maximum(trend(100.0), 0) / 3,
        "week": 2 * np.log(week / anchor),
        "quarter": np.log(quarter / anchor),
        "absolute_returns": absolute / anchor - 1,
        "leverage": leverage / 3,
    }
    expected = np.concatenate([anchor[:1], anchor[:-1]])
    past, ahead = calendar.effects(_surprises(volatility, expected), origins)
    table = np.array([regressors[name] for name in REGRESSORS])
    table.clip(-_LARGEST_REGRESSOR, _LARGEST_REGRESSOR, out=table)
    target = volatility * np.exp(-past)
    return Signals(target, anchor, long_run, table, np.exp(ahead), raw > volatility)


def _surprises(volatility: Floats, expected: Floats) -> Floats:
    return np.log(np.minimum(volatility / expected, _HIGHEST_SURPRISE))


def _deviation(values: Floats, centre: float) -> Floats:
    """A recent standard deviation, from absolute values."""
    return _ABSOLUTE_TO_DEVIATION * _smoothed(np.abs(values), centre)


def _move(returns: Floats, centre: float) -> Floats:
    """The exponential mean of returns, scaled to the standard deviation of one day's return."""
    return sqrt(2 * centre + 1) * _smoothed(returns, centre)


@kernel
def _limited(raw: Floats, level: float) -> tuple[Floats, Floats]:
    """Each volatility held within limits of the recent level before it, and that level."""
    volatility, recent = np.empty(len(raw)), np.empty(len(raw))
    for day in range(len(raw)):
        recent[day] = level
        volatility[day] = min(max(raw[day], _LOWEST * level), _HIGHEST_TARGET * level)
        level += (volatility[day] - level) / 6
    return volatility, recent


@kernel
def _smoothed(values: Floats, centre: float) -> Floats:
    """Exponential means with a centre of mass in days; the weights sum to one from the start."""
    means = np.empty(len(values))
    decay = 1 - 1 / (centre + 1)
    total, weight = 0.0, 0.0
    for day in range(len(values)):
        total = decay * total + values[day]
        weight = decay * weight + 1
        means[day] = total / weight
    return means


@kernel
def _drawdown(returns: Floats) -> Floats:
    """The fall of the log price from its highest close of the last 22 days."""
    prices, falls = np.zeros(len(returns) + 1), np.empty(len(returns))
    peak = 0
    for day in range(1, len(prices)):
        prices[day] = prices[day - 1] + returns[day - 1]
        if day - peak == _DRAWDOWN_DAYS:
            peak = day
            for earlier in range(day - _DRAWDOWN_DAYS + 1, day):
                if prices[earlier] > prices[peak]:
                    peak = earlier
        elif prices[day] >= prices[peak]:
            peak = day
        falls[day - 1] = prices[peak] - prices[day]
    return falls
