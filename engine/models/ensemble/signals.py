"""What the regressions of a realized measure know at the close of each day."""

from dataclasses import dataclass
from math import exp, log, sqrt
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
    limit = _LARGEST_RETURN * np.maximum(recent, volatility)
    returns = (days.log_return[first:] / np.sqrt(events[RETURN])).clip(-limit, limit)
    anchor, long_run, table = _regressors(adjusted, returns)
    expected = np.concatenate([anchor[:1], anchor[:-1]])
    past, ahead = calendar_effects(schedule, _surprises(volatility, expected))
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


@kernel
def _limited(raw: Floats, level: float) -> tuple[Floats, Floats]:
    """Each volatility held within limits of the recent level before it, and that level."""
    volatility, recent = np.empty(len(raw)), np.empty(len(raw))
    for day in range(len(raw)):
        recent[day] = level
        volatility[day] = min(max(raw[day], _LOWEST * level), _HIGHEST_TARGET * level)
        level += (volatility[day] - level) * (1 / 6)
    return volatility, recent


@kernel
def _regressors(volatility: Floats, returns: Floats) -> tuple[Floats, Floats, Floats]:
    """Each day's anchor, its mean volatility so far, and REGRESSORS as [regressor, day]."""
    count = len(returns)
    anchors, long_runs, table = np.empty(count), np.empty(count), np.empty((len(REGRESSORS), count))
    prices, peak = np.zeros(count + 1), 0
    total = sizes = 0.0
    days = weeks = quarters = absolutes = squares = swings = (0.0, 0.0)
    lasts = falls = rallies = (0.0, 0.0)
    for row in range(count):
        today = volatility[row]
        total += today
        sizes += ABSOLUTE_TO_DEVIATION * abs(returns[row])
        long_run = total / (row + 1)
        # Returns cover other hours than the realized measure, so they are brought to its scale.
        move = returns[row] * total / sizes if sizes > 0 else 0.0
        days = _mean(days, today, 1)
        weeks = _mean(weeks, today, 5)
        quarters = _mean(quarters, today, 50)
        absolutes = _mean(absolutes, ABSOLUTE_TO_DEVIATION * abs(move), 4)
        squares = _mean(squares, move**2, 1)
        lasts = _mean(lasts, sqrt(3) * move, 1)
        falls = _mean(falls, sqrt(5) * move, 2)
        rallies = _mean(rallies, sqrt(201) * move, 100)
        swings = _mean(swings, ABSOLUTE_TO_DEVIATION * abs(falls[0]), 8)
        prices[row + 1] = prices[row] + move
        if row + 1 - peak == _DRAWDOWN_DAYS:
            peak += 1
            for later in range(peak, row + 1):
                peak = later if prices[later] > prices[peak] else peak
        peak = row + 1 if prices[row + 1] >= prices[peak] else peak

        level = 0.4 * days[0] + 0.3 * weeks[0] + 0.15 * quarters[0] + 0.15 * absolutes[0]
        # The leverage effect is stronger in a market that is already unusually volatile.
        leverage = _held(falls[0] / level, _LARGEST_TREND) * min(level / quarters[0], 2.0)
        anchor = level * exp(-0.1 * leverage)
        anchors[row], long_runs[row], unit = anchor, long_run, 1 / anchor
        values = (
            1.0,
            log(long_run * unit),
            today * unit - 1,
            _held(lasts[0] / level, _LARGEST_TREND) / 3,
            sqrt(squares[0]) * unit - 1,
            swings[0] * unit - 1,
            (prices[peak] - prices[row + 1]) / sqrt(_DRAWDOWN_DAYS) * unit - 0.5,
            max(_held(rallies[0] / level, _LARGEST_TREND), 0.0) / 3,
            2 * log(weeks[0] * unit),
            log(quarters[0] * unit),
            absolutes[0] * unit - 1,
            leverage / 3,
        )
        for index in range(len(values)):
            table[index, row] = _held(values[index], _LARGEST_REGRESSOR)
    return anchors, long_runs, table


@kernel
def _mean(state: tuple[float, float], value: float, centre: int) -> tuple[float, float]:
    """An exponential mean with that centre of mass, and the sum of its weights."""
    weight = centre / (centre + 1) * state[1] + 1
    return state[0] + (value - state[0]) * (1 / weight), weight


@kernel
def _held(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
