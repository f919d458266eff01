"""Tells a vendor's rescaling of past prices from a correction, on the days that overlap."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from engine.basics import Floats
from service.core.problems import InvalidInputError
from service.series.history import History, Rebasing

# The price that is compared, and the prices that are rescaled with it.
_GROUPS = {"close": ("open", "high", "low", "close"), "adjusted_close": ("adjusted_close",)}
_JUMP = 0.15  # in logs; a 5-for-4 split is 0.22
_DIVIDEND = 0.01
_SINGLE_PRECISION = 2e-6


class _Overlap(NamedTuple):
    """One price on the days that have it, stored or sent."""

    days: History
    sent: History
    name: str

    def edge(self, row: int, neighbour: int) -> tuple[float, float]:
        """The log distance of a sent day from a neighbour that is only stored: was, would be."""
        prices = self.days.column(self.name)
        was, would_be = np.log([prices[row], self.sent.column(self.name)[row]])
        return abs(was - np.log(prices[neighbour])), abs(would_be - np.log(prices[neighbour]))

    def shift(self, name: str, row: int) -> float:
        return float(np.log(self.sent.column(name)[row]) - np.log(self.days.column(name)[row]))


def find_rebasings(stored: History, sent: History, *, check_scale: bool) -> list[Rebasing]:
    """What brings the stored prices that an upload does not replace to the upload's basis.

    `stored` and `sent` have the same dates. Returns between older days stay as they were.
    """
    found = []
    for name, group in _GROUPS.items():
        priced = stored.has(name) | sent.has(name)
        if not (stored.has(name) & sent.has(name)).any():
            continue
        with np.errstate(all="ignore"):
            change = _detect(_Overlap(stored[priced], sent[priced], name), check_scale)
            if change is None:
                continue
            before, factor = change
            fields = [field for field in group if stored.has(field).any()]
            rescaled = factor * np.array([stored.column(field) for field in fields])
        if not (np.isinf(rescaled) | (rescaled == 0)).any():
            found.append(Rebasing(before=before, factors=dict.fromkeys(fields, factor)))
    return found


def _detect(overlap: _Overlap, check_scale: bool) -> tuple[dt.date, float] | None:
    days, sent, name = overlap
    rows = np.flatnonzero(days.has(name) & sent.has(name))
    old, new = days.column(name)[rows], sent.column(name)[rows]
    shifts = np.log(new) - np.log(old)
    noise = _rounding(old) + _rounding(new) + _SINGLE_PRECISION
    agrees = np.abs(shifts - shifts[0]) <= noise + noise[0]
    run = len(rows) if agrees.all() else int(np.argmin(agrees))
    first, last = int(rows[0]), int(rows[run - 1])
    if abs(shifts[0]) <= 2 * noise[0]:
        return None

    kept = ~sent.has(name)
    if first > 0 and kept[first - 1] and _removes_jump(*overlap.edge(first, first - 1)):
        return None
    if run == len(rows) and last + 1 < len(days) and kept[last + 1]:
        # The rescaled days end before the stored ones do, which no split or dividend explains.
        was, would_be = overlap.edge(last, last + 1)
        if not _removes_jump(was, would_be):
            if run > 1 and abs(shifts[0]) > _JUMP and check_scale:
                raise InvalidInputError(
                    f"From {days.dates[first]} to {days.dates[last]}, {name} is"
                    f" {new[0] / old[0]:.6g} times the stored value, and the stored days after"
                    " that would stay on the old basis. Send the prices through"
                    f" {days.dates[-1]}, or pass check_scale=false to store them as they are."
                )
            return None
    if not kept[:last].any() or (run == 1 and not _one_day_suffices(overlap, first, noise[0])):
        return None
    return (days.dates[last] + 1).item(), float(new[0] / old[0])


def _removes_jump(was: float, would_be: float) -> bool:
    """The stored prices jumped here, and the sent ones remove most of the jump."""
    return was > _JUMP and would_be < was / 2


def _one_day_suffices(overlap: _Overlap, row: int, noise: float) -> bool:
    """One changed price is a correction, unless something else speaks for a new basis."""
    days, sent, name = overlap
    shift = overlap.shift(name, row)
    if name == "adjusted_close" and abs(overlap.shift("close", row)) <= noise:
        # A dividend moves the adjusted close alone, on a day whose stored adjustment was sound.
        adjustment = np.log(days.column(name)[: row + 1] / days.column("close")[: row + 1])
        return row > 0 and bool(abs(adjustment[-1] - adjustment[-2]) <= 2 * noise)
    if all(abs(overlap.shift(other, row) - shift) <= 2 * noise for other in _GROUPS["close"]):
        has_range = sent.column("high")[row] > sent.column("low")[row]
        return bool(has_range) and (row + 1 < len(days) or abs(shift) > _JUMP)
    if name == "adjusted_close" and not days.has("close")[row] and 0 < row < len(days) - 1:
        # No close can show a dividend, but the upload goes on, and no bad price is mended.
        was, would_be = overlap.edge(row, row - 1)
        if abs(shift) > _DIVIDEND and would_be > was / 2:
            return True
    # A split: the next day goes on at the new level.
    onward = np.diff(np.log(sent.column(name)[row : row + 2]))
    return abs(shift) > _JUMP and bool(np.any(np.abs(onward) < abs(shift) / 2))


def _rounding(prices: Floats) -> Floats:
    """The most that rounding to the decimals shown, at least two, has moved each log price."""
    for decimals in range(2, 7):
        if np.all(np.round(prices, decimals) == prices):
            return 0.5 * 10.0**-decimals / prices
    return np.zeros_like(prices)
