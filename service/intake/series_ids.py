"""The column that says which series a row belongs to."""

import numpy as np

from engine.basics import Flags, Ints
from service.core.schemas import NAME_PATTERN
from service.intake.columns import by_alias, labels, named, roles, several
from service.intake.faults import Faults, listing, refusal
from service.intake.table import Column, Table, distinct, matches, missing


def series_column(table: Table, name: str | None, dates: Column) -> Column:
    if name:
        return named(table, name, "series_column")
    found = by_alias([column for column in table.columns if column is not dates], "series")
    if len(found) > 1:
        raise several(found, "could name the series", "series_column")
    if not found:
        raise refusal(
            "No column names the series. Head it series or symbol, or name it with "
            f"series_column. The columns are: {labels(table.columns)}.",
            field="series_column",
        )
    return found[0]


def read_series(column: Column, kept: Flags, faults: Faults) -> tuple[list[str], Ints]:
    """The ids, and each row's place among them."""
    names, places = distinct(column.text())
    valid = matches(names, NAME_PATTERN) & matches(names, "[^.]")
    faults.add(
        kept & ~valid[places],
        column,
        "is not a series id; use 1 to 64 letters, digits and the signs . _ ^ = : -",
    )
    return names.to_pylist(), places


def check_one_series(table: Table, dates: Column, moments: Ints, kept: Flags, cure: str) -> None:
    """Refuse a table of several instruments, whose rows would be mixed into one series."""
    for column in table.columns:
        rank = roles(column).get("series")
        if rank is None or column is dates:
            continue
        text = column.text()
        rows = kept & ~missing(text)
        names, places = distinct(text.filter(rows))
        if len(names) < 2:
            continue
        # A vague header such as "id" or "name" may belong to row numbers, or to labels.
        if rank > 1 and (
            2 * len(names) > len(places) or len(np.unique(moments[rows])) == len(places)
        ):
            continue
        raise refusal(
            f"Column {column.label} names {len(names):,} series: "
            f"{listing(names[:5].to_pylist(), 5, len(names))}. {cure}",
            column=column,
        )
