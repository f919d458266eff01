"""The column that says which series a row belongs to."""

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from engine.basics import Flags, Ints
from engine.notices import caution
from service.core.schemas import NAME_PATTERN
from service.intake.columns.aliases import key
from service.intake.columns.finding import (
    ONE_COLUMN_A_SERIES,
    by_alias,
    labels,
    likeness_of_dates,
    named,
    roles,
    several,
)
from service.intake.faults import Faults, listing, refusal
from service.intake.table import Column, Table, distinct, matches, missing

ID_RULE = "use 1 to 64 letters, digits and the signs . _ ^ = : -"


def series_column(
    table: Table, name: str | None, dates: Column, advice: str = f" {ONE_COLUMN_A_SERIES}."
) -> Column:
    if name:
        return named(table, name, "series_column")
    headed = [column for column in table.columns if "series" in roles(column)]
    found = by_alias([c for c in headed if c is not dates and not _holds_fractions(c)], "series")
    if len(found) > 1:
        raise several(found, "could name the series", "series_column")
    if not found:
        raise refusal(
            "No column names the series. Head it series or symbol, or name it with "
            f"series_column.{advice} The columns are: {labels(table.columns)}.",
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
        f"is not a series id; {ID_RULE}",
    )
    spellings = defaultdict(list)
    for name in names.take(np.unique(places[kept & valid[places]])).to_pylist():
        spellings[name.upper().rstrip(".")].append(name)
    if alike := [" and ".join(group) for group in spellings.values() if len(group) > 1]:
        message = (
            f"These ids differ only in case or a final point, and are separate series: "
            f"{listing(alike, 5)}. If they are one instrument, write them alike."
        )
        faults.notices.append(caution("similar_series", message))
    return names.to_pylist(), places


def check_one_series(
    table: Table, dates: Column, moments: Ints, kept: Flags, cure: str, option: str | None = None
) -> None:
    """Refuse a table of several instruments, whose rows would be mixed into one series."""
    for column in table.columns:
        rank = roles(column).get("series")
        if rank is None or column is dates or _holds_fractions(column):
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
            field=option,
        )


def separating_column(
    table: Table, groups: Ints, repeated: Flags, taken: Collection[Column]
) -> tuple[Column, str] | None:
    """The column that tells apart the `repeated` rows of each group, and some of its cells."""
    _, groups, sizes = np.unique(groups[repeated], return_inverse=True, return_counts=True)
    for column in table.columns:
        if column in taken or key(column.label) in ("volume", "vol") or _holds_fractions(column):
            continue
        # Row numbers tell all rows apart, where a name returns day after day.
        if len(distinct(column.text())[0]) > max(2 * sizes.max(), len(table.rows) / 3):
            continue
        names, places = distinct(column.text().filter(repeated))
        is_apart = len(np.unique(groups * len(names) + places)) >= 0.9 * len(groups)
        if is_apart and likeness_of_dates(column) < 2:
            return column, listing(names[:5].to_pylist(), 5, len(names))
    return None


def _holds_fractions(column: Column) -> bool:
    """Then it holds values, even if its header is SYM or ID, which are tickers too."""
    cells = column.sample()
    return 2 * sum(bool(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*(?:e-\d+)?", c)) for c in cells) > len(
        cells
    )
