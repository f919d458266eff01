"""Columns of dates and times: text, spreadsheet serials and Unix times."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.basics import Flags, Ints
from service.intake.cells.days import DAY_PATTERN, read_days
from service.intake.cells.zones import NO_ZONE, signed_offsets, zone_offsets
from service.intake.table import (
    Cells,
    Column,
    cast_or_none,
    distinct,
    groups,
    integers,
    mask,
    matches,
)

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
UNIX_TIME = "Unix time"
SERIAL = "spreadsheet serial"

_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # The years 1 to 9999.
_SERIAL_OF_1970 = 25_569
_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_TIME_PATTERN = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    "[ \xa0\u202f]*(?P<half>[ap][.]?m\\b[.]?)? *"
    rf"(?P<zone>(?:utc|gmt)?{_OFFSET}|[a-z]{{1,5}}|[a-z]+(?:/[a-z_-]+){{1,2}})?"
)
_STAMP_PATTERN = rf"^(?P<day>.*?\d[.日]?)(?:t|,? +|[-_:]){_TIME_PATTERN}$"
_COMPACT_TIME = r"^(\d{8}|\d{4}-\d\d-\d\d)[t ]?([0-2]\d)([0-5]\d)([0-5]\d)(\.\d+)?(z?)$"
_COMPACT_MILLISECONDS = r"^(\d{8}[t ]\d{6})(\d{3})$"
_COMPACT_MINUTE = r"^((?:19|20)\d\d[01]\d[0-3]\d)[t ]?([0-2]\d)([0-5]\d)$"
_COMPACT_HOUR_OR_MINUTE = r"^(?:19|20)\d\d[01]\d[0-3]\d[0-2]\d(?:[0-5]\d)?$"
_SERIAL_PATTERN = r"^(?P<whole>[1-7]\d{4})(?:[.,](?P<fraction>\d*))?$"
_UNIX_PATTERN = r"^(?P<whole>-?\d{1,18}|[1-8]\d{18})(?:\.(?P<fraction>\d*))?$"

_WRITTEN_DATE = re.compile(
    rf"(?:{DAY_PATTERN}|\d\d?[a-z]{{3}}\d{{2,4}})(?:(?:t|,? +|[-_:])\d\d?:?\d\d.*|z|{_OFFSET})?"
    r"|\d{8}(?:t| +|-)\d\d?:?\d\d[^,;]*"
)
_NUMBERED_DATE = re.compile(r"[1-7]\d{4}(?:[.,]\d*)?|\d{6}|-?\d{8,19}(?:\.\d+)?")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_GROUPED_NUMBER = re.compile(r"\d{1,3}(?:[.,' \xa0\u202f]\d{2,3})*[.,' \xa0\u202f]\d{3}|.*\d,\d.*")


@dataclass(frozen=True)
class Stamps:
    days: Ints
    """The calendar date as written, in days since 1970."""
    clock: Ints
    """Nanoseconds since that day's midnight."""
    offsets: Ints
    """Seconds ahead of UTC, or NO_ZONE or UNKNOWN_ZONE."""
    valid: Flags
    form: str | None = None
    """How they were read, where the spelling does not show it."""


def date_likeness(cell: str) -> int:
    """2 if the cell has the shape of a date, 1 if it is a number that may be one, else 0."""
    if not 5 <= len(cell) <= 60:
        return 0
    if _NUMBERED_DATE.fullmatch(cell):
        return 2 if _COMPACT_DATE.fullmatch(cell) else 1
    written = _WRITTEN_DATE.fullmatch(cell.lower())
    return 2 if written and (":" in cell or not _GROUPED_NUMBER.fullmatch(cell)) else 0


def read_stamps(column: Column, order: str | None, are_events: bool = False) -> Stamps:
    if pa.types.is_temporal(column.cells.type):
        stamps = _typed(column.cells)
    elif column.is_text and (clean := _iso(column.cells)):
        stamps = clean
    else:
        text = column.text()
        plain = _iso(_without_notes(text)) or _numbered(text)
        stamps = plain or _written(text, column, order, are_events)
    in_range = (stamps.days >= _FIRST_DAY) & (stamps.days <= _LAST_DAY)
    return replace(stamps, valid=stamps.valid & in_range)


