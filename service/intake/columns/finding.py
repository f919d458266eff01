"""Finds a column: by an option, by its header, or by its content."""

import re
from collections.abc import Collection, Sequence

from service.core.problems import InvalidInputError
from service.intake.cells.numbers import looks_like_number
from service.intake.cells.stamps import date_likeness
from service.intake.columns.aliases import key, ranks
from service.intake.faults import listing, quoted, refusal
from service.intake.table import SAMPLE_ROWS, Column, Table

ONE_COLUMN_A_SERIES = (
    "If the table has one column a series, send it to POST /v1/observations with wide=close (or "
    "adjusted_close, log_return or realized_variance)"
)
_MANY_COLUMNS, _FEW_CELLS = 100, 21


def named(table: Table, name: str, option: str) -> Column:
    """The column that an option names."""
    found = by_header(table, name.strip())
    if len(found) > 1:
        raise several(found, f"are called {quoted(name)}", option)
    if found:
        return found[0]
    if re.fullmatch("[0-9]+", name.strip()) and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise refusal(
        f"{option} names {quoted(name)}, but the upload has no such column. Give a header or a "
        f"position from 1. The columns are: {labels(table.columns)}.",
        field=option,
    )


def by_alias(columns: Sequence[Column], role: str) -> list[Column]:
    """The columns whose headers name the role best."""
    ranked = {c: rank for c in columns if (rank := roles(c, role).get(role)) is not None}
    best = min(ranked.values(), default=0)
    return [column for column, rank in ranked.items() if rank == best]


def date_column(table: Table, name: str | None) -> Column:
    if name:
        return named(table, name, "date_column")
    headed = by_alias(table.columns, "date")
    if len(headed) == 1 and headed[0].label.casefold() in ("date", "timestamp"):
        return headed[0]
    cells = _FEW_CELLS if len(table.columns) > _MANY_COLUMNS else SAMPLE_ROWS
    likeness = {column: likeness_of_dates(column, cells) for column in table.columns}
    sure = [column for column in table.columns if likeness[column] == 2]
    possible = [column for column in table.columns if likeness[column]]
    aliased = by_alias(possible, "date")
    if sure and aliased and key(aliased[0].label) == "index":
        aliased = []
    # Prices and volumes can look like serials too, so those count only in the first column.
    first = [column for column in possible if column.position == 1 and not roles(column)]
    # Trade numbers look like Unix seconds, so a column of finer times casts doubt on the first.
    timed = [column for column in possible if _holds_fine_unix_times(column)]
    if not set(first) & set(timed):
        first = timed + first
    found = aliased or sure or first or headed
    if len(found) > 1 and not all(column.cells.equals(found[0].cells) for column in found):
        raise several(found, "could hold the dates", "date_column")
    if not found:
        raise refusal(
            "No column of dates was found. Write them as YYYY-MM-DD under the header date, or "
            f"name their column with date_column. The columns are: {labels(table.columns)}.",
            field="date_column",
        )
    return found[0]


def check_own_dates(table: Table, dates: Column, values: Collection[Column]) -> None:
    """Refuse values from a table that stands beside that of the dates, and has other dates."""

    def headers(column: Column) -> set[str]:
        # pandas numbers repeated headers: Date, Date.1.
        stems = {key(name).rstrip("0123456789") for name in column.names}
        return {stem for stem in stems if "date" in ranks(stem)}

    twins = [c for c in table.columns if headers(c) & headers(dates) and likeness_of_dates(c) == 2]
    for column in values:
        own = next((c for c in reversed(twins) if c.position < column.position), dates)
        if not own.cells.equals(dates.cells):
            raise refusal(
                f"Column {column.label} follows the dates in column {own.position}, which differ "
                f"from those in column {dates.position}. Send tables that stand side by side one "
                f"at a time: this one with date_column={own.position}.",
                column=column,
            )


def holds_numbers(column: Column) -> bool:
    cells = column.sample()
    return 2 * sum(map(looks_like_number, cells)) > len(cells)


def several(columns: Sequence[Column], doubt: str, option: str) -> InvalidInputError:
    return refusal(
        f"Several columns {doubt}: {labels(columns)}. Choose one with {option}, by its header or "
        f"its position, as in {option}={columns[0].position}.",
        field=option,
    )


def labels(columns: Sequence[Column]) -> str:
    return listing((column.label for column in columns), 60)


def by_header(table: Table, name: str) -> list[Column]:
    # A column without a header is labelled by its position, which a real header overrides.
    headed = [column for column in table.columns if column.names]
    for form in (str, str.casefold, key):
        for found in (
            [c for c in headed if form(c.label) == form(name)],
            [c for c in headed if form(name) in map(form, c.names)],
        ):
            if found and form(name):
                return found
        if name.isdecimal():
            break
    return []


def roles(column: Column, role: str | None = None) -> dict[str, int]:
    """What its main header says. Any of its headers may say that it holds the dates."""
    names = [name for name in column.names if role != "date" or role in ranks(name)]
    return ranks(names[0]) if names else {}


def likeness_of_dates(column: Column, cells: int = SAMPLE_ROWS) -> int:
    """The `date_likeness` of its typical cell."""
    likeness = sorted(map(date_likeness, column.sample(cells)))
    return likeness[len(likeness) // 2] if likeness else 0


def _holds_fine_unix_times(column: Column) -> bool:
    """Milliseconds or finer since 2001, in rising or falling order."""
    cells = column.sample()
    fine = all(re.fullmatch(r"1(?:\d{3}){4,6}", cell) for cell in cells)
    return fine and sorted(cells) in (cells, cells[::-1])
