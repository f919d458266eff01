"""The variance of the return, night included, from closes and any realized measure beside them.

One pass over the days learns all that it needs, so there is nothing to fit or to store.
docs/models/ensemble.md gives the rule in words.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.damage.days import Treated
from engine.damage.drift import steady_drift
from engine.damage.treatment import measured_variances
from engine.models.ensemble.events import MEASURE, RETURN, Events, events_of, excess_of, learn
from engine.models.ensemble.schedule import DATE, KEYS, PLACE, WEEKDAY, Schedule
from engine.sample import Sample

START_UP_DAYS = 20
ABSOLUTE_TO_DEVIATION = 1.25  # √(π/2)

# Memories of exponential means, in days.
_FAST, _MONTH, _SEASON, _LONG = 2, 20, 100, 2500
_LEVERAGE_MEMORY, _RATIO_MEMORY, _SCALE_MEMORY = 9, 250, 1000

_FAST_WEIGHT, _MONTH_WEIGHT = 0.38, 0.46  # the long mean has the rest
_MEASURE_WEIGHT = 0.9  # in a day's squared size, beside the return
_CLOSE_WORTH = 1 / 3  # of a day with a measure
_TREND_SLOPE = 0.06
_EVENT_DAMPING = 0.6  # an event's jump does not grow in step with the market's mood

# Priors, each with its weight in days.
_LEVERAGE, _LEVERAGE_DAYS = -0.1, 200.0
_SCALE, _SCALE_DAYS = 1.15, 250.0
_CALENDAR_DAYS = (30.0, 12.0, 12.0)

# Limits.
_LARGEST_DAY = 8.0  # expected sizes
_MOST_CALMING = 1.5  # expected sizes: beyond, a move adds risk whichever way it goes
_LARGEST_SQUARE = 100.0
_LARGEST_SURPRISE = 3.0
_LONGEST_SHADOW = 4.0  # of the long mean over the month's, after a lasting fall in volatility
_NEW_MEASURE = 1.5  # between the measure's ratio over two months and over a year
_RESTART_DAYS = 2.0
_SMALLEST_SIZE = 1e-10

# A move so large that the past says nothing about it, as when a peg breaks, echoes for some weeks.
_BREAK = 2 * _LARGEST_DAY
_ECHO_WEIGHT, _ECHO_DECAY = 0.06, 0.8  # the weight is that of RiskMetrics


class Filtered(NamedTuple):
    """Daily decimals. A factor is what events multiply a variance by."""

    variance: Floats  # [origin, step]
    measure_factor: Floats  # [origin, step]
    past_factors: Floats  # [RETURN | MEASURE, row]
    stand_ins: Floats  # [row]: the day's size in the measure's unit, for a day without one
    capped: Flags  # [row]
    # As learned by the last day.
    leverage: float
    scale: float
    events: Events
    measured: Flags  # [row]


def filter_returns(days: Sample, schedule: Schedule) -> Filtered:
    """After the start-up days, an origin's figures depend on no later day."""
    returns = np.ascontiguousarray(days.log_return)
    returns = returns - steady_drift(returns)
    sizes = [abs(each) for each in returns[:START_UP_DAYS].tolist() if each]
    start = 1.5 * median(sizes or [_SMALLEST_SIZE])
    events, weights = events_of(days, schedule), _step_weights(schedule.ahead.shape[1])
    measures = np.sqrt(measures_of(days))
    found = _filter(returns, measures, start, schedule, events, weights)
    return Filtered(*found, events, measures > 0)


def measures_of(days: Sample) -> Floats:
    """The realized variances that were measured; a copy of the day before's was not."""
    values = measured_variances(days) if isinstance(days, Treated) else days.realized_variance
    return np.where(np.append(False, values[1:] == values[:-1]), np.nan, values)


def _step_weights(steps: int) -> Floats:
    """[step, part]: of the three means, the two tilts, and the widening by unknown shocks."""
    ahead = np.arange(steps)
    fast = _FAST_WEIGHT * 0.92**ahead
    month = (_MONTH_WEIGHT + (_FAST_WEIGHT - fast) / 2) * 0.995**ahead
    widening = 1 + 0.4 * ahead / (ahead + 30)
    return np.column_stack([fast, month, 1 - fast - month, 0.99**ahead, 0.995**ahead, widening])


