"""Columns of numbers, in the format that the whole column shows, correctly rounded."""

import re
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.basics import Flags, Floats
from service.intake.faults import Faults, quoted, refusal
from service.intake.table import (
    SAMPLE_ROWS,
    Cells,
    Column,
    Table,
    among,
    cast_or_none,
    distinct,
    groups,
    integers,
    mask,
    matches,
    missing,
)

_SPACES = " \xa0\u2009\u202f"
_CURRENCY = "(?:(?:US|R|C|A|HK)?[$]|[€£¥￥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
# What stands around the digits, and what it becomes.
_DECORATIONS = (
    ("[−–‐‑]", "-"),
    ("％", "%"),
    (f"^([-+(]?){_CURRENCY}[{_SPACES}]*", r"\1"),
    (rf"[{_SPACES}]*{_CURRENCY}(\)?)$", r"\1"),
    (r"^\(([^-+].*)\)(%?)$", r"-\1\2"),
    (r"^([\d.,][^-+]*)-$", r"-\1"),
    (f"^([-+])[{_SPACES}]+", r"\1"),
    (f"[{_SPACES}]+%$", "%"),
)


def _number_pattern(mark: str, other: str) -> str:
    gap = f"[{other}'’{_SPACES}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,4}})?%?$"


_PATTERNS = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_ANY_NUMBER = re.compile(rf"[-+−(]?{_CURRENCY}?[.,]?\d[-+\d.,eE'’{_SPACES}]*%?{_CURRENCY}?\)?")
# A decimal point that cannot be a thousands separator.
_SURE_POINT = r"^[-+]?(?:0|\d{4,})?\.|\.(?:\d{0,2}|\d{4,})$|[eE]"
_SAMPLE_COLUMNS = 200
_shown_marks: WeakKeyDictionary[Table, str | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """As written, without regard to a percent sign. NaN where blank or unreadable."""
    blank: Flags
    percent: Flags
    """Which cells end in a percent sign."""
    digits: Cells
    """The values as plain text, or as they were stored."""

    def shifted(self, places: int) -> Floats:
        """The values over 10**places, rounded once: 1.1 percent is the same number as 0.011."""
        found, parts = groups(
            self.digits.cast(pa.string()), r"^(?P<digits>[-+\d.]+)(?:[eE]\+?(?P<power>-?\d{1,9}))?$"
        )
        power = pa.array(integers(parts["power"]) - places).cast(pa.string())
        text = pc.binary_join_element_wise(parts["digits"], power, "e")
        return _floats(pc.if_else(found, text, None).cast(pa.float64()))


def looks_like_number(cell: str) -> bool:
    return _ANY_NUMBER.fullmatch(cell) is not None


def read_numbers(column: Column, table: Table, decimal: str | None) -> Numbers:
    none = np.zeros(len(column.cells), dtype=np.bool_)
    if pa.types.is_floating(column.cells.type):
        return Numbers(_floats(column.cells), mask(column.cells.is_null()), none, column.cells)
    if column.is_text:
        empty = mask(pc.equal(pc.binary_length(column.cells), 0))
        digits = pc.if_else(empty, None, column.cells) if empty.any() else column.cells
        if (plain := _plain(digits, table, decimal)) is not None:
            return Numbers(plain, empty, none, digits)
    text = column.text()
    blank = mask(pc.equal(text, "")) if table.is_json else missing(text)
    if blank.any():
        blank &= ~among(pc.ascii_lower(text), ["nan"])  # It may be a calculation that failed.
    digits = pc.if_else(blank, None, text)
    if (plain := _plain(digits, table, decimal)) is not None:
        return Numbers(plain, blank, none, digits)

    cells, places = distinct(text)
    cells = _undecorated(cells)
    fits = {mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items()}
    either = fits["point"] & fits["comma"] & matches(cells, "[.,]")
    votes = _votes(fits)
    mark = decimal or _mark(votes, cells.filter(either), column, table)
    if decimal and votes[decimal] < max(votes.values()):
        example = cells.filter(~fits[decimal] & (fits["point"] | fits["comma"]))[0].as_py()
        raise refusal(
            f"Column {column.label} has numbers like {quoted(example)}, which contradict "
            f"decimal={decimal}. Leave that option out.",
            column=column,
        )
    readable = fits[mark]
    if not decimal and all(votes.values()):
        readable &= ~either  # In a column of both formats nothing tells which these have.
    digits = pc.replace_substring_regex(cells, f"[^-+0-9eE{'.' if mark == 'point' else ','}]", "")
    digits = pc.if_else(readable, pc.replace_substring(digits, ",", "."), None)
    percent = readable & mask(pc.ends_with(cells, "%"))
    values = _floats(digits.cast(pa.float64()))
    return Numbers(values[places], blank, percent[places], digits.take(places))


def report_unreadable(numbers: Numbers, column: Column, kept: Flags, faults: Faults) -> None:
    def message(index: int) -> str:
        cell = column.cell(index)
        if re.fullmatch(r"[-+]?(?:inf|infinity|nan|[\d.]+e\+?\d+)", cell, re.IGNORECASE):
            return f"{quoted(cell)} is not finite; send a number, or leave the value out"
        if looks_like_number(cell):
            return f"{quoted(cell)} is not in the column's number format; write all cells alike"
        return f"{quoted(cell)} is not a number; send a number, or leave the value out"

    faults.add(kept & ~numbers.blank & ~np.isfinite(numbers.values), column, message)


def _plain(text: Cells, table: Table, decimal: str | None) -> Floats | None:
    """The values, if all are finite and written as programs write them."""
    cast = None if decimal == "comma" else cast_or_none(text, pa.float64())
    if cast is None or not pc.all(pc.is_finite(cast)).as_py():
        return None
    if not decimal and not matches(text.drop_null().slice(0, SAMPLE_ROWS), _SURE_POINT).any():
        assumed = "point" if table.delimiter in (",", None) else None
        if (_shown_mark(table) or assumed) != "point":
            return None
    return _floats(cast)


def _floats(cells: Cells) -> Floats:
    return np.array(cells.to_numpy(zero_copy_only=False), dtype=np.float64)


def _undecorated(cells: Cells) -> Cells:
    if matches(cells, "[０-９]").any():
        for wide, narrow in zip("０１２３４５６７８９．，－", "0123456789.,-", strict=True):
            cells = pc.replace_substring(cells, wide, narrow)
    if matches(cells, r"[^-+\d.,eE%]|\d-$").any():
        for pattern, replacement in _DECORATIONS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _votes(fits: dict[str, Flags]) -> dict[str, int]:
    """How many cells can only be read with each decimal mark."""
    both = fits["point"] & fits["comma"]
    return {mark: int((fit & ~both).sum()) for mark, fit in fits.items()}


def _shown_mark(table: Table) -> str | None:
    """The only decimal mark that the table's numbers show. Each column of a wide one may ask."""
    if table not in _shown_marks:
        columns = table.columns[:: 1 + len(table.columns) // _SAMPLE_COLUMNS]
        sample = [cell for column in columns if column.is_text for cell in column.sample()]
        cells = _undecorated(pa.array(sample, pa.string()))
        votes = _votes({mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items()})
        shown = [mark for mark, count in votes.items() if count]
        _shown_marks[table] = shown[0] if len(shown) == 1 else None
    return _shown_marks[table]


def _mark(votes: dict[str, int], doubtful: Cells, column: Column, table: Table) -> str:
    """The decimal mark: by the column, else by the other columns, else by the kind of file."""
    if any(votes.values()) or not len(doubtful):
        return max(votes, key=lambda mark: votes[mark])
    if shown := _shown_mark(table):
        return shown
    if table.delimiter in (",", None) and not matches(doubtful, ",").any():
        return "point"
    raise refusal(
        f"In column {column.label}, the mark in {quoted(doubtful[0].as_py())} could be a decimal "
        "mark or a thousands separator, and no other number tells. Say which decimal mark the "
        "file uses: decimal=point or decimal=comma.",
        column=column,
        field="decimal",
    )
