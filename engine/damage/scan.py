"""The rules that tell a damaged day from a dramatic one, in one pass over the days.

A day is judged by itself and the days before it. A finding that takes later days as well can only
void a value, never change it: a spike, a lone wide range, and the first day of a halt. So a value
that stands is the same however many days follow it, and a backtest needs one pass only.
"""

import math

import numpy as np
from numpy.typing import NDArray

from engine.basics import Floats
from engine.compiler import kernel

Marks = NDArray[np.uint8]

HALTED = 1  # in a run of unchanged prices: no return
IDLE = 2  # unchanged, in a series that often is
SPIKE = 4  # undone by a later day, or a change of unit: void
CONTRADICTED = 8  # the variance is void, or gave way to the implied one
IMPLIED = 16  # the variance is the one that the return implies

UNBELIEVABLE_RETURN = 2  # in logs: a price multiplied or divided by 7

_MONTH, _YEAR = 22, 250
_SIZE_TO_DEVIATION = math.sqrt(math.pi / 2)
_UNCHANGED = 1e-4  # of the usual return: the rounding in adjusted prices
_THIN_SHARE = 0.04
_HALT_CHANCE = 0.002
_FEWEST_VARIANCES = 20  # before a missing one is implied
# In usual returns: where both days' variances deny the move, where none confirms it, and anywhere.
_DENIED_SPIKE, _UNCONFIRMED_SPIKE, _CERTAIN_SPIKE = 5, 7, 12
_LONGEST_SPIKE = 5  # days, if it is a certain one
_NEW_UNIT = 25  # times the returns around it
_TOO_WIDE, _TOO_NARROW = 5, 8
_LONE_WIDE = 4.5  # if the next day is calm too; the S&P 500 really reached 4.4 on 4 April 2000
_LARGEST_DAY = 8  # usual days


@kernel
def scan(stored_returns: Floats, stored_variances: Floats) -> tuple[Floats, Floats, Marks]:
    """The returns and variances to use, NaN where a day is no evidence, and each day's marks."""
    returns, variances = stored_returns.copy(), stored_variances.copy()
    marks = np.zeros(len(returns), np.uint8)
    size = level = 0.0  # the usual return and the usual volatility, over about a month
    sizes = levels = 0.0  # the same over about a year, on the days that have both
    zero_share = last_size = last_volatility = last_stored = filler = 0.0
    moved = traded = measured = run = paused = 0
    for day in range(len(returns)):
        move, volatility = abs(returns[day]), math.sqrt(variances[day])
        if math.isnan(move) and math.isnan(volatility):
            continue
        stored = volatility

        if move <= _UNCHANGED * size:
            run += 1
            thin = zero_share > max(_THIN_SHARE, 1.5 / max(traded, _MONTH))  # one zero is no habit
            # A bar that is flat or a copy of the last one shows no trading either.
            if stored == last_stored or not _TOO_NARROW * stored > level:
                variances[day] = volatility = math.nan
            if thin:
                halted = run > 1 and zero_share**run < _HALT_CHANCE
            else:
                after = abs(_next(returns, variances, day)[0])
                halted = run > 1 or (math.isnan(volatility) and after <= _UNCHANGED * size)
            if run == 1 or not halted:
                traded += 1
                zero_share += (1 - zero_share) / min(max(traded, _MONTH), _YEAR)
            if halted:
                marks[day], returns[day], move, paused = HALTED, math.nan, math.nan, run
            elif thin:
                marks[day] = IDLE
        elif not math.isnan(move):
            if moved and move > _DENIED_SPIKE * size:
                end = _spike_end(returns, variances, day, size * _doubt(moved), last_volatility)
                for row in range(day, end):
                    if not math.isnan(returns[row]):
                        returns[end] += returns[row]
                        marks[row], returns[row], variances[row] = SPIKE, math.nan, math.nan
                around = np.maximum(max(size, last_size), abs(_next(returns, variances, day)[0]))
                if end == day and move > UNBELIEVABLE_RETURN and move > _NEW_UNIT * around:
                    # No market is calm around such a move: the price has changed its unit.
                    marks[day], returns[day], variances[day] = SPIKE, math.nan, math.nan
                if marks[day] == SPIKE:
                    continue
            if paused and moved:
                move = _after_halt(move, paused, size)
                returns[day] = math.copysign(move, returns[day])
            run = paused = 0
            traded += 1
            zero_share -= zero_share * (1 / min(max(traded, _MONTH), _YEAR))
            moved += 1
            size += (_SIZE_TO_DEVIATION * move - size) * (1 / min(moved, _MONTH))
        elif volatility > _UNCONFIRMED_SPIKE * np.maximum(level, _next(returns, variances, day)[1]):
            # With no return to ask, only the next day can tell a bad value from a crash.
            marks[day], variances[day] = SPIKE, math.nan
            continue
        elif _TOO_NARROW * volatility < level and (
            volatility == filler or volatility == _next(returns, variances, day)[1]
        ):
            # And a halt shows as one tiny value again and again.
            marks[day], variances[day], filler = HALTED, math.nan, volatility
            continue

        if not measured and math.isnan(volatility):  # The other rules are about variances.
            last_size = last_size if math.isnan(move) else move
            continue
        counted = volatility
        own = move * levels / sizes if measured >= _FEWEST_VARIANCES and sizes > 0 else move
        if not math.isnan(move):
            doubt = _doubt(max(measured, 1))
            widest = _TOO_WIDE * doubt * max(level, move, last_size, last_volatility)
            narrowest = min(level, max(move, last_stored)) / (_TOO_NARROW * doubt)
            if measured and (volatility > widest or volatility < narrowest):
                marks[day] |= CONTRADICTED | IMPLIED
                counted = min(volatility, widest)  # so that a lasting change gets through
            elif volatility > _LONE_WIDE * doubt * max(level, move, last_volatility):
                if volatility > _LONE_WIDE * _next(returns, variances, day)[1]:
                    marks[day] |= CONTRADICTED
                    variances[day] = volatility = counted = math.nan
            elif run == 0 and measured >= _FEWEST_VARIANCES and not _TOO_NARROW * volatility > own:
                # Missing, or it misses the move: an opening gap, or a day locked at its limit.
                marks[day] |= IMPLIED
                counted = math.nan
        if marks[day] & IMPLIED:
            variances[day] = max((3 * level**2 + own**2) / 4, own**2 / 2)
            volatility = math.sqrt(variances[day])
            if math.isnan(counted):
                level += (_SIZE_TO_DEVIATION * own - level) * (1 / _MONTH)
        elif not math.isnan(move + volatility):
            sizes += _SIZE_TO_DEVIATION * min(move, 5 * volatility) - sizes * (1 / _YEAR)
            levels += volatility - levels * (1 / _YEAR)
        if not math.isnan(counted):
            measured += 1
            level += (counted - level) * (1 / min(measured, _MONTH))
            last_stored = stored
        if not math.isnan(volatility):
            last_volatility = volatility
        if not math.isnan(move):
            last_size = move
    return returns, variances, marks


