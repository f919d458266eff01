"""How far recent days have strayed from the members' own forecasts, in common and apart.

The scores are split into the part that their first principal component explains and the rest.
Each part's variance is multiplied by a blend of 1 and its recent squared surprises. One member's
squared return is a noisy witness of its volatility; a whole panel's are a good one.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Dates, Floats, Ints
from engine.compiler import kernel
from engine.covariance.gaps import Completed

_FALL_WEIGHT = 0.5  # a fall counts 1 + this, and a rise 1 − this
_LARGEST_COMMON, _LARGEST_SIZE, _LARGEST_REST = 5.0, 5.0, 12.0
_LONE_WEIGHT = 0.6  # of the surprises of a single member, which is a noisy witness
_DAILY_DECAY = 0.92  # of a multiplier's distance from 1, ahead
_EXCESS_PER_MEMBER = 3.0  # the most that the common multiplier exceeds 1 by
_CRISIS = 3.0  # usual variances; beyond, the members' own forecasts hold most of what lasts

RHYTHM_DAYS = 55  # ahead, that lie less than a quarter away
_JUMP, _LARGEST_JUMP = 3.0, 28.0  # squared residuals between these count as a jump
_YEAR_WEIGHT, _RHYTHM_MEMORY = 0.4, 0.7
_NEARBY = np.array([2, 1, 1, 1, 3, 8, 3, 1, 1, 1, 2]) / 24  # from a week early to a week late
_LOWEST_RHYTHM = 0.7


@dataclass(frozen=True, eq=False)
class Surprises:
    """Multipliers of variances. The first three hold each day's, and one more for the next day."""

    common: Floats
    lasting: Floats  # the share of the common part's surprise that outlasts that day
    rest: Floats
    rhythm: Floats  # [member, day], of its rest, through `RHYTHM_DAYS` days ahead

    def ahead(self, horizon: int) -> tuple[float, Floats]:
        """The mean multipliers over the next days: of the common part, and of each one's rest."""
        fading = _mean_power(_DAILY_DECAY, horizon)
        rhythm = 1 + (self.rhythm[:, -RHYTHM_DAYS:][:, :horizon] - 1).sum(axis=1) / horizon
        return float(self._common_ahead(horizon)[-1]), (1 + (self.rest[-1] - 1) * fading) * rhythm

    def history(self, horizon: int, common_share: float, rests: Floats) -> Floats:
        """The same ahead of each day, for a portfolio; `rests` are its members' own variances."""
        fading, count = _mean_power(_DAILY_DECAY, horizon), len(self.rest)
        excess = (rests @ self.rhythm - rests.sum()) / (rests.sum() + 1e-300)
        totals, known = np.append(0.0, excess.cumsum()), min(horizon, RHYTHM_DAYS)
        rhythm = 1 + (totals[known : known + count] - totals[:count]) / horizon
        common, rest = self._common_ahead(horizon), (1 + (self.rest - 1) * fading) * rhythm
        return np.asarray(common_share * common + (1 - common_share) * rest)

    def _common_ahead(self, horizon: int) -> Floats:
        later = _mean_power(_DAILY_DECAY, horizon) - 1 / horizon
        return 1 + (self.common - 1) * (1 / horizon + later * self.lasting)


def find_surprises(
    completed: Completed, sizes: Floats, mix: Floats, loadings: Floats, dates: Dates, ahead: Dates
) -> Surprises:
    """`mix` gives the common factor from the scores, and `loadings` each score's slope on it."""
    scores = completed.scores
    factor, members = mix @ scores, len(scores)
    every = np.concatenate([dates, ahead[:RHYTHM_DAYS]])
    lags = np.array([every.searchsorted(every - np.timedelta64(n, "D")) for n in (91, 364)])
    mean_square, mean_size, rhythm = _residuals(
        scores, sizes, factor, loadings, lags, breadth(members)
    )

    falls = np.minimum(factor**2, _LARGEST_COMMON**2) * (1 - _FALL_WEIGHT * np.sign(factor))
    size = _relative(mean_size**2, 1.5)
    common = (0.5 + 0.35 * _relative(falls, 3) + 0.15 * _relative(falls, 20)) * (0.8 + 0.2 * size)
    rest = 0.5 + 0.35 * _relative(mean_square, 3) + 0.15 * _relative(mean_square, 20)
    rest *= 0.75 + 0.25 * size
    together = max(1 - 1 / members, _LONE_WEIGHT)
    excess = together * (common - 1)
    excess /= 1 + np.maximum(excess, 0) / (_EXCESS_PER_MEMBER * members)

    level = (loadings**2 / completed.volatility.mean(axis=1) @ completed.volatility) ** 2 + 1e-300
    lasting = np.minimum(_CRISIS * running_mean(level, 250.0)[:-1] / level, 1)
    return Surprises(
        1 + excess, np.where(excess > 0, lasting, 1), 1 + together * (rest - 1), rhythm
    )


