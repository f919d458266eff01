"""Workbooks: xlsx, xls and ods."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from service.core.problems import TooLargeError
from service.core.settings import Settings
from service.intake.cells.numbers import looks_like_number
from service.intake.cells.stamps import date_likeness
from service.intake.columns.aliases import key
from service.intake.faults import check_unpacked, listing, quoted, refusal
from service.intake.formats.layout import Sought, find_layout, head_rows, name_columns
from service.intake.formats.sheets import BYTES_A_CELL, Grid, read_sheets, read_sheets_apart
from service.intake.table import Cells, Table, is_missing, trimmed, written

# The start of an element that is not empty, up to the value of one attribute.
_OPENING = rb"""<(?:\w+:)?%b(?=\s[^<>]*+(?<!/)>)(?>[^<>]*?\s%b\s*=\s*["'])"""
_FILLED_CELL = re.compile(_OPENING % (b"c", b"r") + rb"([A-Za-z]+)(\d+)")
_FILLED_ROW = re.compile(_OPENING % (b"row", b"r") + rb"(\d+)")
_SHARED_CELL = re.compile(_OPENING % (b"c", b"t") + rb"s\W[^<>]*+>\s*<(?:\w+:)?v>(\d{1,9})<")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")


def read_workbook(
    body: bytes,
    xlsx_parts: Iterable[bytes] | None,
    sheet: str | None,
    sought: Sought,
    settings: Settings,
) -> Table:
    """Read the sheet that holds what is sought. `xlsx_parts` are such an archive's members."""
    if xlsx_parts is not None:
        check_unpacked(_size_in_memory(list(xlsx_parts)), settings)
    grid = _choose(_sheets(body, sheet, settings, is_measured=xlsx_parts is not None), sought)
    layout = find_layout(_head(grid), sought)
    below = grid[layout.start :]
    if not below:
        raise refusal("The sheet has no rows below its header. Send at least one.")
    columns = [_cells(values) for values in zip(*below, strict=True)]
    rows = np.arange(layout.start, len(grid)) + 1
    return Table(name_columns(layout.headers, columns), rows, layout.headers)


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
        size += int(min(BYTES_A_CELL * (width * height + announced), 2**62))
        shared = map(int, _SHARED_CELL.findall(part))
        size += sum(len(texts[index]) for index in shared if index < len(texts))
    return size


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _sheets(
    body: bytes, chosen: str | None, settings: Settings, *, is_measured: bool
) -> dict[str, Grid]:
    """The chosen sheet, or all. A file whose size in memory is unknown is read apart."""
    limit = settings.max_unpacked_bytes
    try:
        found = (read_sheets if is_measured else read_sheets_apart)(body, chosen, limit)
    except (KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise TooLargeError(
            f"The workbook is damaged, or its cells take more than the limit of {limit:,} bytes "
            "(VOLCAST_MAX_UNPACKED_BYTES). Save it as CSV."
        ) from None
    except BaseException:  # A panic of the Rust reader is not an Exception.
        message = "The workbook is damaged or has a password. Save it again as xlsx or CSV."
        raise refusal(message) from None
    sheets = {name: grid for name, grid in found.items() if grid is not None}
    if chosen is not None and not sheets:
        message = f"The workbook has no sheet {quoted(chosen)}. Its sheets are: {listing(found)}."
        raise refusal(message, field="sheet")
    return sheets


def _choose(sheets: dict[str, Grid], sought: Sought) -> Grid:
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    keys = {*map(key, sought.headers)}

    def is_wanted(row: Sequence[str]) -> bool:
        return _is_observation(row) if sought.is_dated else len(keys & {*map(key, row)}) > 1

    found = [name for name, grid in sheets.items() if any(map(is_wanted, _head(grid)))]
    if len(found) != 1:
        wanted = "dated rows" if sought.is_dated else "the headers that are needed"
        raise refusal(
            f"{len(found) or 'No'} sheets of the workbook hold {wanted}. Choose one with the "
            f"option sheet: {listing(found or sheets)}.",
            field="sheet",
        )
    return sheets[found[0]]


def _is_observation(row: Sequence[str]) -> bool:
    date = max(row, key=date_likeness, default="")
    return date_likeness(date) > 0 and sum(map(looks_like_number, row)) > looks_like_number(date)


def _head(grid: Grid) -> list[list[str]]:
    return head_rows([_text(value) for value in row] for row in grid)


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
