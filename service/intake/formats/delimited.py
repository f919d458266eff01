"""CSV and its relatives, from UTF-8 text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from engine.basics import Ints
from service.core.problems import InvalidInputError
from service.core.settings import Settings
from service.intake.cells.stamps import date_likeness
from service.intake.faults import check_unpacked, refusal
from service.intake.formats.layout import (
    FEWEST_HEAD_ROWS,
    Sought,
    check_width,
    find_layout,
    head_rows,
    name_columns,
)
from service.intake.table import Cells, Table, as_text, mask, matches, trimmed

_HEAD_BYTES = 2**18
_WIDEST_HEAD_BYTES = 2**24
# A comma is also a decimal mark and a space is also part of a timestamp, so they come last.
_DELIMITERS = "\t;|, "


def read_delimited(text: bytes, sought: Sought, settings: Settings) -> Table:
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    try:
        return _read(text, sought, settings)
    except (csv.Error, pa.ArrowInvalid):
        raise refusal(
            "The text cannot be split into rows: a line is too long, or a quotation mark is "
            "never closed. Send one row a line; with curl, use --data-binary @FILE."
        ) from None


def _read(text: bytes, sought: Sought, settings: Settings) -> Table:
    delimiter = _delimiter(text) if sought.is_dated else _commonest_delimiter(text)
    aligned = delimiter == " "
    if aligned:
        text, delimiter = re.sub(rb"(?m)^ +| +$", b"", text), "\t"
        text = re.sub(rb'("[^"\n]*")| +', lambda found: found[1] or b"\t", text)
    elif (padded := re.compile(f'([{delimiter}]) +"'.encode())).search(text[:_HEAD_BYTES]):
        text = padded.sub(rb'\1"', text)
    head, lines_before = _head(text, delimiter)
    layout = find_layout(head, sought)
    widths = Counter(len(row) for row in head[layout.start :] if any(row))
    if not widths:
        raise refusal(
            "The upload has no rows below a header. Send a table with one row a line; with "
            "curl, use --data-binary @FILE, since -d removes the line ends."
        )
    usual = widths.most_common(1)[0][0]
    # A header with a trailing delimiter may stand above a column without a name.
    width = max(layout.width, min(usual, max(map(len, layout.headers), default=usual)))
    if layout.width <= 1:  # A title, above columns without headers.
        width = usual
    if aligned and layout.width > usual:
        raise refusal("The headers hold spaces, which also separate the cells. Send it as CSV.")
    check_width(max(width, usual))

    skipped, offset = lines_before[layout.start], 0
    for _ in range(skipped):
        offset = text.index(b"\n", offset) + 1
    line_count = text.count(b"\n", offset) + (not text.endswith(b"\n"))
    check_unpacked(4 * line_count * max(width, usual), settings)
    cells, counts = _split(pa.py_buffer(text).slice(offset), delimiter, usual, width)
    rows = np.arange(len(counts)) + skipped + 1
    if len(rows) != line_count:
        rows += _lines_inside_cells(cells, rows, delimiter)
    surplus = mask(pc.not_equal(as_text(cells[width]), ""))
    if delimiter == "," and 1 < layout.width < width:
        # A spreadsheet pads the header of a file whose numbers it has split at their commas.
        last, following = cells[layout.width - 1 : layout.width + 1]
        surplus |= matches(last, r"^-?\d+$") & matches(following, r"^\d+$")
    short = counts < min(width, layout.width or width)
    return Table(
        name_columns(layout.headers, cells[:width]),
        rows,
        layout.headers,
        delimiter=delimiter,
        overlong=surplus,
        short=short,
        cut_off=bool(short[-1] and not short[:-1].all() and not text.endswith(b"\n")),
    )


def _start(text: bytes) -> bytes:
    """Whole lines from the top; of a wide table, enough to get past its headers."""
    end = 0
    for _ in range(FEWEST_HEAD_ROWS):
        end = text.find(b"\n", end, _WIDEST_HEAD_BYTES) + 1 or end
    if len(text) <= max(_HEAD_BYTES, 2 * end):
        return text
    return text[: max(end, text.rfind(b"\n", 0, _HEAD_BYTES) + 1)]


def _head(text: bytes, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of lines before each."""
    lines = io.StringIO(_start(text).decode(), newline="\n")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter == " ")
    lines_before = [0]

    def rows() -> Iterator[list[str]]:
        for row in reader:
            lines_before.append(reader.line_num)
            yield [trimmed(cell) for cell in row]

    return head_rows(rows()), lines_before


