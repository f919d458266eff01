"""The columns of a wide table: which series and which field each holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from service.core.schemas import NAME_PATTERN
from service.intake.columns.aliases import count_fields, key, names_a_field, ranks, short_form
from service.intake.columns.fields import OPTIONS, ValueColumns, value_columns
from service.intake.columns.finding import by_alias, check_own_dates, holds_numbers, labels
from service.intake.faults import quoted, refusal
from service.intake.options import ManyOptions
from service.intake.table import Column, Table, missing

_NEVER_TICKERS = re.compile(
    "close|adj(usted)?close|logreturn|realizedvariance|volume|series|symbol|ticker"
)


class _Head(NamedTuple):
    ticker: str
    field: str
    """As written; empty where the table has tickers alone."""


def is_series_id(name: str) -> bool:
    return bool(re.fullmatch(NAME_PATTERN, name) and name.strip("."))


def ticker_columns(
    table: Table, dates: Column, options: ManyOptions
) -> dict[str, ValueColumns] | None:
    """Each ticker's columns, in the table's order; None if the table is not a wide one."""
    if options.wide:
        _check_options(options)
    elif options.series_column:
        return None
    columns = [column for column in table.columns if not _is_frame(column, dates)]
    heads = _in_two_rows(table, columns) or _in_one_word(table, columns)
    if not heads and not options.wide:
        return None
    check_own_dates(table, dates, columns)
    heads = heads or _tickers_alone(table, columns)
    if not heads:
        raise refusal("The table has dates alone. Add one column a series.", field="wide")
    _check_distinct(columns, heads)
    if options.wide and len({head.field for head in heads}) == 1:
        pairs = zip(heads, columns, strict=True)
        return {head.ticker: ValueColumns({options.wide: c}, {}, []) for head, c in pairs}
    groups: dict[str, list[Column]] = {}
    for column, (ticker, field) in zip(columns, heads, strict=True):
        own = replace(column, names=(field,), label=f"{field} {ticker}")
        groups.setdefault(ticker, []).append(own)
    return _fields_of(groups, table, options)


def _check_options(options: ManyOptions) -> None:
    for option in (*OPTIONS.values(), "series_column", "covariates"):
        if getattr(options, option):
            raise refusal(
                f"wide={options.wide} reads every column as a series, and {option} names one "
                "column as something else. Leave one of the two out.",
                field=option,
            )


def _is_frame(column: Column, dates: Column) -> bool:
    """The dates or a copy of them, the row numbers before them, or an empty margin."""
    if column is dates or column.cells.equals(dates.cells):
        return True
    if column.position == 1 < dates.position:
        cells = column.text().to_pylist()
        is_count = all(cell.isdecimal() or not cell for cell in cells)
        if is_count and (not column.names or cells[:2] in (["0", "1"], ["1", "2"], ["0"])):
            return True
    return not column.names and bool(missing(column.text()).all())


def _header_rows(table: Table, columns: Sequence[Column]) -> list[tuple[list[str], bool]]:
    """Each header row's cells above the columns, and whether its margin says Ticker or the like."""
    places = [column.position - 1 for column in columns]
    rows = []
    for written in table.headers:
        row = [" ".join(cell.split())[:200] for cell in written] + [""] * len(table.columns)
        margin = row[: min(places, default=0)]
        is_marked = any("series" in ranks(cell.rstrip("s")) for cell in margin)
        rows.append(([row[place] for place in places], is_marked))
    return rows


def _in_two_rows(table: Table, columns: Sequence[Column]) -> list[_Head] | None:
    """A row of fields and a row of tickers, in either order. A merged cell heads those after it."""
    rows = [
        (list(accumulate(cells, _or_merged)), is_marked)
        for cells, is_marked in _header_rows(table, columns)
        if cells and cells[0]
    ]
    if len(rows) < 2:
        return None
    rows.sort(key=lambda row: (row[1], -count_fields(row[0])))
    fields = rows[0][0]
    tickers, is_marked = max(rows[1:], key=lambda row: (row[1], _count_ids(row[0])))
    # Unmarked, the second row of one series could as well hold its units.
    repeats = len(set(fields)) < len(fields) and len(set(tickers)) > 1
    is_sure = repeats or (is_marked and any(map(_is_no_ticker, fields)))
    if not is_sure or 3 * sum(map(names_a_field, fields)) < len(fields):
        return None
    return list(map(_Head, tickers, fields))