def with_times(stamps: Stamps, column: Column) -> Stamps:
    """The dates of `stamps` at the times of day in a column of their own."""
    cells, places = distinct(pc.utf8_lower(column.text()))
    if not matches(cells, ":").any():
        shape, spelled = r"^(\d\d?)(\d\d)$", r"\1:\2"
        if matches(cells, r"^\d{5,6}(?:\.\d+)?$").any():
            shape, spelled = r"^(\d\d?)(\d\d)(\d\d)(\.\d+)?$", r"\1:\2:\3\4"
        cells = pc.replace_substring_regex(cells, shape, spelled)
    found, parts = groups(cells, f"^{_TIME_PATTERN}$")
    clock, valid = _clock(parts)
    timed = replace(stamps, clock=clock[places], valid=stamps.valid & (found & valid)[places])
    return _zoned(timed, parts["zone"].take(places))


def trading_dates(stamps: Stamps) -> Stamps:
    """Daily stamps, with those at 23:00 moved to the next day if all others are at midnight.

    A vendor that starts its bars at another zone's midnight writes such stamps for as long as
    only one of the two zones has changed its clocks.
    """
    early = stamps.valid & (stamps.clock == 23 * HOUR)
    midnight = stamps.valid & np.isin(stamps.clock, (0, HOUR))
    if not early.any() or not midnight.any() or (stamps.valid & ~early & ~midnight).any():
        return stamps
    weekday = (stamps.days + 3) % 7
    if (weekday[midnight] < 5).all() and (weekday[early] == 4).any():
        return stamps  # These are closing times: a Friday's has no next day.
    return replace(stamps, days=stamps.days + early, clock=np.where(early, 0, stamps.clock))


