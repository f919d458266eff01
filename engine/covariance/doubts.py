"""Notices that name the members whose data is short, old, sparse or damaged."""

from collections.abc import Iterator, Sequence

import numpy as np

from engine.basics import Flags
from engine.covariance.gaps import SHORT_DAYS, STALE_DAYS, Completed
from engine.covariance.panel import Returns
from engine.damage.findings import damage_notices
from engine.damage.scan import HALTED, SPIKE
from engine.damage.treatment import treat
from engine.notices import Notice, caution, note, unreliable

_FEWEST_DAYS = 5
_RECENT_DAYS = 250
_SPARSE_SHARE = 1 / 3
_DAILY_SPACING = 4  # calendar days, at the most, in the median
_LONG_GAP = 10  # days; no holiday lasts so long
_SHOCK = 8.0  # forecast volatilities


def listed(names: Sequence[str], chosen: Flags | np.bool_) -> str:
    return ", ".join(names[row] for row in np.flatnonzero(chosen).tolist())


def member_notices(panel: Returns, completed: Completed) -> Iterator[Notice]:
    names, counts = panel.names, completed.counts
    stale = (completed.missed >= STALE_DAYS) & (counts > 0)
    if (empty := counts < _FEWEST_DAYS).any():
        yield unreliable(
            "member_without_history",
            f"{listed(names, empty)}: fewer than {_FEWEST_DAYS} returns in the days read, so a "
            "high volatility is assumed. Upload more days, or hold a similar series instead.",
        )
    if (short := ~empty & (counts < SHORT_DAYS)).any():
        yield caution(
            "short_history",
            f"{listed(names, short)}: fewer than {SHORT_DAYS} returns, so the volatility is raised "
            "and the correlations are rough. Upload more days.",
        )
    if stale.any():
        yield caution(
            "stale_member",
            f"{listed(names, stale)}: no new price on the last {STALE_DAYS} or more days through "
            f"{panel.as_of}, so the volatility is raised by half. Upload newer days, or check for "
            "a halt or a delisting.",
        )
    yield from _spacing_notices(panel, completed)
    yield from _damage_notices(panel, completed)
    if panel.calendar.folded.any():
        yield note(
            "weekends_folded",
            f"{listed(names, panel.calendar.folded)}: trades on weekends, unlike other "
            "members. Days are weekdays, and a Monday includes the weekend before it.",
        )


def replay_notices(panel: Returns, missing: Flags, first: int) -> Iterator[Notice]:
    """What the losses of a span may lack. `missing` is [member, day], from the column `first`."""
    days = min(_LONG_GAP, max(missing.shape[1], STALE_DAYS))
    totals = np.pad(missing.cumsum(axis=1), ((0, 0), (1, 0)))
    if (absent := (totals[:, days:] - totals[:, :-days] == days).any(axis=1)).any():
        yield caution(
            "member_absent",
            f"{listed(panel.names, absent)}: no new price on {days} or more days in a row of the "
            "span, so the losses lack their risk there. Upload those days, or choose another span.",
        )
    start, end = panel.dates[[first, first + missing.shape[1] - 1]]
    spikes = [member.sample.dates[member.marks & SPIKE != 0] for member in panel.members]
    if (voided := np.array([((start <= own) & (own <= end)).any() for own in spikes])).any():
        yield note(
            "damaged_member",
            f"{listed(panel.names, voided)}: a spike in the span is taken for a bad price, and is "
            "not among the losses. The series' own forecast names the days.",
        )


def _spacing_notices(panel: Returns, completed: Completed) -> Iterator[Notice]:
    spacings = np.diff(panel.dates[-_RECENT_DAYS:]).astype(np.int64)
    if len(spacings) and (spacing := np.median(spacings)) > _DAILY_SPACING:
        yield unreliable(
            "sparse_member",
            f"The returns lie {spacing:.0f} calendar days apart, so a day of the horizon is that "
            "long. Upload daily data.",
        )
    seen = ~np.isnan(panel.returns[:, -_RECENT_DAYS:])
    spans = seen.shape[1] - seen.argmax(axis=1) - completed.missed
    pairs = (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
    if (sparse := seen.any(axis=1) & (spans > 20) & (pairs < _SPARSE_SHARE * seen.sum(1))).any():
        yield unreliable(
            "sparse_member",
            f"{listed(panel.names, sparse)}: most returns lie days apart, so the "
            "correlations cannot be measured. Upload daily data.",
        )


def _damage_notices(panel: Returns, completed: Completed) -> Iterator[Notice]:
    """The cautions that the members' own forecasts give, once for each code."""
    marks = np.array([np.bitwise_or.reduce(m.marks[-_RECENT_DAYS:]) for m in panel.members])
    damaged = marks & (HALTED | SPIKE) != 0
    serious: dict[str, dict[str, Notice]] = {}
    for row in np.flatnonzero(damaged):
        if panel.members[row].marks[-STALE_DAYS:].any():
            for notice in damage_notices(treat(panel.members[row].sample), variances=False):
                if notice.severity != "note":
                    serious.setdefault(notice.code, {})[panel.names[row]] = notice
    for found in serious.values():
        (name, notice), *others = found.items()
        also = f" The same holds on other days for {', '.join(dict(others))}." if others else ""
        yield notice.reworded(f"{name}: {notice.message}{also}")
    if damaged.any():
        yield note(
            "damaged_member",
            f"{listed(panel.names, damaged)}: a halt or a spike in the last {_RECENT_DAYS} days is "
            "left out. The series' own forecast names the days.",
        )
    if (shocked := (np.abs(completed.scores[:, -STALE_DAYS:]) > _SHOCK).any(axis=1)).any():
        yield caution(
            "extrapolation",
            f"{listed(panel.names, shocked)}: a return in the last {STALE_DAYS} days exceeds "
            f"{_SHOCK:.0f} times its forecast volatility. Check it; if it is real, the figures "
            "may be too low.",
        )
