"""Tells the rows of data from notes, and checks what daily rows and ticks have in common."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from engine.basics import Flags
from engine.notices import note
from service.intake.cells.numbers import Numbers, report_unreadable
from service.intake.cells.stamps import Stamps
from service.intake.faults import Faults, quoted, refusal
from service.intake.table import Column, Table, among, as_text, matches

_SUMMARY = r"^(?:grand )?(?:totals?|sum|summe|gesamt|average|avg|mean|min|max|count|rows)\b"
_FOOTNOTE = r"^(?:source|quelle|note|copyright|©|generated|exported|downloaded|disclaimer|\*)"


def data_rows(
    table: Table, dates: Column, stamps: Stamps, numbers: Mapping[Column, Numbers], faults: Faults
) -> Flags:
    """The rows that hold a value, with the unreadable ones among them added to `faults`."""
    kept, misshapen = filled_rows(table, dates, stamps, numbers, faults)
    for column, read in numbers.items():
        report_unreadable(read, column, kept & ~misshapen, faults)
    return kept


def filled_rows(
    table: Table, dates: Column, stamps: Stamps, numbers: Mapping[Column, Numbers], faults: Faults
) -> tuple[Flags, Flags]:
    """The rows that hold a value, and those with the wrong number of cells."""
    kept = np.zeros(len(table.rows), dtype=np.bool_)
    for column, read in numbers.items():
        kept |= ~read.blank
        if column.cleared is not None:
            kept |= column.cleared
    if not table.is_json and not stamps.valid.all():
        kept &= ~_notes(table, dates, stamps, numbers, faults)
    misshapen = check_cell_counts(table, stamps.valid, kept, faults)
    report_undated((kept | table.is_json) & ~stamps.valid, dates, faults)
    return kept, misshapen


def report_undated(where: Flags, dates: Column, faults: Faults) -> None:
    def bad_date(index: int) -> str:
        cell = dates.cell(index)
        cause = f"{quoted(cell)} is not a date" if cell else "the date is missing"
        return f"{cause}; write it as YYYY-MM-DD, with any time as HH:MM:SS"

    faults.add(where, dates, bad_date)


def _notes(
    table: Table, dates: Column, stamps: Stamps, numbers: Mapping[Column, Numbers], faults: Faults
) -> Flags:
    """Repeated headers, comments, and the notes and totals below the table."""
    undated = np.flatnonzero(~stamps.valid)
    filled = np.logical_or.reduce([~read.blank[undated] for read in numbers.values()])
    if not filled.any():
        return np.zeros(len(table.rows), dtype=np.bool_)
    cells = {c: pc.utf8_lower(as_text(c.cells.take(undated))) for c in (dates, *numbers)}
    headers = {column: [name.lower() for name in column.names] for column in cells}
    all_headers = {name for own in headers.values() for name in own}
    repeated = np.logical_and.reduce([among(cells[c], [*headers[c], ""]) for c in cells])
    for column in numbers:
        others = (all_headers & {*pc.unique(cells[column]).to_pylist()}) - {*headers[column]}
        if (moved := among(cells[column], others)).any():
            row = int(table.rows[undated[moved][0]])
            message = f"Row {row} starts a table with other columns. Send each table by itself."
            raise refusal(message, row=row)

    first_cell = pc.utf8_lower(table.columns[0].text().take(undated))
    wordy = np.logical_and.reduce([np.isnan(read.values[undated]) for read in numbers.values()])
    below = undated > np.flatnonzero(stamps.valid).max(initial=-1)
    below &= stamps.valid.any()
    summary = matches(first_cell, _SUMMARY) | matches(cells[dates], _SUMMARY)
    comment = matches(first_cell, "^(?:#(?:[^a-z#]|[a-z]+ )|//)")
    notes = np.zeros(len(table.rows), dtype=np.bool_)
    wordy &= ~matches(cells[dates], r"^\d+[-/.]\d")
    plain_notes = repeated | comment | (below & matches(first_cell, _FOOTNOTE))
    notes[undated[below & (summary | wordy) & filled & ~plain_notes]] = True
    faults.warn(notes, note("text_left_out", "The text below the table, in {rows}, was left out."))
    notes[undated[plain_notes]] = True
    return notes


def check_cell_counts(table: Table, dated: Flags, kept: Flags, faults: Faults) -> Flags:
    """Report the rows with too many or too few cells, and return those that are invalid."""
    if table.overlong is None or table.short is None:
        return np.zeros_like(kept)
    overlong = table.overlong & (dated | kept)
    cause = "has more cells than the header"
    if table.delimiter == ",":
        cause += (
            "; the likely cause is decimal commas (or thousands separators) in a comma-separated "
            "file, so save it with semicolons, quoted numbers or decimal points"
        )
    # Where many rows are split wrongly, the others have the right count by chance.
    if overlong.sum() > max(1, kept.sum() / 20):
        row = int(table.rows[overlong][0])
        raise refusal(f"Row {row}, like {overlong.sum() - 1:,} more, {cause}.", row=row)
    faults.add(overlong, None, f"the row {cause}")
    short = table.short & dated & kept
    cut_off = np.zeros_like(kept)
    cut_off[-1] = table.cut_off and short[-1] and short.sum() == 1
    faults.add(cut_off, None, "the file stops in the middle of this row; send it again whole")
    faults.warn(
        short & ~cut_off,
        note("short_rows", "Cells are lacking in {rows}; the last columns were read as empty."),
    )
    return overlong | cut_off