@kernel
def _filter(
    returns: Floats,
    measures: Floats,
    start: float,
    schedule: Schedule,
    events: Events,
    weights: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Flags, float, float]:
    count, keys, origins = len(returns), schedule.keys, schedule.origins
    variance, measure_factor = np.empty(schedule.ahead.shape), np.ones(schedule.ahead.shape)
    factors, stand_ins, capped = np.ones((2, count)), np.empty(count), np.zeros(count, np.bool_)
    effects, filed = np.zeros((3, KEYS)), np.zeros((3, KEYS))
    fast = month = season = long = expected = start
    drift = trend = lean = echo = 0.0
    slope, slope_weight = _LEVERAGE, _LEVERAGE_DAYS
    scale, measure_scale, usual_surprise, usual_calendar = _SCALE, _SCALE, 1.0, 1.0
    ratio, sums = 1.0, np.zeros(5)
    first = own = stop = wanted = 0
    for row in range(count):
        # Take the weekday and the events out of the day.
        day = schedule.due[row]
        weekday, quiet = 1 + effects[WEEKDAY, keys[day, WEEKDAY]], _quiet(effects, keys, day)
        unit = 1 / (expected * weekday)
        move, measure = returns[row] * unit, measures[row] * unit
        measured = measure > 0
        first, own, stop = own, stop, events.through[schedule.days[row]]
        if stop > first:
            reach = (season / expected) ** _EVENT_DAMPING
            for of in (RETURN, MEASURE):
                factors[of, row] += reach * excess_of(events, of, first, own, stop)
            if row >= START_UP_DAYS:
                learn(events, RETURN, first, own, stop, 1 + (move**2 / scale - 1) / reach)
                if measured and sums[0] > 0:
                    square = (ratio * measure) ** 2 / measure_scale
                    learn(events, MEASURE, first, own, stop, 1 + (square - 1) / reach)
            move /= math.sqrt(factors[RETURN, row])
            measure /= math.sqrt(factors[MEASURE, row])

        # Its size, over the size expected.
        size = min(ABSOLUTE_TO_DEVIATION * abs(move), _LARGEST_DAY)
        worth = 1.0 if measured else _CLOSE_WORTH
        if measured:
            ratio = _measure_ratio(sums, size, measure, ratio)
            measure = min(ratio * measure, _LARGEST_DAY)
            measure_scale += (measure**2 - measure_scale) * (1 / _RATIO_MEMORY)
            size = math.sqrt(size**2 + _MEASURE_WEIGHT * (measure**2 - size**2))
        capped[row] = abs(move) > _LARGEST_DAY
        echo *= _ECHO_DECAY
        if row >= START_UP_DAYS:
            echo += _ECHO_WEIGHT * (max(abs(move) - _BREAK, 0.0) / unit) ** 2
        stand_ins[row] = (1 + worth * (size - 1)) / (unit * ratio)

        if stop > first:
            size = (1.2 + size) / 2  # an event's size says little about the days after it
        elif row >= START_UP_DAYS:
            seen = row + 1 - START_UP_DAYS
            square = min((move / quiet) ** 2, _LARGEST_SQUARE)
            scale += (square - scale) / min(seen + _SCALE_DAYS, _SCALE_MEMORY)
            slope_weight += lean**2
            slope += lean * (min(size / quiet, _LARGEST_SURPRISE) - usual_surprise) / slope_weight
            surprise = min(size, _LARGEST_SURPRISE)
            usual_surprise += (surprise - usual_surprise) / min(seen + _MONTH, _RATIO_MEMORY)
            usual_calendar += ((weekday * quiet) ** 2 - usual_calendar) * (1 / _RATIO_MEMORY)
            surprise /= usual_surprise
            for kind in range(3):
                key = keys[day, kind]
                filed[kind, key] += worth
                rest = (weekday if kind == WEEKDAY else 1.0) * surprise - 1 - effects[kind, key]
                effects[kind, key] += worth * rest / (filed[kind, key] + _CALENDAR_DAYS[kind])

        # A close alone is a noisy witness, so the faster means lean on the forecast instead.
        early = 1 / (row + 6)
        fast += (expected * (1 + worth * (size - 1)) - fast) * (1 / _FAST)
        month += (expected * (1 + (1 + worth) / 2 * (size - 1)) - month) * max(1 / _MONTH, early)
        season += (expected * size - season) * max(1 / _SEASON, early)
        long += (expected * size - long) * max(1 / _LONG, early)
        anchor = min(long, _LONGEST_SHADOW * month)
        level = weights[0, 0] * fast + weights[0, 1] * month + weights[0, 2] * anchor

        # Falls raise volatility, more so in turmoil; so does a long trend either way.
        move = min(max(move, -_LARGEST_DAY), _LARGEST_DAY)
        felt = min(move, _MOST_CALMING) if slope < 0 else max(move, -_MOST_CALMING)
        drift += (expected * felt - drift) * (1 / _LEVERAGE_MEMORY)
        trend += (expected * move - trend) * (1 / _SEASON)
        lean = min(max(drift * math.sqrt(2 * _LEVERAGE_MEMORY - 1) / level, -4.0), 4.0)
        lean *= min(level / season, 2.0)
        leverage = slope * lean + (slope * lean) ** 2 / 2
        stretch = _TREND_SLOPE * (min(abs(trend) * math.sqrt(2 * _SEASON - 1) / season, 3.0) - 0.8)
        expected = max(level * (1 + leverage + stretch), _SMALLEST_SIZE)

        if wanted < len(origins) and origins[wanted] == row:
            on_time, earlier, later, left = 1.0, own, stop, echo
            for step in range(len(weights)):
                day = schedule.ahead[wanted, step]
                size = weights[step, 0] * fast + weights[step, 1] * month
                size += weights[step, 2] * anchor
                size *= 1 + weights[step, 3] * leverage + weights[step, 4] * stretch
                size = max(size, _SMALLEST_SIZE)
                factor = 1 + effects[WEEKDAY, keys[day, WEEKDAY]]
                if events.through[day] > earlier:
                    reach, last = (season / size) ** _EVENT_DAMPING, events.through[day]
                    factor = 1 + on_time * (factor**2 - 1)
                    factor *= 1 + reach * excess_of(events, RETURN, earlier, later, last)
                    excess = excess_of(events, MEASURE, earlier, later, last)
                    measure_factor[wanted, step] += reach * excess
                else:
                    factor *= _quiet(effects, keys, day)
                    factor = usual_calendar + on_time * (factor**2 - usual_calendar)
                variance[wanted, step] = size**2 * scale * weights[step, 5] * factor + left
                left *= _ECHO_DECAY
                earlier, later = later, events.through[day]
                on_time *= schedule.on_time[wanted]
            wanted += 1
    return variance, measure_factor, factors, stand_ins, capped, slope, scale


