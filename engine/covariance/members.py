"""Each member's own volatility, from its own trading days."""

import math

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel

SETTLING_DAYS = 20  # a member's first days share the volatility known at their end

_WEIGHTS = (0.2, 0.3, 0.3, 0.2)
_RATES = tuple(1 - 0.5 ** (1 / half_life) for half_life in (3, 15, 100, 1000))
_MEASURE_WEIGHT = 0.6  # of a realized measure in a day's size, beside the return
_MEASURE_RATE = 1 - 0.5 ** (1 / 250)
_USUAL_RATIO, _RATIO_DAYS = 1.8, 250  # of the variance to the squared size; π/2 if normal
_LARGEST_SQUARE = 144.0
_SHOCK = 8.0  # expected sizes; beyond, a day counts by its logarithm
_SMALLEST_SIZE = 1e-8
_USUAL_EVENT, _PRIOR_EVENTS = 4.0, 2.0


@kernel
def event_multiplier(total: float, count: float) -> float:
    """From the sum of `count` past squared surprises."""
    return max((total + _USUAL_EVENT * _PRIOR_EVENTS) / (count + _PRIOR_EVENTS), 1.0)


@kernel(fastmath={"contract"})
def volatilities(
    returns: Floats, variances: Floats, slots: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """By day: the return without its event, the next day's volatility, the size over the size
    expected, and an event's squared surprise. NaN where there is none.

    The size is |return|, blended with the root of the realized variance where there is one.
    """
    plain, forecasts = returns.copy(), np.full(len(returns), np.nan)
    surprises, squares = np.full(len(returns), np.nan), np.full(len(slots), np.nan)
    most = 0
    for slot in slots:
        most = max(most, slot)
    totals, counts = np.zeros(most + 1), np.zeros(most + 1)
    fast = month = season = slow = expected = moves = measures = 0.0
    ratio, count, rates, ratio_rate = _USUAL_RATIO, 0, _RATES, 0.0
    for day in range(len(returns)):
        if math.isnan(returns[day]):
            continue
        count += 1
        if count * _RATES[3] < 1 + _RATES[3]:  # Plain means, until each has its memory's days.
            share = 1 / count if count * _RATES[3] < 1 else 0.0
            rates = (
                max(_RATES[0], share),
                max(_RATES[1], share),
                max(_RATES[2], share),
                max(_RATES[3], share),
            )
            ratio_rate = max(_RATES[3], 1 / (count + _RATIO_DAYS))
        measure = math.sqrt(variances[day]) if variances[day] > 0 else 0.0
        slot = slots[day] if len(slots) else -1
        if slot >= 0:
            shrinkage = 1 / math.sqrt(event_multiplier(totals[slot], counts[slot]))
            plain[day], measure = returns[day] * shrinkage, measure * shrinkage
            if count > SETTLING_DAYS:
                squares[day] = min((returns[day] / expected) ** 2 / ratio, _LARGEST_SQUARE)
                totals[slot], counts[slot] = totals[slot] + squares[day], counts[slot] + 1
        size, unit = abs(plain[day]), 1 / expected
        if count > SETTLING_DAYS:
            square = min((size * unit) ** 2, _LARGEST_SQUARE)
            ratio += (square - ratio) * ratio_rate
            if size > _SHOCK * expected:
                size = _SHOCK * expected * (1 + math.log(size * unit / _SHOCK))
            if measure > _SHOCK * expected:
                measure = _SHOCK * expected * (1 + math.log(measure * unit / _SHOCK))
        if measure > 0:
            moves += size - moves * _MEASURE_RATE
            measures += measure - measures * _MEASURE_RATE
            size += _MEASURE_WEIGHT * (measure * moves / measures - size)
        surprises[day] = size * unit if count > SETTLING_DAYS else 1.0
        fast += (size - fast) * rates[0]
        month += (size - month) * rates[1]
        season += (size - season) * rates[2]
        slow += (size - slow) * rates[3]
        expected = _WEIGHTS[0] * fast + _WEIGHTS[1] * month + _WEIGHTS[2] * season
        expected = max(expected + _WEIGHTS[3] * slow, _SMALLEST_SIZE)
        forecasts[day] = expected * math.sqrt(ratio)
    return plain, forecasts, surprises, squares
