"""What each kind of event adds to the variance of its day and of the day after.

Effects are learned while filtering and never stored, so events count without a refit.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.models.ensemble.schedule import Schedule
from engine.sample import Sample

RETURN, MEASURE = range(2)
# Multipliers of the variance. A measure often misses the night, when most news comes out.
_PRIORS = (4.0, 2.0)
_PRIOR_EVENTS = 2.0
_LARGEST_SURPRISE = 100.0


class Events(NamedTuple):
    """The events in order of date, and what has been learned of them so far."""

    kinds: Ints  # [event]
    through: Ints  # [day]: how many events there are through that day
    # [RETURN | MEASURE, kind, days since the event]
    excess: Floats  # the multiplier, less one
    totals: Floats
    counts: Floats


def events_of(sample: Sample, schedule: Schedule) -> Events:
    """The events from the sample's first day on, at their priors."""
    lists = [dates.astype(np.int64) - schedule.epoch for dates in sample.events.values()]
    lists = [days[(schedule.days[0] <= days) & (days < len(schedule.keys))] for days in lists]
    days = np.concatenate([schedule.days[:0], *lists])
    kinds = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    totals = np.zeros((2, len(lists), 2))
    return Events(
        kinds[np.argsort(days, kind="stable")],
        np.bincount(days, minlength=len(schedule.keys)).cumsum(),
        totals + np.reshape(_PRIORS, (2, 1, 1)) - 1,
        totals,
        totals.copy(),
    )


@kernel
def excess_of(events: Events, of: int, first: int, own: int, stop: int) -> float:
    """Of a day with the events from `own` to `stop`, after a day with those from `first`."""
    total = 0.0
    for event in range(first, stop):
        total += events.excess[of, events.kinds[event], int(event < own)]
    return total


@kernel
def learn(events: Events, of: int, first: int, own: int, stop: int, surprise: float) -> None:
    """`surprise` is that day's square over an ordinary day's. Its events share it.

    Shrinking in logs soon finds that a firm's move always comes on the other of the two days.
    """
    share = min(surprise, _LARGEST_SURPRISE) / (1 + excess_of(events, of, first, own, stop))
    for event in range(first, stop):
        slot = of, events.kinds[event], int(event < own)
        events.totals[slot] += share * (1 + events.excess[slot])
        events.counts[slot] += 1
    for event in range(first, stop):
        slot = of, events.kinds[event], int(event < own)
        count = events.counts[slot]
        seen = count * math.log(max(events.totals[slot] / count, 1.0))
        prior = _PRIOR_EVENTS * math.log(_PRIORS[of])
        events.excess[slot] = math.expm1((seen + prior) / (count + _PRIOR_EVENTS))
