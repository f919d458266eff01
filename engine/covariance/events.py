"""Days that are known in advance to be volatile.

Each kind of event has two slots, for its date and for the day after. A slot multiplies the
variance by the mean of its past squared surprises.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from engine.basics import Dates, Floats, Ints
from engine.covariance.members import event_multiplier
from engine.sample import Sample

_NO_SLOTS = np.empty(0, np.int64)


def event_slots(sample: Sample, returns: Floats) -> Ints:
    """Each row's slot, or −1; empty if the series has no events."""
    if not sample.events:
        return _NO_SLOTS
    rows, slots = np.flatnonzero(~np.isnan(returns)), np.full(len(returns), -1)
    if len(rows):
        slots[rows] = _slots(sample, np.append(sample.dates[rows[0]] - 1, sample.dates[rows]))
    return slots


def _slots(sample: Sample, bounds: Dates) -> Ints:
    """The slot of each day after the first. It takes the events since the day before it."""
    on_date = np.full(len(bounds), -1)
    for kind, name in enumerate(sorted(sample.events)):
        on_date[1:][np.diff(sample.events[name].searchsorted(bounds, "right")) > 0] = 2 * kind
    return np.where((on_date[1:] < 0) & (on_date[:-1] >= 0), on_date[:-1] + 1, on_date[1:])


@dataclass(frozen=True, eq=False)
class EventRecord:
    """A member's past days in a slot, with their squared returns over the plain variance."""

    sample: Sample
    traded: Dates
    dates: Dates
    slots: Ints
    squares: Floats

    @classmethod
    def of(cls, sample: Sample, returns: Floats, slots: Ints, squares: Floats) -> "EventRecord":
        rows = np.flatnonzero(~np.isnan(squares))
        traded = sample.dates[~np.isnan(returns)]
        return cls(sample, traded, sample.dates[rows], slots[rows], squares[rows])

    def multipliers(self, as_of: dt.date, ahead: Dates) -> Floats:
        """Of the variance on the next days: the member's exchange's, or else those of `ahead`."""
        today = np.datetime64(as_of)
        if (own := self.sample.trading_days) is not None:
            own = own[own.searchsorted(today, "right") :][: len(ahead)]
            ahead = own if len(own) == len(ahead) else ahead
        # An event that has passed since the member's last return is still to show in its price.
        last = self.traded[: self.traded.searchsorted(today, "right")][-2:]
        bounds = np.concatenate([last, ahead] if len(last) else [[today], ahead])
        slots, known = _slots(self.sample, bounds)[-len(ahead) :], self.dates <= today
        found = np.ones(len(ahead))
        for day in np.flatnonzero(slots >= 0):
            past = self.squares[known & (self.slots == slots[day])]
            found[day] = event_multiplier(past.sum(), float(len(past)))
        return found