def _or_merged(before: str, cell: str) -> str:
    return cell or before


def _in_one_word(table: Table, columns: Sequence[Column]) -> list[_Head] | None:
    """Headers like AAPL.Close or Close_AAPL throughout."""
    if table.is_json or by_alias(columns, "series"):
        return None
    if any(names_a_field(column.label) for column in columns):
        return None
    for is_field_first in (False, True):
        heads = [head for c in columns if (head := _split(c.label, is_field_first))]
        is_sure = len(heads) == len(columns) and any(_is_no_ticker(h.field) for h in heads)
        if is_sure and len({head.ticker for head in heads}) > 1:
            return heads
    return None


def _split(label: str, is_field_first: bool) -> _Head | None:
    cuts = [(label[: gap.start()], label[gap.end() :]) for gap in re.finditer("[._ ]", label)]
    heads = [_Head(*(cut[::-1] if is_field_first else cut)) for cut in cuts]
    known = [head for head in heads if names_a_field(head.field) or key(head.field) == "volume"]
    return max(known, key=lambda head: len(head.field), default=None)


def _is_no_ticker(header: str) -> bool:
    return names_a_field(header) and not short_form(header)


def _is_word(header: str) -> bool:
    return header.isalpha() and len(header) > 3 and names_a_field(header)


def _count_ids(cells: Sequence[str]) -> int:
    return sum(map(is_series_id, set(cells)))


def _tickers_alone(table: Table, columns: Sequence[Column]) -> list[_Head]:
    rows = _header_rows(table, columns) or [
        ([c.names[0] if c.names else "" for c in columns], False)
    ]
    tickers = max(rows, key=lambda row: (_count_ids(row[0]), row[1]))[0]
    for column, ticker in zip(columns, tickers, strict=True):
        if not ticker:
            raise refusal(
                f"Column {column.position} has no header. With wide, head each column with the id "
                "of its series.",
                column=column,
            )
        # Tickers are written LOW or low, and fields often Low.
        if _NEVER_TICKERS.fullmatch(key(ticker)) or (ticker.istitle() and _is_word(ticker)):
            raise refusal(
                f"Column {ticker} is headed as a field, so the table does not have one column a "
                "series. Leave wide out, and send one series to POST /v1/series/{id}/observations.",
                column=column,
                field="wide",
            )
    return [_Head(ticker, "") for ticker in tickers]


def _check_distinct(columns: Sequence[Column], heads: Sequence[_Head]) -> None:
    [(head, count)] = Counter(heads).most_common(1)
    if count > 1:
        same = [column for column, own in zip(columns, heads, strict=True) if own == head]
        raise refusal(
            f"Columns {same[0].position} and {same[1].position} are both headed "
            f"{quoted(' '.join(head).strip())}. Keep one, or give each the id of its own series.",
            column=same[1],
        )


def _fields_of(
    groups: dict[str, list[Column]], table: Table, options: ManyOptions
) -> dict[str, ValueColumns]:
    """Tickers with the same headers are read alike, as the first would be by itself."""
    firsts: dict[tuple[str, ...], ValueColumns] = {}
    chosen = {}
    for ticker, columns in groups.items():
        own = {column.names[0]: column for column in columns}
        if not any(map(names_a_field, own)) and not any(map(holds_numbers, columns)):
            continue  # remarks
        if (first := firsts.get(tuple(own))) is None:
            first = value_columns(replace(table, columns=columns), options, ())
            if options.wide and options.wide not in first.fields:
                message = f"wide={options.wide} names none of {labels(columns)}. Leave wide out."
                raise refusal(message, field="wide")
            if options.wide:
                first = ValueColumns({options.wide: first.fields[options.wide]}, {}, [])
            firsts[tuple(own)] = first
        fields, covariates = (
            {name: own[column.names[0]] for name, column in found.items()}
            for found in (first.fields, first.covariates)
        )
        chosen[ticker] = ValueColumns(fields, covariates, first.notices)
    return chosen
