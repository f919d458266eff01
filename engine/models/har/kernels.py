"""The recursions of the closed-form HAR forecast."""

import math
from itertools import islice

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.models.har.design import MONTH, WEEK

_LANES = 64  # origins that are carried side by side, in vector instructions
_PER_DAY = (1.0, 1.0, 1 / WEEK, 1 / MONTH)  # turns the slope on a mean into that on a sum

# A step's quantities lie in one array, each with its lanes, so the compiler can tell them apart.
_STARTS = iter(range(0, 2**16, _LANES))
# The mixture so far: its probability, its moments, and its loadings on the day, week and month.
_WEIGHT, _MEAN, _SPREAD, _ON_DAY, _ON_WEEK, _ON_MONTH = islice(_STARTS, 6)
# The last day's Y, its weekly and its monthly sum, and the sums' covariances.
_LAST, _WEEK, _MONTH, _LAST_WEEK, _WEEK_WEEK, _WEEK_MONTH, _MONTH_MONTH = islice(_STARTS, 7)
# The origin's settings, whether it has met a bound, and the factor that holds an explosion.
_MULTIPLIER, _ADDITION, _FLOOR, _CEILING, _FLOORED, _CAPPED, _SHRINK = islice(_STARTS, 7)
# The last five days' covariances, the newest first: with the month, the new day and each other.
_WITH_MONTH, _WITH_NEW, _WITH_DAY = (next(_STARTS) + WEEK * _LANES * block for block in range(3))
_SIZE = _WITH_DAY + WEEK * WEEK * _LANES


@kernel
def recent_days(values: Floats, variances: Floats, origins: Ints) -> tuple[Floats, Floats, Floats]:
    """At each origin: the weekly and the monthly mean, and the month's top variance."""
    week, month, highest = np.empty(len(origins)), np.empty(len(origins)), np.empty(len(origins))
    for origin in range(len(origins)):
        if not MONTH - 1 <= origins[origin] < len(values):
            raise IndexError("An origin lies outside the sample.")
        first = np.uint64(origins[origin] - MONTH + 1)
        in_week = in_month = top = 0.0
        for i in range(MONTH):
            row = first + np.uint64(i)
            in_month += values[row]
            in_week += values[row] if i >= MONTH - WEEK else 0.0
            top = max(top, variances[row])
        week[origin], month[origin], highest[origin] = in_week / WEEK, in_month / MONTH, top
    return week, month, highest


@kernel
def carry_moments(
    values: Floats,
    origins: Ints,
    first_mean: Floats,
    coefficients: Floats,
    probabilities: Floats,
    settings: Floats,
    means: Floats,
    spreads: Floats,
    bounded: Flags,
) -> None:
    """The mean and variance of Y = m·η + e at each step, where E η² and var e are settings.

    A step needs the covariances of the last five days and of the monthly sum. Only a forecast day
    that will leave the month within the horizon needs more, and is followed in a ring.
    In `probabilities`, `settings`, `means` and `spreads` the origin is the last axis.
    """
    steps, regimes = len(means), coefficients.shape[1]
    level, slopes = np.empty((MONTH, _LANES)), np.empty((regimes, 4 * _LANES))
    day, followed = np.empty(_SIZE), steps - MONTH - 1
    ring = np.empty((MONTH, MONTH + 3, _LANES if followed > 0 else 0))
    for start in range(0, len(origins), _LANES):
        lanes = min(_LANES, len(origins) - start)
        for place in range(_SIZE):
            day[place] = 0.0
        for lane in range(lanes):
            week, month, first = 0.0, 0.0, np.uint64(origins[start + lane] - MONTH + 1)
            for i in range(MONTH):
                level[i, lane] = value = values[first + np.uint64(i)]
                week, month = week + (value if i >= MONTH - WEEK else 0.0), month + value
            day[_LAST + lane], day[_WEEK + lane], day[_MONTH + lane] = value, week, month
            for i in range(4):
                day[_MULTIPLIER + i * _LANES + lane] = settings[i, start + lane]
                for regime in range(regimes):
                    slope = coefficients[start + lane, regime, i]
                    slopes[regime, i * _LANES + lane] = slope * _PER_DAY[i]
        for step in range(steps):
            for place in range(_LAST):
                day[place] = 0.0
            for regime in range(regimes):
                _mix_in(day, slopes[regime], probabilities[step, regime, start:], lanes)
            if step == 0:
                for lane in range(lanes):
                    day[_MEAN + lane] = first_mean[start + lane]
            _bound(day, lanes)
            for lane in range(lanes):
                means[step, np.uint64(start + lane)] = day[_MEAN + lane]
                spreads[step, np.uint64(start + lane)] = day[_SPREAD + lane]
            if step + 1 < steps:
                _turn_week(day, level, step, lanes)
                if followed > 0:
                    _turn_ring(ring, day, step, followed, lanes)
        for lane in range(lanes):
            bounded[start + lane, 0] = day[_FLOORED + lane] > 0
            bounded[start + lane, 1] = day[_CAPPED + lane] > 0


