"""Excel workbooks."""

import datetime as dt
import io
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from service.core.problems import ServiceError
from service.core.settings import Settings
from service.intake.cells.numbers import looks_like_number
from service.intake.cells.stamps import date_likeness
from service.intake.faults import check_unpacked, listing, quoted, refusal
from service.intake.formats.layout import find_layout, name_columns
from service.intake.table import SAMPLE_ROWS, Cells, Table, is_missing, trimmed, written

_BYTES_A_CELL = 32
_Grid = Sequence[Sequence[Any]]

# The start of an element that is not empty, up to the value of one attribute.
_OPENING = rb"""<(?:\w+:)?%b(?=\s[^<>]*+(?<!/)>)(?>[^<>]*?\s%b\s*=\s*["'])"""
_FILLED_CELL = re.compile(_OPENING % (b"c", b"r") + rb"([A-Za-z]+)(\d+)")
_FILLED_ROW = re.compile(_OPENING % (b"row", b"r") + rb"(\d+)")
_SHARED_CELL = re.compile(_OPENING % (b"c", b"t") + rb"s\W[^<>]*+>\s*<(?:\w+:)?v>(\d{1,9})<")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")


def read_workbook(
    body: bytes,
    parts: Iterable[bytes],
    sheet: str | None,
    wanted: Collection[str],
    settings: Settings,
) -> Table:
    """Read the sheet that holds dated rows. `parts` are the archive's unpacked members."""
    check_unpacked(_size_in_memory(list(parts)), settings)
    grid = _choose(_sheets(body, sheet))
    layout = find_layout(_head(grid), wanted)
    below = grid[layout.start :]
    if not below:
        raise refusal("The sheet has no rows below its header. Send at least one.")
    columns = [_cells(values) for values in zip(*below, strict=True)]
    return Table(name_columns(layout.headers, columns), np.arange(layout.start, len(grid)) + 1)


def _size_in_memory(parts: Sequence[bytes]) -> int:
    """The reader fills the rectangle up to the last cell, and copies shared text into each.

    It ends the process if that memory cannot be had, so the size is found beforehand.
    """
    texts = max((_SHARED_TEXT.split(part)[1:] for part in parts), key=len, default=[])
    size = 0
    for part in parts:
        cells = _FILLED_CELL.findall(part)
        letters = {column.upper()[:8] for column, _ in cells}
        width = max((_column_number(column) for column in letters), default=1)
        numbers = {row for _, row in cells}.union(_FILLED_ROW.findall(part))
        height = max(map(float, numbers), default=0)
        announced = max(map(float, _SHARED_COUNT.findall(part)), default=0)
        size += int(min(_BYTES_A_CELL * (width * height + announced), 2**62))
        shared = map(int, _SHARED_CELL.findall(part))
        size += sum(len(texts[index]) for index in shared if index < len(texts))
    return size


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _sheets(body: bytes, chosen: str | None) -> dict[str, _Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(body))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if chosen is not None:
            names = [_named(names, chosen)]
        return {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (ServiceError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic of the Rust reader is not an Exception.
        raise refusal("The workbook is damaged. Save it again as xlsx or CSV.") from None


def _named(names: Sequence[str], chosen: str) -> str:
    options = {str(position): name for position, name in enumerate(names, 1)}
    options |= {name.casefold(): name for name in names}
    if chosen.casefold() not in options:
        message = f"The workbook has no sheet {quoted(chosen)}. Its sheets are: {listing(names)}."
        raise refusal(message, field="sheet")
    return options[chosen.casefold()]


def _choose(sheets: dict[str, _Grid]) -> _Grid:
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    dated = [name for name, grid in sheets.items() if any(map(_is_observation, _head(grid)))]
    if len(dated) != 1:
        raise refusal(
            f"{len(dated) or 'No'} sheets of the workbook hold dated rows. Choose one with the "
            f"option sheet: {listing(dated or sheets)}.",
            field="sheet",
        )
    return sheets[dated[0]]


def _is_observation(row: Sequence[str]) -> bool:
    date = max(row, key=date_likeness, default="")
    return date_likeness(date) > 0 and sum(map(looks_like_number, row)) > looks_like_number(date)


def _head(grid: _Grid) -> list[list[str]]:
    return [[_text(value) for value in row] for row in grid[:SAMPLE_ROWS]]


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**62 else written(value)
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return trimmed(str(value))


def _cells(values: Sequence[Any]) -> Cells:
    if all(type(value) in (float, int) or is_missing(_text(value)) for value in values):
        return pa.array([None if type(v) is str else float(v) for v in values], pa.float64())
    return pa.array([_text(value) for value in values], pa.string())
