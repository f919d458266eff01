"""Tells a vendor's rescaling of past prices from a correction.

Changed prices have two readings: the older stored ones stay, or they are rescaled to match. The one
that leaves no artificial jump where sent and stored prices meet is taken.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.basics import Floats
from service.core.problems import InvalidInputError
from service.series.history import History, Rebasing
from service.series.today import latest_day

# The price that is compared, and the prices that are rescaled with it.
_GROUPS = {"close": ("open", "high", "low", "close"), "adjusted_close": ("adjusted_close",)}
_SMALLEST_SPLIT = 0.15  # in logs; a 5-for-4 split is 0.22
_LARGE_DIVIDEND = 0.01
_JUMP_IN_MEDIANS = 5  # about 3.4 standard deviations of a normal return
_NEARBY_RETURNS = 21  # a nightly upload reads no more before its first day
_LEADING_DAYS = 5  # the factor may show only after some days that were corrected as well
_CONVINCING_DAYS = 3
_SINGLE_PRECISION = 2e-6


class _Reading(NamedTuple):
    """The stored prices through the row `last` are multiplied by exp(`shift`)."""

    shift: float
    last: int
    factor: float = 1.0
    presumed: bool = False  # it goes before a correction, if neither leaves a jump


_CORRECTION = _Reading(shift=0.0, last=-1)


def find_rebasings(stored: History, sent: History, *, check_scale: bool) -> list[Rebasing]:
    """What brings the stored prices that an upload does not replace to the upload's basis.

    `stored` and `sent` have the same dates. Returns between older days stay as they were.
    """
    found = []
    for name, group in _GROUPS.items():
        if not (stored.has(name) & sent.has(name)).any():
            continue
        with np.errstate(all="ignore"):
            overlap = _Overlap(stored, sent, name)
            reading = overlap.reading()
            if reading is None and check_scale:
                raise InvalidInputError(overlap.refusal())
            if reading is None or overlap.is_sent[: reading.last + 1].all():
                continue
            fields = [field for field in group if stored.has(field).any()]
            rescaled = reading.factor * np.array([stored.column(field) for field in fields])
        if not (np.isinf(rescaled) | (rescaled == 0)).any():
            before = (overlap.stored.dates[reading.last] + 1).item()
            found.append(Rebasing(before=before, factors=dict.fromkeys(fields, reading.factor)))
    return found


class _Overlap:
    """The days that have one price stored, some of which are sent again. Sizes are in logs."""

    def __init__(self, stored: History, sent: History, name: str) -> None:
        self.name = name
        # A stored day that has not come is no evidence of the prices' level.
        known = stored.has(name) & (sent.has(name) | (stored.dates <= np.datetime64(latest_day())))
        self.stored, self.sent = stored[known], sent[known]
        self.is_sent = self.sent.has(name)
        self.rows = np.flatnonzero(self.is_sent)
        self.last_sent_day = sent.dates[sent.has(name)][-1]
        old, new = self.stored.column(name), self.sent.column(name)
        self.old, self.new = np.log(old), np.log(new)
        self.shifts = (self.new - self.old)[self.rows]
        self.noise = _rounding(old[self.rows]) + _rounding(new[self.rows]) + _SINGLE_PRECISION

    def reading(self) -> _Reading | None:
        """The first reading that leaves no artificial jump; None if all of them leave one."""
        rescalings = list(self._rescalings())
        if not rescalings:
            return _CORRECTION
        if rescalings[0].presumed and self._closes_show_dividend():
            return rescalings[0]
        readings = sorted([_CORRECTION, *rescalings], key=lambda reading: not reading.presumed)
        seams = np.flatnonzero(self.is_sent[1:] != self.is_sent[:-1])
        moves = np.abs([np.diff(self._prices(reading))[seams] for reading in readings])
        least = np.minimum(moves.min(axis=0), np.abs(np.diff(self.old)[seams]))
        jumps = (moves > np.maximum(self._smallest_jump(), 2 * least)).any(axis=1)
        return None if jumps.all() else readings[int(np.argmin(jumps))]

    def refusal(self) -> str:
        dates = self.stored.dates
        changed = self.rows[np.abs(self.shifts) > 2 * self.noise]
        return (
            f"From {dates[changed[0]]} to {dates[changed[-1]]}, {self.name} is about"
            f" {np.exp(self.shifts[0]):.6g} times the stored value. Both as a correction and as a"
            " split, that leaves a jump where it meets the other stored days. Send all prices"
            f" through {dates[-1]}, or pass check_scale=false to store them as they are."
        )

    def _prices(self, reading: _Reading) -> Floats:
        rescaled = self.old + reading.shift * (np.arange(len(self.old)) <= reading.last)
        return np.where(self.is_sent, self.new, rescaled)

    def _smallest_jump(self) -> float:
        first, last = max(self.rows[0] - _NEARBY_RETURNS - 1, 0), self.rows[-1] + _NEARBY_RETURNS
        moves = np.abs(np.diff(self.old[first : last + 1]))
        usual = np.median(moves[moves > 0]) if moves.any() else 0.0
        return float(np.clip(_JUMP_IN_MEDIANS * usual, 2 * self.noise[0], _SMALLEST_SPLIT))

    def _rescalings(self) -> Iterator[_Reading]:
        """The factors by which the vendor may have rescaled its past, the earliest first."""
        shifts, noise, rows = self.shifts, self.noise, self.rows
        reaches_newest = self.is_sent[-1] and self.last_sent_day > self.stored.dates[rows[0]]
        for day, shift in enumerate(shifts[:_LEADING_DAYS]):
            if abs(shift) <= 2 * noise[day]:
                return  # an unchanged price: a vendor rescales all days before the ex-date
            sharing = np.count_nonzero(np.abs(shifts - shift) <= noise + noise[day])
            dividend = day == 0 and self._closes_show_dividend()
            if sharing > 1 or dividend or (day == 0 and self._one_day_shows_factor()):
                convincing = dividend or sharing >= min(_CONVINCING_DAYS, len(rows) // 2 + 1)
                yield _Reading(
                    shift,
                    last=rows[np.abs(shifts - shift) < np.abs(shifts)][-1],
                    factor=float(self._ratio(self.name, rows[day])),
                    presumed=bool(reaches_newest and convincing),
                )

    def _ratio(self, name: str, row: int) -> np.float64:
        return np.float64(self.sent.column(name)[row] / self.stored.column(name)[row])

    def _closes_show_dividend(self) -> bool:
        """The first adjusted close moved alone, and its stored adjustment was the day before's."""
        row, noise = self.rows[0], self.noise[0]
        if self.name != "adjusted_close" or row == 0:
            return False
        adjustment = self.old - np.log(self.stored.column("close"))
        stayed = abs(np.log(self._ratio("close", row))) <= noise
        return bool(stayed and abs(adjustment[row] - adjustment[row - 1]) <= 2 * noise)

    def _one_day_shows_factor(self) -> bool:
        """One changed price is no evidence: a provisional close can be far from the final one."""
        row, shift = self.rows[0], self.shifts[0]
        bar = np.log([self._ratio(name, row) for name in _GROUPS["close"]])
        if np.all(np.abs(bar - shift) <= 2 * self.noise[0]):
            return bool(self.sent.column("high")[row] > self.sent.column("low")[row])
        adjusted_alone = not self.stored.has("close")[row] and len(self.rows) == 1
        smallest = _LARGE_DIVIDEND if adjusted_alone else _SMALLEST_SPLIT
        return bool(abs(shift) > smallest and self.last_sent_day > self.stored.dates[row])


def _rounding(prices: Floats) -> Floats:
    """The most that rounding to the decimals shown, at least two, has moved each log price."""
    for decimals in range(2, 7):
        if np.all(np.round(prices, decimals) == prices):
            return 0.5 * 10.0**-decimals / prices
    return np.zeros_like(prices)