def breadth(members: int) -> float:
    """How far a panel can tell a member's own moves from the market's: not with three or fewer."""
    return max(1 - 3 / members, 0.0)


def _mean_power(base: float, count: int) -> float:
    return (1 - base**count) / (1 - base) / count


def _relative(values: Floats, half_life: float) -> Floats:
    tiny = 1e-9  # a lone member has no rest
    return (running_mean(values, float(half_life)) + tiny) / (running_mean(values, 500.0) + tiny)


@kernel
def running_mean(values: Floats, half_life: float) -> Floats:
    """The exponential mean before each day and after the last, started at the mean of all."""
    decay, means = 0.5 ** (1 / half_life), np.empty(len(values) + 1)
    weight = min(20.0, 1 / (1 - decay))
    means[0] = values.mean()
    for day in range(len(values)):
        weight = decay * weight + 1
        means[day + 1] = means[day] + (values[day] - means[day]) * (1 / weight)
    return means


@kernel(fastmath={"reassoc", "contract"})
def _residuals(
    scores: Floats, sizes: Floats, factor: Floats, loadings: Floats, lags: Ints, weight: float
) -> tuple[Floats, Floats, Floats]:
    """Each day's mean squared residual and mean size, and each member's rhythm, times `weight`.

    The rhythm is the echo of the member's jumps a quarter and a year ago, as of earnings. The slope
    of squared residuals on that echo is the panel's, so that it vanishes where nothing recurs.
    """
    members, count = scores.shape
    mean_square, mean_size = np.zeros(count), np.zeros(count)
    rhythm = np.empty((members, lags.shape[1]))
    squares, jumps = np.empty(count), np.empty(count)
    products = echo_squares = 0.0
    for member in range(members):
        unit = 1 / max(1 - loadings[member] ** 2, 1e-4)
        total, echoes = 0.0, rhythm[member]
        for day in range(count):
            square = (scores[member, day] - loadings[member] * factor[day]) ** 2 * unit
            squares[day] = min(square, _LARGEST_JUMP)
            jumps[day] = max(squares[day] - _JUMP, 0.0)
            total += jumps[day]
            mean_square[day] += min(square, _LARGEST_REST) * (1 / members)
        for day in range(count):
            size = sizes[member, day]
            mean_size[day] += (1.0 if math.isnan(size) else min(size, _LARGEST_SIZE)) * (
                1 / members
            )
            jumps[day] -= total / count
        _echo(jumps, lags, echoes)
        for day in range(count):
            products += echoes[day] * (squares[day] - 1)
            echo_squares += echoes[day] ** 2
    # The prior of no rhythm weighs as much as about 2,000 days of one member.
    slope = min(max(products / (echo_squares + 100), 0.0), 2.0)
    for member in range(members):
        for day in range(rhythm.shape[1]):
            rhythm[member, day] = 1 + weight * max(slope * rhythm[member, day], _LOWEST_RHYTHM - 1)
    return mean_square, mean_size, rhythm


@kernel(fastmath={"reassoc", "contract"})
def _echo(jumps: Floats, lags: Ints, echoes: Floats) -> None:
    """Each day's echo: a mean of the traces around a quarter and a year before it.

    A day's trace blends its jump with its own echo, so that earlier quarters are heard too.
    """
    count, reach = len(jumps), len(_NEARBY) // 2
    traces, nearby = np.zeros(count + 2 * reach), np.zeros(count + 1)
    done = start = 0
    while start < len(echoes):
        # The days whose quarter-old traces are all known, taken together so that loops vectorize.
        stop = start + 1
        while stop < len(echoes) and lags[0, stop] < done:
            stop += 1
        for day in range(start, stop):
            quarter, year = min(lags[0, day], done), min(lags[1, day], done)
            echoes[day] = (1 - _YEAR_WEIGHT) * nearby[quarter] + _YEAR_WEIGHT * nearby[year]
        for day in range(start, min(stop, count)):
            traces[day + reach] = (1 - _RHYTHM_MEMORY) * jumps[day] + _RHYTHM_MEMORY * echoes[day]
        known = max(min(stop, count) - reach, done)
        for day in range(max(done, 1), known):
            total = 0.0
            for tap in range(len(_NEARBY)):
                total += _NEARBY[tap] * traces[day + tap]
            nearby[day] = total
        done, start = known, stop
