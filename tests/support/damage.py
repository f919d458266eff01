"""The ways in which a feed damages a series, each at a random place and of a random size."""

from dataclasses import replace

import numpy as np

from engine.sample import MEASURES
from tests.support.data import weekdays


def _place(sample, rng, after=0):
    """A row with `after` more behind it. Half lie in the last month, where they weigh most."""
    stop = len(sample) - after
    return int(rng.integers(stop - 22 if rng.random() < 0.5 else 30, stop))


def _size(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _changed(sample, rows, *, move=0.0, variance=1.0):
    """`move` is added to the returns, and `variance` multiplies both measures of it."""
    returns, realized, bipower = (sample.column(name).copy() for name in MEASURES)
    returns[rows] += move
    realized[rows] *= variance
    bipower[rows] *= variance
    return replace(
        sample, log_return=returns, realized_variance=realized, bipower_variation=bipower
    )


def _inserted(sample, row, count, move, variance):
    """With `count` more days before `row`, which take the covariates of the day before them."""
    longer = sample[np.insert(np.arange(len(sample)), row, np.full(count, row - 1))]
    for name, value in zip(MEASURES, (move, variance, variance), strict=True):
        longer.column(name)[row : row + count] = value
    return replace(longer, dates=weekdays(len(longer), sample.dates[0]))


def without_variances(sample, rng):
    rows = [_place(sample, rng), *rng.integers(30, len(sample), 10)]
    return _changed(sample, rows, variance=np.nan)


def halted(sample, rng):
    return _inserted(sample, _place(sample, rng) + 1, round(_size(rng, 2, 150)), 0.0, np.nan)


def with_stale_prices(sample, rng):
    """The feed repeats a close, and then catches up.

    The days' own moves are lost, so the last two months, which set the forecast, are spared.
    """
    count = round(_size(rng, 2, 40))
    first = int(rng.integers(30, len(sample) - count - 44))
    rows = slice(first, first + count)
    frozen = _changed(sample, rows, move=-sample.log_return[rows], variance=np.nan)
    return _changed(frozen, first + count, move=sample.log_return[rows].sum())


def with_a_wrong_range(sample, rng):
    factor = _size(rng, 15, 500) ** rng.choice([2, 2, -2])
    return _changed(sample, _place(sample, rng), variance=factor)


def with_a_spike(sample, rng):
    row, move = _place(sample, rng, after=1), rng.choice([-1, 1]) * _size(rng, 0.15, 5)
    return _changed(sample, [row, row + 1], move=np.array([move, -move]))


def with_days_to_come(sample, rng):
    longer = _inserted(sample, len(sample), 1, _size(rng, 0.01, 0.3), 0.01)
    longer.dates[-1] = np.datetime64("2200-01-01") + rng.integers(9000)
    return longer


DAMAGES = (
    without_variances,
    halted,
    with_stale_prices,
    with_a_wrong_range,
    with_a_spike,
    with_days_to_come,
)


def shocked(sample, rng):
    """One more day: a real fall, whose variance agrees with it or is missing."""
    fall = _size(rng, 0.08, 0.25)
    longer = _inserted(sample, len(sample), 1, -fall, rng.choice([fall**2 / 2, np.nan]))
    longer.column("vix")[-1] *= 3
    return longer