@kernel(inline="always")
def _doubt(days: int) -> float:
    """Widens a limit while the usual size rests on few days."""
    return 1.0 if days >= _MONTH else math.sqrt(_MONTH / days)


@kernel
def _next(returns: Floats, variances: Floats, day: int) -> tuple[float, float, int]:
    """The return, volatility and row of the next day that has either."""
    for later in range(day + 1, len(returns)):
        if not (math.isnan(returns[later]) and math.isnan(variances[later])):
            return returns[later], math.sqrt(variances[later]), later
    return math.nan, math.nan, day


@kernel
def _spike_end(returns: Floats, variances: Floats, day: int, usual: float, before: float) -> int:
    """The row that undoes the move of `day`, if that was a spike; otherwise `day` itself.

    A real move and its rebound are traded through, so they show in the days' variances. `before`
    is the volatility of the day before.
    """
    out, end = returns[day], day
    for length in range(1, _LONGEST_SPIKE + 1):
        back, later, end = _next(returns, variances, end)
        move = min(abs(out), abs(back))
        if out * back < 0 and abs(out + back) < max(4 * usual, move / 10):
            if 4 * later > move:
                # A wrong close that the next bar opens at looks alike, but comes out of the blue.
                sudden = length == 1 and move > _CERTAIN_SPIKE * before
                least = _CERTAIN_SPIKE if sudden else math.inf
            elif length > 1:
                least = _CERTAIN_SPIKE
            elif 4 * math.sqrt(variances[day]) < move and 4 * later < move:
                least = _DENIED_SPIKE
            else:
                least = _UNCONFIRMED_SPIKE
            return end if move > least * usual else day
    return day


@kernel
def _after_halt(move: float, halted_days: int, usual: float) -> float:
    """One day's share of the move that ends a halt. What the halt cannot explain counts whole."""
    unexplained = math.sqrt(max(move**2 - halted_days * (3 * usual) ** 2, 0.0))
    return max(min(move, 2 * usual), move / math.sqrt(halted_days + 1), unexplained)


@kernel
def limits(sizes: Floats, scale: float) -> Floats:
    """The most that each day may count for in an estimate: 8 times the usual size before it.

    That is `scale` times the mean of the past month or year, whichever is more. The means take the
    limited sizes, and start from the first month's median.
    """
    first, count = np.empty(_MONTH), 0
    for size in sizes:
        if size > 0:
            rank = count
            while rank and first[rank - 1] > size:
                first[rank] = first[rank - 1]
                rank -= 1
            first[rank] = size
            count += 1
            if count == _MONTH:
                break
    found = np.full(len(sizes), np.inf)
    if count == _MONTH:
        month = year = 1.5 * first[_MONTH // 2]
        for day in range(len(sizes)):
            found[day] = _LARGEST_DAY * scale * max(month, year)
            if sizes[day] > 0:
                size = min(sizes[day], found[day])
                month += (size - month) * (1 / _MONTH)
                year += (size - year) * (1 / _YEAR)
    return found


@kernel
def moving_shares(counted: NDArray[np.bool_], idle: NDArray[np.bool_]) -> Floats:
    """Through each day, the share of about the last year's days that are counted and not idle."""
    shares, share, days = np.empty(len(idle)), 1.0, 0
    for day in range(len(idle)):
        if counted[day] or idle[day]:
            days += 1
            share += (counted[day] - share) * (1 / min(days + 1, _YEAR))
        shares[day] = share
    return shares
