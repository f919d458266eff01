"""The ensemble's rule for the return, as docs/models/ensemble.md describes it, in plain steps.

For a sample with an exchange calendar, on which every day comes when it is due.
"""

from collections import defaultdict
from itertools import pairwise
from math import log, prod, sqrt

import numpy as np

from tests.support.ensemble_twin import keys


class Effects:
    """Multipliers of one variance for each (kind, days since the event)."""

    def __init__(self, prior):
        self.prior, self.seen = prior, defaultdict(list)

    def multiplier(self, slot):
        seen = self.seen[slot] or [1]
        weight = len(self.seen[slot]) / (len(self.seen[slot]) + 2)
        return max(np.mean(seen), 1) ** weight * self.prior ** (1 - weight)

    def factor(self, slots, reach=1):
        return 1 + reach * sum(self.multiplier(slot) - 1 for slot in slots)

    def learn(self, slots, square, reach):
        share = min(1 + (square - 1) / reach, 100) / self.factor(slots)
        for slot, value in [(slot, share * self.multiplier(slot)) for slot in slots]:
            self.seen[slot].append(value)


class Ratio:
    """The mean size of returns over that of the measure."""

    days, value, year, month = 0, 1.0, None, None

    def add(self, size, measure):
        if not self.days:
            self.days, self.year, self.month = 2, np.array([1, measure]), np.array([1, measure])
        else:
            measure = min(measure, 8 / self.value)
        departure = abs(log(np.divide(*self.month) / np.divide(*self.year)))
        if departure > log(1.5):
            self.days, self.year = 2, self.month
        self.days = min(self.days + 1, 250)
        self.year = self.year + ((size, measure) - self.year) / self.days
        self.month = self.month + ((size, measure) - self.month) / min(self.days, 40)
        self.value = np.divide(*self.year)


def plain_return_variance(sample, steps):
    """The path from the last day, and the events' factors on the measure along it."""
    dates = [
        *sample.dates.tolist(),
        *sample.trading_days[sample.trading_days > sample.dates[-1]].tolist(),
    ]
    falling = [[], []] + [sample.events_between(a, b) for a, b in pairwise(dates)]
    slots = [
        [(kind, 0) for kind in today] + [(kind, 1) for kind in before]
        for before, today in pairwise(falling)
    ]
    filed = defaultdict(list)

    def calendar(day):
        effects = [
            sum(w * u for w, u in filed[key]) / (sum(w for w, _ in filed[key]) + prior)
            for key, prior in zip(keys(day), (30, 12, 12), strict=True)
        ]
        return 1 + effects[0], max(1 + min(effects[1], 0) + min(effects[2], 0), 0.5)

    def size_at(step):
        near = 0.38 * 0.92**step
        middle = (0.46 + (0.38 - near) / 2) * 0.995**step
        return near * fast + middle * month + (1 - near - middle) * min(long, 4 * month)

    of_return, of_measure, ratio = Effects(4), Effects(2), Ratio()
    fast = month = season = long = expected = 1.5 * np.median(abs(sample.log_return[:20]))
    drift = trend = lean = 0
    breaks = {}
    slope, leans, scale, measure_scale, usual = -0.1, [], 1.15, 1.15, 1
    for row in range(len(sample)):
        weekday, quiet = calendar(dates[row])
        r = sample.log_return[row] / expected / weekday
        s = sqrt(sample.realized_variance[row]) / expected / weekday
        reach = (season / expected) ** 0.6
        factors = of_return.factor(slots[row], reach), of_measure.factor(slots[row], reach)
        if slots[row] and row >= 20:
            of_return.learn(slots[row], r**2 / scale, reach)
            if s > 0 and ratio.days:
                of_measure.learn(slots[row], (ratio.value * s) ** 2 / measure_scale, reach)
        r, s = r / sqrt(factors[0]), s / sqrt(factors[1])

        if abs(r) > 16 and row >= 20:
            breaks[row] = 0.06 * ((abs(r) - 16) * expected * weekday) ** 2
        x, worth = min(1.25 * abs(r), 8), 1 / 3
        if s > 0:
            ratio.add(x, s)
            s = min(ratio.value * s, 8)
            measure_scale += (s**2 - measure_scale) / 250
            x, worth = sqrt(0.1 * x**2 + 0.9 * s**2), 1
        if slots[row]:
            x = (x + 1.2) / 2
        elif row >= 20:
            scale += (min((r / quiet) ** 2, 100) - scale) / min(row + 231, 1000)
            leans.append(lean)
            slope += lean * (min(x / quiet, 3) - usual) / (200 + np.dot(leans, leans))
            usual += (min(x, 3) - usual) / min(row + 1, 250)
            for key, factor in zip(keys(dates[row]), (weekday, 1, 1), strict=True):
                filed[key].append((worth, factor * min(x, 3) / usual - 1))

        fast += (expected * (worth * x + 1 - worth) - fast) / 2
        month += (expected * (x if worth == 1 else (2 * x + 1) / 3) - month) / min(20, row + 6)
        season += (expected * x - season) / min(100, row + 6)
        long += (expected * x - long) / min(2500, row + 6)
        drift += (expected * np.clip(r, *((-8, 1.5) if slope < 0 else (-1.5, 8))) - drift) / 9
        trend += (expected * np.clip(r, -8, 8) - trend) / 100
        lean = np.clip(drift * sqrt(17) / size_at(0), -4, 4) * min(size_at(0) / season, 2)
        leverage = slope * lean + (slope * lean) ** 2 / 2
        stretch = 0.06 * (min(abs(trend) * sqrt(199) / season, 3) - 0.8)
        expected = size_at(0) * (1 + leverage + stretch)

    variances, measure_factors = [], []
    for step in range(steps):
        day, own = dates[len(sample) + step], slots[len(sample) + step]
        size = size_at(step) * (1 + 0.99**step * leverage + 0.995**step * stretch)
        reach, widening = (season / size) ** 0.6, 1 + 0.4 * step / (step + 30)
        season_of_day = calendar(day)[0] if own else prod(calendar(day))
        variances.append(
            (size * season_of_day) ** 2 * scale * widening * of_return.factor(own, reach)
            + sum(echo * 0.8 ** (len(sample) - 1 - row + step) for row, echo in breaks.items())
        )
        measure_factors.append(of_measure.factor(own, reach))
    return np.array(variances), np.array(measure_factors)