def _delimiter(text: bytes) -> str:
    """The first that sets a date apart in about as many rows as any other does."""
    start = _start(text)
    scores = {}
    for delimiter in _DELIMITERS:
        if delimiter.encode() in start:
            try:
                rows = _head(text, delimiter)[0]
            except csv.Error:
                continue
            scores[delimiter] = sum(map(_is_dated, rows))
    best = max(scores.values(), default=0)
    if not best:
        return _commonest_delimiter(text)
    if best <= 2 and any(score for delimiter, score in scores.items() if delimiter != " "):
        scores.pop(" ", None)  # Its dates are those of titles.
        best = max(scores.values())
    return next(delimiter for delimiter, score in scores.items() if 2 * score >= best)


def _commonest_delimiter(text: bytes) -> str:
    """The one that stands in most lines. Only the header lacks the commas of numbers."""
    lines = _start(text).split(b"\n")
    return max(",;\t|", key=lambda mark: sum(mark.encode() in line for line in lines))


def _is_dated(row: list[str]) -> bool:
    return len(row) > 1 and any(map(date_likeness, row))


def _split(body: Any, delimiter: str, usual: int, width: int) -> tuple[list[Cells], Ints]:
    """`width` columns and one more for the surplus cells; and each row's number of cells."""
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(usual)]
    block = max(2**22, 2**12 * usual)  # Each block makes one piece of every column.
    table = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), check_utf8=False
        ),
    )
    cells = [column.combine_chunks() for column in table.columns]
    if usual > width + 1:
        cells[width:] = [pc.binary_join_element_wise(*cells[width:], "")]
    cells += [pa.repeat("", len(table))] * (width + 1 - len(cells))
    counts = np.full(len(table) + len(odd), usual)
    if odd:
        rows = [next(csv.reader([text], delimiter=delimiter), []) for text in odd.values()]
        counts[list(odd)] = [len(row) for row in rows]
        rows = [[*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in rows]
        is_odd = np.zeros(len(counts), dtype=np.bool_)
        is_odd[list(odd)] = True
        sources = np.where(is_odd, len(table) + np.cumsum(is_odd), np.cumsum(~is_odd)) - 1
        cells = [
            pa.concat_arrays([column, pa.array(added, pa.string())]).take(sources)
            for column, added in zip(cells, zip(*rows, strict=True), strict=True)
        ]
    return cells, counts


def _lines_inside_cells(cells: list[Cells], rows: Ints, delimiter: str) -> Ints:
    """How far quoted line breaks push each row down the file."""
    breaks = [np.asarray(pc.count_substring(column, "\n"), dtype=np.int64) for column in cells]
    total = np.sum(breaks, axis=0)
    pushed: Ints = np.cumsum(total) - total
    for column, counts in zip(cells, breaks, strict=True):
        for index in np.flatnonzero(counts).tolist():
            lines = column[index].as_py().split("\n", 3)[1:3]
            if any(_is_dated(line.split(delimiter)) for line in lines):
                raise _unclosed(int(rows[index] + pushed[index]))
    return pushed


def _unclosed(row: int) -> InvalidInputError:
    message = f"A quotation mark in row {row} is not closed and hides the rows below. Remove it."
    return refusal(message, row=row)