@kernel
def _mix_in(day: Floats, slopes: Floats, chances: Floats, lanes: int) -> None:
    """Add one regime to the mean, the variance and the loadings of the day's mixture."""
    for lane in range(lanes):
        p = chances[lane]
        d, w, m = slopes[_LANES + lane], slopes[2 * _LANES + lane], slopes[3 * _LANES + lane]
        centre = slopes[lane] + d * day[_LAST + lane]
        centre += w * day[_WEEK + lane] + m * day[_MONTH + lane]
        within = d * d * day[_WITH_DAY + lane]
        within += w * w * day[_WEEK_WEEK + lane] + m * m * day[_MONTH_MONTH + lane]
        within += 2 * w * m * day[_WEEK_MONTH + lane]
        within += 2 * d * (w * day[_LAST_WEEK + lane] + m * day[_WITH_MONTH + lane])
        day[_WEIGHT + lane] += p
        gap = centre - day[_MEAN + lane]
        day[_MEAN + lane] += gap * (p / day[_WEIGHT + lane] if p > 0 else 0.0)
        day[_SPREAD + lane] += p * (within + gap * (centre - day[_MEAN + lane]))
        day[_ON_DAY + lane] += p * d
        day[_ON_WEEK + lane] += p * w
        day[_ON_MONTH + lane] += p * m


@kernel
def _bound(day: Floats, lanes: int) -> None:
    """Hold the day's mean within its bounds, and add the error's variance."""
    for lane in range(lanes):
        mean, floor, ceiling = day[_MEAN + lane], day[_FLOOR + lane], day[_CEILING + lane]
        day[_FLOORED + lane] += 1.0 if mean < floor else 0.0
        day[_CAPPED + lane] += 1.0 if mean > ceiling else 0.0
        day[_MEAN + lane] = mean = floor if mean < floor else ceiling if mean > ceiling else mean
        multiplier, addition = day[_MULTIPLIER + lane], day[_ADDITION + lane]
        spread = multiplier * max(day[_SPREAD + lane], 0.0)
        spread = spread + (multiplier - 1) * mean * mean + addition
        widest = ceiling * ceiling + floor * floor + addition  # keeps an explosion finite
        day[_SHRINK + lane] = math.sqrt(widest / spread) if spread > widest else 1.0
        day[_SPREAD + lane] = widest if spread > widest else spread


@kernel(inline="always")
def _pair(first: int, second: int) -> int:
    return _WITH_DAY + (min(first, second) * WEEK + max(first, second)) * _LANES


@kernel(inline="always")
def _with_new(day: Floats, lane: int, last: float, week: float, month: float) -> float:
    """Anything's covariance with the new day, from those with the day's three regressors."""
    loaded = day[_ON_DAY + lane] * last + day[_ON_WEEK + lane] * week
    return float(day[_SHRINK + lane] * (loaded + day[_ON_MONTH + lane] * month))