def _typed(cells: Cells) -> Stamps:
    valid = mask(cells.is_valid())
    offsets = np.broadcast_to(NO_ZONE, len(cells))
    if pa.types.is_date32(cells.type):
        days = np.asarray(cells.cast(pa.int32()).fill_null(0), dtype=np.int64)
        return Stamps(days, np.zeros_like(days), offsets, valid)
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
    counts = np.asarray(cells.cast(pa.int64()).fill_null(0))
    if cells.type.tz:
        utc = counts
        if cells.type.tz != "UTC":
            counts = np.asarray(pc.local_timestamp(cells).cast(pa.int64()).fill_null(0))
        offsets = (counts - utc) // per_second
    days, clock = np.divmod(counts, 86_400 * per_second)
    return Stamps(days, clock * (SECOND // per_second), offsets, valid)


def _without_notes(text: Cells) -> Cells:
    """Nulls for blanks and words, so that a footer does not cost a column its quick reading."""
    return pc.if_else(pc.match_substring_regex(text, r"^\D*$|^\pL+:"), None, text)


def _iso(cells: Cells) -> Stamps | None:
    for kind in (pa.date32(), pa.timestamp("ns"), pa.timestamp("us")):
        if (typed := cast_or_none(cells, kind)) is not None:
            return _typed(typed)
    if (utc := cast_or_none(cells, pa.timestamp("ns", "UTC"))) is None:
        return None
    # Arrow keeps only the instant. The offset, which gives back the clock, ends the text.
    endings, places = distinct(pc.utf8_slice_codeunits(cells.fill_null(""), -6))
    offsets = signed_offsets(endings)[0][places]
    stamps = _typed(utc)
    carried, clock = np.divmod(stamps.clock + offsets * SECOND, DAY)
    return Stamps(stamps.days + carried, clock, offsets, stamps.valid)


def _numbered(text: Cells) -> Stamps | None:
    """Serials or Unix times, if most of the column is."""
    half = matches(text, r"\d").sum() / 2
    if matches(text, _SERIAL_PATTERN).sum() > half:
        found, parts = groups(text, _SERIAL_PATTERN)
        # A serial holds the time to about a microsecond; spreadsheets show milliseconds.
        clock = np.rint(_fraction(parts["fraction"], 12) * 864e-7).astype(np.int64) * 10**6
        days = integers(parts["whole"]) - _SERIAL_OF_1970 + clock // DAY
        return Stamps(days, clock % DAY, np.full(len(text), NO_ZONE), found, SERIAL)
    long = matches(text, r"^-?(?:\d{9,13}|\d{15,19})(?:\.\d*)?$").sum()
    # Within three years of 1970 seconds are short, and only their steps tell them from 20240102.
    if long <= half and not _steps_by_days(text, half):
        return None
    if matches(text, _COMPACT_HOUR_OR_MINUTE).sum() > half:
        return None
    found, parts = groups(text, _UNIX_PATTERN)
    counts = integers(parts["whole"])
    if not found.any():
        return None
    size = np.median(np.abs(counts[found]))
    per_second = next((10**k for k in (0, 3, 6) if size < 10 ** (10 + k)), SECOND)
    days, clock = np.divmod(counts, 86_400 * per_second)
    clock = clock * (SECOND // per_second) + _fraction(parts["fraction"], 9) // per_second
    # A cell in another unit would land in January 1970, or thousands of years on.
    # A true one of that time has the time of day of the others, give or take summer time.
    alike = found & (np.abs(counts) < 100 * size) & (np.abs(counts) > size / 500)
    if (found & ~alike).any():
        usual = np.unique(clock[alike]) if len(np.unique(clock[alike])) <= 24 else clock[:0]
        on_time = np.isin(clock, [0, *usual, *(usual - HOUR), *(usual + HOUR)])
        found &= alike | (on_time & (np.abs(counts) < 100 * max(size, 1e8)))
    return Stamps(days, clock, np.zeros_like(days), found, UNIX_TIME)


def _steps_by_days(text: Cells, fewest: float) -> bool:
    steps = np.diff(integers(text.filter(matches(text, r"^-?\d{1,10}$"))))
    return bool(np.count_nonzero((steps % 86_400 == 0) & (steps != 0)) > max(fewest, 1))


def _written(text: Cells, column: Column, order: str | None, are_events: bool) -> Stamps:
    text = pc.utf8_lower(text)
    if matches(text, r"^(?:\d{8}[t ]?|\d{4}-\d\d-\d\d[t ])\d{4}").any():
        text = pc.replace_substring_regex(text, _COMPACT_MILLISECONDS, r"\1.\2")
        text = pc.replace_substring_regex(text, _COMPACT_TIME, r"\1 \2:\3:\4\5\6")
        text = pc.replace_substring_regex(text, _COMPACT_MINUTE, r"\1 \2:\3")
    clock, zones = np.zeros(len(text), dtype=np.int64), None
    valid = np.ones(len(text), dtype=np.bool_)
    if matches(text, "[:z]").any():
        text = pc.replace_substring_regex(text, r"^(\d{4}-\d\d-\d\d)(?:z|[-+]\d\d:\d\d)$", r"\1")
        timed, parts = groups(text, _STAMP_PATTERN)
        (clock, valid), zones = _clock(parts), parts["zone"]
        text = pc.if_else(timed, parts["day"], text)
    cells, places = distinct(text)
    days = read_days(cells, column, order, are_events)
    valid &= days.valid[places]
    stamps = Stamps(days.numbers[places], clock, np.full(len(text), NO_ZONE), valid, days.order)
    return stamps if zones is None else _zoned(stamps, zones)


def _zoned(stamps: Stamps, zones: Cells) -> Stamps:
    wall = np.where(stamps.valid, stamps.days * 86_400 + stamps.clock // SECOND, 0)
    offsets, possible = zone_offsets(zones, wall)
    return replace(stamps, offsets=offsets, valid=stamps.valid & possible)


def _clock(parts: dict[str, Cells]) -> tuple[Ints, Flags]:
    """Nanoseconds since midnight, and whether there is such a time."""
    hour, minute, second = (integers(parts[name]) for name in ("hour", "minute", "second"))
    morning, afternoon = (mask(pc.starts_with(parts["half"], letter)) for letter in "ap")
    twelve = morning | afternoon
    valid = (hour <= np.where(twelve, 12, 23)) & (minute < 60) & (second < 60)
    hour = np.where(twelve, hour % 12 + 12 * afternoon, hour)
    clock = (hour * 3600 + minute * 60 + second) * SECOND + _fraction(parts["fraction"], 9)
    return clock, valid


def _fraction(digits: Cells, places: int) -> Ints:
    return integers(pc.utf8_rpad(pc.utf8_slice_codeunits(digits, 0, places), places, "0"))