@kernel(inline="always")
def _quiet(effects: Floats, keys: Ints, day: int) -> float:
    """The calendar finds half days and foreign holidays. Loud days are left to the events."""
    lull = min(effects[PLACE, keys[day, PLACE]], 0.0) + min(effects[DATE, keys[day, DATE]], 0.0)
    return float(max(1 + lull, 0.5))


@kernel(inline="always")
def _measure_ratio(sums: Floats, size: float, measure: float, ratio: float) -> float:
    """The return's mean size over the measure's, in about the last year.

    `sums` holds the days, then both means over that year and over two months. Both start anew
    when they part, as after a change from ranges to another measure.
    """
    if sums[0] == 0:  # the first measure is taken to be as large as expected
        sums[0], sums[1], sums[2], sums[3], sums[4] = _RESTART_DAYS, 1.0, measure, 1.0, measure
    else:
        measure = min(measure, _LARGEST_DAY / ratio)
    departure = sums[3] * sums[2] / (sums[4] * sums[1])
    if max(departure, 1 / departure) > _NEW_MEASURE:
        sums[0], sums[1], sums[2] = _RESTART_DAYS, sums[3], sums[4]
    sums[0] = min(sums[0] + 1, _RATIO_MEMORY)
    for index, rate in ((1, 1 / sums[0]), (3, 1 / min(sums[0], 2.0 * _MONTH))):
        sums[index] += (size - sums[index]) * rate
        sums[index + 1] += (measure - sums[index + 1]) * rate
    return float(sums[1] / sums[2])