@kernel
def _turn_week(day: Floats, level: Floats, step: int, lanes: int) -> None:
    """The step's day joins both sums. The day that leaves the month is taken to be observed."""
    oldest, leaving = step % MONTH, (step + MONTH - WEEK) % MONTH
    for lane in range(lanes):
        day[_LAST + lane] = mean = day[_MEAN + lane]
        day[_WEEK + lane] += mean - level[leaving, lane]
        day[_MONTH + lane] += mean - level[oldest, lane]
    for lane in range(lanes):
        level[oldest, lane] = day[_MEAN + lane]
    lanes = min(lanes, _LANES)  # The compiler then sees that no index overflows, and vectorizes.
    for lane in range(lanes):
        for back in range(WEEK - 1):
            week = 0.0
            for other in range(WEEK):
                week += day[_pair(back, other) + lane]
            last, month = day[_pair(0, back) + lane], day[_WITH_MONTH + back * _LANES + lane]
            day[_WITH_NEW + back * _LANES + lane] = _with_new(day, lane, last, week, month)
    for lane in range(lanes):
        spread, month = day[_SPREAD + lane], day[_MONTH_MONTH + lane]
        month = _with_new(day, lane, day[_WITH_MONTH + lane], day[_WEEK_MONTH + lane], month)
        day[_MONTH_MONTH + lane] += 2 * month + spread
        last_week, week_month, older = spread, month + spread, 0.0
        for back in range(WEEK - 2, -1, -1):
            for other in range(WEEK - 1):
                if other >= back:
                    day[_pair(back + 1, other + 1) + lane] = value = day[_pair(back, other) + lane]
                    older += value if other == back else 2 * value
        for back in range(WEEK - 2, -1, -1):
            day[_pair(0, back + 1) + lane] = new = day[_WITH_NEW + back * _LANES + lane]
            value = day[_WITH_MONTH + back * _LANES + lane] + new
            day[_WITH_MONTH + (back + 1) * _LANES + lane] = value
            last_week, week_month = last_week + new, week_month + value
        day[_WITH_DAY + lane], day[_WITH_MONTH + lane] = spread, month + spread
        day[_LAST_WEEK + lane], day[_WEEK_MONTH + lane] = last_week, week_month
        day[_WEEK_WEEK + lane] = older + 2 * last_week - spread


@kernel
def _turn_ring(ring: Floats, day: Floats, step: int, followed: int, lanes: int) -> None:
    """Follow the first `followed` forecast days, and take the oldest out of the monthly sum.

    A day's row holds its covariances with the 22 days, the week, the month and the new day.
    """
    week, month, new = MONTH, MONTH + 1, MONTH + 2
    oldest, newest, leaving = step % MONTH, (step - 1) % MONTH, (step - WEEK) % MONTH
    for earlier in range(max(step - MONTH, 0), min(step, followed)):
        row = ring[earlier % MONTH]
        for lane in range(lanes):
            row[new, lane] = _with_new(
                day, lane, row[newest, lane], row[week, lane], row[month, lane]
            )
        for lane in range(lanes):
            row[week, lane] += row[new, lane] - row[leaving, lane]
        for lane in range(lanes):
            row[month, lane] += row[new, lane] - row[oldest, lane]
        if earlier == step - MONTH:
            for lane in range(lanes):
                day[_MONTH_MONTH + lane] -= 2 * row[month, lane] + row[oldest, lane]
                day[_WEEK_MONTH + lane] -= row[week, lane]
        for lane in range(lanes):
            row[oldest, lane] = row[new, lane]
    row = ring[oldest]
    for back in range(WEEK if step >= MONTH else 0):
        for lane in range(lanes):
            day[_WITH_MONTH + back * _LANES + lane] -= row[(step - back) % MONTH, lane]
    if step < followed:
        for i in range(MONTH):
            for lane in range(lanes):
                row[i, lane] = ring[i, new, lane] if i < step else 0.0
        for lane in range(lanes):
            row[oldest, lane] = day[_SPREAD + lane]
            row[week, lane], row[month, lane] = day[_LAST_WEEK + lane], day[_WITH_MONTH + lane]
