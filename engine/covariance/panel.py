"""Members' returns and volatilities, laid on one calendar."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.basics import Dates, Floats, InputError
from engine.covariance.calendar import Calendar, day_numbers, place, plain
from engine.covariance.events import EventRecord, event_slots
from engine.covariance.members import SETTLING_DAYS, volatilities
from engine.damage.scan import HALTED, Marks, scan
from engine.sample import Sample

MAX_MEMBERS = 3000
WINDOW_DAYS = 1500  # that a forecast reads; the members' volatilities remember all their days
_LARGEST_MOVE = 20.0  # a collapse of a coin to a millionth is 14

_Columns = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Member:
    sample: Sample
    marks: Marks  # of its damaged days
    events: EventRecord | None


@dataclass(frozen=True, eq=False)
class Returns:
    """What is known through `as_of`, as [member, day]. NaN marks a day without a return.

    Members stand in the order of their names, so that no figure depends on the order asked in.
    """

    names: tuple[str, ...]
    members: list[Member]
    calendar: Calendar
    as_of: dt.date
    dates: Dates
    returns: Floats  # what a holder got: as stored, but for the spikes and halted days


@dataclass(frozen=True, eq=False)
class Panel(Returns):
    """With what a forecast starts from."""

    plain_returns: Floats  # rid of what was known to enlarge them: events and added weekends
    volatility: Floats  # of the plain return of each day and, in one more column, of the next
    surprises: Floats  # each day's size over the size expected

    @classmethod
    def of(
        cls, samples: Mapping[str, Sample], as_of: dt.date | None = None, days: int | None = None
    ) -> "Panel":
        """The last `days` days through `as_of`; by default all."""
        if not 1 <= len(samples) <= MAX_MEMBERS:
            raise InputError(f"Ask for 1 to {MAX_MEMBERS} series, not {len(samples)}.")
        names = tuple(sorted(samples))
        cut = [through(samples[name], as_of) for name in names]
        calendar = Calendar.of(cut)
        skipped = max(len(calendar.dates) - days, 0) if days else 0
        dates = calendar.dates[skipped:]
        returns = np.empty((len(names), len(dates)))
        plain_returns, surprises = np.empty((2, *returns.shape))
        columns = returns, plain_returns, np.empty((len(names), len(dates) + 1)), surprises
        members = [_lay_out(s, calendar.dates, skipped, columns, row) for row, s in enumerate(cut)]
        _refuse_absurd(names, returns, columns[2])
        return cls(names, members, calendar, calendar.as_of, dates, *columns)

    def returns_alone(self) -> Returns:
        """Lets go of three quarters of the memory, which the next steps can then reuse."""
        return Returns(
            self.names, self.members, self.calendar, self.as_of, self.dates, self.returns
        )

    def window(self, origin: int) -> "Panel":
        """What a forecast read when that column's day was the last. The panel needs all days."""
        start, stop = max(origin + 1 - WINDOW_DAYS, 0), origin + 1
        as_of, members = self.dates[origin].item(), list(self.members)
        columns = (
            self.returns[:, start:stop].copy(),
            self.plain_returns[:, start:stop].copy(),
            self.volatility[:, start : stop + 1].copy(),
            self.surprises[:, start:stop].copy(),
        )
        # Later days alter only a day that they void, and the volatility of a member's first days.
        young = np.count_nonzero(~np.isnan(columns[0]), axis=1) < SETTLING_DAYS
        for row in np.flatnonzero(young | np.isnan(self.surprises[:, origin])).tolist():
            sample = through(members[row].sample, as_of)
            members[row] = _lay_out(sample, self.dates[:stop], start, columns, row)
        return Panel(self.names, members, self.calendar, as_of, self.dates[start:stop], *columns)


def through(sample: Sample, as_of: dt.date | None) -> Sample:
    whole = as_of is None or not len(sample) or sample.date(-1) <= as_of
    return sample if whole else sample.between(None, as_of)


def _refuse_absurd(names: tuple[str, ...], returns: Floats, volatility: Floats) -> None:
    """One such member would overflow every member's figures."""
    largest = np.fmax(np.fmax.reduce(returns, axis=1), -np.fmin.reduce(returns, axis=1))
    largest = np.fmax(largest, np.fmax.reduce(volatility, axis=1))
    for row in np.flatnonzero(largest > _LARGEST_MOVE)[:1]:
        raise InputError(
            f"{names[row]} has a daily log return or volatility of {largest[row]:.3g}, which no "
            "price shows. Check its units, and correct or withdraw those days."
        )


def _lay_out(sample: Sample, calendar: Dates, skipped: int, columns: _Columns, row: int) -> Member:
    returns, variances, marks = scan(plain(sample.log_return), plain(sample.realized_variance))
    slots = event_slots(sample, returns)
    plain_returns, forecasts, surprises, squares = volatilities(returns, variances, slots)
    own = _whole(returns, sample.log_return, marks), plain_returns, forecasts, surprises
    laid = columns[0][row], columns[1][row], columns[2][row], columns[3][row]
    place(day_numbers(sample.dates), day_numbers(calendar), skipped, SETTLING_DAYS, own, laid)
    events = EventRecord.of(sample, returns, slots, squares) if sample.events else None
    return Member(sample, marks, events)


def _whole(treated: Floats, stored: Floats, marks: Marks) -> Floats:
    """The treatment shrinks the move that ends a halt to one day's share. A holder loses it all."""
    if not (marks & HALTED).any():
        return treated
    rows = np.flatnonzero(~np.isnan(stored))
    ends = rows[1:][(marks[rows[:-1]] & HALTED != 0) & ~np.isnan(treated[rows[1:]])]
    whole = treated.copy()
    whole[ends] = stored[ends]
    return whole
