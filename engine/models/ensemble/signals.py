"""What the regressions of a realized measure know at the close of each day."""

from dataclasses import dataclass
from math import sqrt
from statistics import median

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.models.ensemble.calendar import calendar_effects, weekday_effects
from engine.models.ensemble.events import MEASURE, RETURN
from engine.models.ensemble.returns import ABSOLUTE_TO_DEVIATION, START_UP_DAYS, Filtered
from engine.models.ensemble.schedule import Schedule
from engine.sample import Sample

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

_DRAWDOWN_DAYS = 22


@dataclass(frozen=True)
class Signals:
    """The days from the first measure on. Volatilities are daily decimals."""

    origins: Ints  # those after the start-up days
    variances: Floats  # with stand-ins for the missing ones
    measured: Flags
    target: Floats  # each day's volatility without its calendar effect and its events
    anchor: Floats  # a rule of thumb for the next day's `target`
    long_run: Floats  # the mean volatility so far
    regressors: Floats  # [regressor, day]
    calendar: Floats  # [origin, step]: the factor on each coming day's volatility
    capped: Flags  # the days whose volatility was beyond even the limit on targets


def signals_of(days: Sample, schedule: Schedule, filtered: Filtered) -> Signals | None:
    """After the start-up days, each day's signals depend on no later day."""
    first = int(filtered.measured.argmax())
    schedule = schedule.part(first, START_UP_DAYS)
    if not (filtered.measured[first] and len(schedule.origins)):
        return None
    variances, events = days.realized_variance[first:], filtered.past_factors[:, first:]
    stand_ins = filtered.stand_ins[first:] ** 2 * events[MEASURE]
    variances = np.where(np.isnan(variances), stand_ins, variances)
    raw = np.sqrt(variances / events[MEASURE])
    volatility, recent = _limited(raw, median(raw[:START_UP_DAYS].tolist()))
    weekly = weekday_effects(schedule, _surprises(volatility, recent))
    adjusted = np.minimum(volatility, _HIGHEST_INPUT * recent) * np.exp(-weekly)
    long_run = _smoothed(adjusted, np.inf)

    # Returns cover other hours than the realized measure, so they are brought to its scale.
    limit = _LARGEST_RETURN * np.maximum(recent, volatility)
    returns = (days.log_return[first:] / np.sqrt(events[RETURN])).clip(-limit, limit)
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
        "constant": np.ones(len(raw)),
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
    past, ahead = calendar_effects(schedule, _surprises(volatility, expected))
    table = np.array([regressors[name] for name in REGRESSORS])
    table.clip(-_LARGEST_REGRESSOR, _LARGEST_REGRESSOR, out=table)
    return Signals(
        schedule.origins,
        variances,
        filtered.measured[first:],
        volatility * np.exp(-past),
        anchor,
        long_run,
        table,
        np.exp(ahead) * np.sqrt(filtered.measure_factor[-len(ahead) :]),
        raw > volatility,
    )


def _surprises(volatility: Floats, expected: Floats) -> Floats:
    return np.log(np.minimum(volatility / expected, _HIGHEST_SURPRISE))


def _deviation(values: Floats, centre: float) -> Floats:
    """A recent standard deviation, from absolute values."""
    return ABSOLUTE_TO_DEVIATION * _smoothed(np.abs(values), centre)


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
