"""Calendar effects on the realized volatility, learned from the series' own past.

Each day is filed under its weekday, its place in the month and its date. That finds half days,
foreign holidays and regular announcements.
"""

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.models.ensemble.schedule import KEYS, WEEKDAY, Schedule

# For each kind of key, the days of "no effect" that its mean starts from.
_PRIOR_DAYS = (20.0, 15.0, 30.0)
_YEAR = 250


@kernel
def weekday_effects(schedule: Schedule, surprises: Floats) -> Floats:
    """The weekday's part of each day's effect."""
    effects, counts, weekly = np.zeros(7), np.zeros(7), np.empty(len(surprises))
    mean = 0.0
    for row in range(len(surprises)):
        mean += (surprises[row] - mean) / (row + 1)
        key = schedule.keys[schedule.due[row], WEEKDAY]
        weekly[row] = effects[key]
        counts[key] += 1
        effects[key] += (surprises[row] - mean - weekly[row]) / (counts[key] + _PRIOR_DAYS[WEEKDAY])
    return weekly


@kernel
def calendar_effects(schedule: Schedule, surprises: Floats) -> tuple[Floats, Floats]:
    """Shrunken means of earlier surprises: for each day, and ahead as [origin, step].

    Effects ahead fade to their mean with the chance of an unforeseen holiday before them.
    """
    keys, origins = schedule.keys, schedule.origins
    effects, counts = np.zeros((3, KEYS)), np.zeros((3, KEYS))
    past, ahead = np.zeros(len(surprises)), np.zeros(schedule.ahead.shape)
    mean, usual, wanted = 0.0, 0.0, 0
    for row in range(len(surprises)):
        mean += (surprises[row] - mean) / (row + 1)
        rest = surprises[row] - mean
        for kind in range(3):
            key = keys[schedule.due[row], kind]
            effect = effects[kind, key]
            past[row] += effect
            counts[kind, key] += 1
            rest -= effect
            effects[kind, key] += rest / (counts[kind, key] + _PRIOR_DAYS[kind])
        usual += (past[row] - usual) / _YEAR
        if wanted < len(origins) and origins[wanted] == row:
            on_time = 1.0
            for step in range(schedule.ahead.shape[1]):
                day, effect = schedule.ahead[wanted, step], 0.0
                for kind in range(3):
                    effect += effects[kind, keys[day, kind]]
                ahead[wanted, step] = usual + on_time * (effect - usual)
                on_time *= schedule.on_time[wanted]
            wanted += 1
    return past, ahead
