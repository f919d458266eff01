"""The table that every format is read into, and operations on its columns of text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.basics import Flags, Ints

Cells = Any  # A pyarrow array; pyarrow has no type annotations.

SAMPLE_ROWS = 200
# Spaces of every width, and the marks with which spreadsheets keep a cell as text.
_PADDING = " \t\n\xa0\u2009\u200b\u200e\u200f\u202f\u3000'\""
_MISSING = (
    *("", ".", "..", "-", "--", "---", "–", "—", "\\n", "null", "none", "nil", "missing"),
    *("na", "n/a", "n.a.", "n.a", "<na>", "nd", "n/d", "k.a.", "nan", "nat"),
    *("#n/a", "#na", "#n/a n/a", "#nv", "#n/d"),
)


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    names: tuple[str, ...]
    """Its cells in the header rows, the main row's first."""
    label: str
    """What messages call it, and an option can."""
    cells: Cells
    """Text without nulls; or float64, date32 or timestamps, with nulls."""
    cleared: Flags | None = None
    """Where JSON has a null."""

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    def text(self) -> Cells:
        return as_text(self.cells)

    def sample(self, most: int = SAMPLE_ROWS) -> list[str]:
        """Filled cells from all over the column."""
        count = len(self.cells)
        places = np.linspace(0, count - 1, min(count, most)).astype(np.int64)
        cells = as_text(self.cells.take(places)).to_pylist()
        return [cell for cell in cells if not is_missing(cell)]

    def cell(self, index: int) -> str:
        return str(as_text(self.cells.slice(index, 1))[0].as_py())


@dataclass(frozen=True, eq=False)
class Table:
    columns: Sequence[Column]
    rows: Ints
    """Each row's line in the file, or its position in a list, from 1."""
    headers: Sequence[Sequence[str]] = ()
    """The header rows as written, the main one first. A row may be shorter than the table."""
    is_json: bool = False
    delimiter: str | None = None
    overlong: Flags | None = None
    """Rows with more cells than the header."""
    short: Flags | None = None
    """Rows with fewer cells than the header."""
    cut_off: bool = False
    """Whether the file stops in the middle of its last row."""


def as_text(cells: Cells) -> Cells:
    """Any column as trimmed text, with an empty cell for a null."""
    if pa.types.is_floating(cells.type):
        known = cells.drop_null().to_numpy()
        # Arrow would write a Unix time with an exponent.
        if np.all((np.abs(known) < 2**62) & (known == np.floor(known))):
            cells = cells.cast(pa.int64(), safe=False)
    text = cells.cast(pa.string()).fill_null("")
    if pc.any(pc.starts_with(text, '="')).as_py():
        text = pc.replace_substring_regex(text, '^="', "")
    return pc.utf8_trim(text, _PADDING)


def trimmed(cell: str) -> str:
    return cell.removeprefix('="').strip(_PADDING)


def written(number: float) -> str:
    """A stored number as text in which the point cannot be taken for a thousands separator."""
    text = repr(number)
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def missing(text: Cells) -> Flags:
    return among(pc.ascii_lower(text), _MISSING)


def among(text: Cells, words: Iterable[str]) -> Flags:
    return mask(pc.is_in(text, pa.array(list(words), pa.string())))


def matches(text: Cells, pattern: str) -> Flags:
    return mask(pc.match_substring_regex(text, pattern))


def mask(flags: Cells) -> Flags:
    return np.array(flags.to_numpy(zero_copy_only=False), dtype=np.bool_)


def integers(digits: Cells, default: int = 0) -> Ints:
    filled = pc.if_else(pc.equal(digits, ""), str(default), digits)
    return np.array(filled.cast(pa.int64()), dtype=np.int64)


def groups(text: Cells, pattern: str) -> tuple[Flags, dict[str, Cells]]:
    """Which cells match, and the text of each named group; empty where there is no match."""
    found = pc.extract_regex(text, pattern)
    parts = zip(found.type, found.flatten(), strict=True)
    return mask(found.is_valid()), {group.name: part.fill_null("") for group, part in parts}


def distinct(text: Cells) -> tuple[Cells, Ints]:
    """The different cells in order of appearance, and each row's place among them."""
    encoded = text.dictionary_encode()
    return encoded.dictionary, np.asarray(encoded.indices, dtype=np.int64)


def lookup(text: Cells, meanings: dict[str, int], default: int) -> Ints:
    places = pc.index_in(text, pa.array(list(meanings))).fill_null(len(meanings))
    return np.array([*meanings.values(), default], dtype=np.int64)[np.asarray(places, np.int64)]


def cast_or_none(text: Cells, kind: object) -> Cells | None:
    """The column as `kind`, if every cell is written as Arrow reads it."""
    try:
        text.slice(0, SAMPLE_ROWS).cast(kind)  # Failing on a whole column is slow.
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None
