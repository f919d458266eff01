"""Reads a portfolio's positions, from JSON or from a table without dates.

No option skips invalid rows: a portfolio without one of its positions has another risk.
"""

import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pyarrow.compute as pc

from engine.basics import Flags
from engine.notices import Notice, caution, note
from service.core.fields import MAX_POSITION_VALUE
from service.core.problems import InvalidInputError
from service.core.settings import Settings
from service.intake.cells.numbers import Numbers, read_numbers, report_unreadable
from service.intake.columns.finding import by_header, labels, named, several
from service.intake.columns.series_ids import read_series, series_column
from service.intake.faults import Faults, refusal
from service.intake.formats.documents import parse_json
from service.intake.formats.layout import Sought
from service.intake.formats.reading import table_or_json
from service.intake.options import PositionOptions
from service.intake.rows import check_cell_counts
from service.intake.table import Column, Table, among, matches, missing

_VALUE_HEADERS = ("value", "market value", "exposure")
_HEADERS = ("series", "symbol", "ticker", *_VALUE_HEADERS, "fx", "fx_inverted")
_YES = ("true", "1", "yes", "y", "t", "wahr", "vrai", "verdadero")
_NO = ("false", "0", "no", "n", "f", "falsch", "faux", "falso")
_SHAPE = 'Send {"positions": [{"series": "AAPL", "value": 1000000}, ...]}.'
_MOST_NOTES = 100  # rows, which do not count as positions

_Stored = Callable[[list[str]], Collection[str]]


def read_positions(
    body: bytes,
    content_type: str | None,
    options: PositionOptions,
    settings: Settings,
    most: int,
    stored: _Stored,
) -> tuple[dict[str, Any], list[Notice]]:
    """The body as the route's JSON. `stored` says which of some ids are series."""
    given = [name for name in (options.series_column, options.value_column) if name]
    sought = Sought([*given, *_HEADERS], is_dated=False)
    content = table_or_json(body, content_type, sought, options.sheet, settings)
    if isinstance(content, Table):
        positions, notices = _from_table(content, options, most, stored)
        return {"positions": positions}, notices
    document = parse_json(content, _SHAPE)[1]
    if not isinstance(document, dict):
        return {"positions": document}, []
    return {"description": None, **document}, []


def _from_table(
    table: Table, options: PositionOptions, most: int, stored: _Stored
) -> tuple[list[dict[str, Any]], list[Notice]]:
    values = _value_column(table, options)
    ids = series_column(table, options.series_column, values, advice="")
    fx, inverted = _optional(table, "fx"), _optional(table, "fx_inverted")
    faults, numbers = Faults(table), read_numbers(values, table, options.decimal)
    filled = matches(ids.text(), ".") | ~numbers.blank
    if filled.sum() > most + _MOST_NOTES:
        raise _too_many(filled, most)
    names = ids.text().to_pylist()
    currencies = _cells(fx) if fx else [None] * len(names)
    known = stored([name for name in {*names, *currencies} if name and "\0" not in name])
    is_known = np.array([name in known for name in names], np.bool_)
    kept = filled & ~_notes(table, ids, numbers, is_known, filled, faults)
    if kept.sum() > most:
        raise _too_many(kept, most)

    misshapen = check_cell_counts(table, kept, kept, faults)
    report_unreadable(numbers, values, kept & ~misshapen, faults)
    faults.add(kept & numbers.blank, values, lambda _: "the value is missing; write 0 for none")
    faults.add(kept & numbers.percent, values, "is a share; give the market value in money")
    too_large = np.abs(numbers.values) > MAX_POSITION_VALUE
    faults.add(kept & too_large, values, f"is beyond the limit of {MAX_POSITION_VALUE:g}")
    read_series(ids, kept, faults)
    advice = "is no stored series; check its case, or upload its days first"
    faults.add(kept & ~is_known & ~faults.invalid, ids, advice)
    faults.add(kept & [name is not None and name not in known for name in currencies], fx, advice)
    has_fx = np.array([name is not None for name in currencies], np.bool_)
    flips = _flags(inverted, kept, has_fx, faults) if inverted else np.zeros_like(kept)
    others = [c for c in table.columns if c not in (ids, values, fx, inverted) and c.sample()]
    _check_sides(others, numbers, kept, faults)
    faults.settle(None, kept)
    _check_one_currency(values, kept)
    faults.notices += _left_out(others, kept & ~has_fx)
    positions = [
        {"series": names[row], "value": value, "fx": currencies[row], "fx_inverted": flip}
        for row, (value, flip) in enumerate(
            zip(numbers.values.tolist(), flips.tolist(), strict=True)
        )
        if kept[row]
    ]
    return positions, faults.notices


def _too_many(rows: Flags, most: int) -> InvalidInputError:
    message = f"The table has {rows.sum():,} positions, and the limit is {most:,}. Split it."
    return refusal(message, field="positions")


def _value_column(table: Table, options: PositionOptions) -> Column:
    if options.value_column:
        return named(table, options.value_column, "value_column")
    found = list({column: None for header in _VALUE_HEADERS for column in by_header(table, header)})
    if len(found) > 1:
        raise several(found, "could hold the market values", "value_column")
    if not found:
        raise refusal(
            "No column gives each position's market value. Head it value, or name it with "
            f"value_column. The columns are: {labels(table.columns)}.",
            field="value_column",
        )
    return found[0]


def _optional(table: Table, header: str) -> Column | None:
    found = by_header(table, header)
    if len(found) > 1:
        raise refusal(f"Several columns are headed {header}. Keep one.", column=found[1])
    return found[0] if found else None


def _cells(column: Column) -> list[str | None]:
    text = column.text()
    return list(pc.if_else(missing(text), None, text).to_pylist())


def _notes(
    table: Table, ids: Column, numbers: Numbers, is_known: Flags, filled: Flags, faults: Faults
) -> Flags:
    """Comments, repeated headers, and a total or a text below the table. TOTAL may be a ticker."""
    rows = np.arange(len(is_known))
    below = filled & (rows > rows[is_known].max()) if is_known.any() else np.zeros_like(filled)
    total = np.nansum(numbers.values[~below])
    is_sum = np.abs(numbers.values - total) <= 0.5 * is_known.sum()  # each row may be rounded
    is_sum &= matches(pc.utf8_lower(ids.text()), r"^$|total|sum|gesamt|^net\b")
    is_text = numbers.blank & matches(ids.text(), r"\s")
    notes = below & (is_sum | is_text)
    faults.warn(notes, note("text_left_out", "The text below the table, in {rows}, was left out."))
    comment = matches(table.columns[0].text(), "^(?:# |//)")
    header = among(ids.text(), ids.names) & np.isnan(numbers.values)
    return np.asarray(notes | (~is_known & (comment | header)))


def _flags(column: Column, kept: Flags, has_fx: Flags, faults: Faults) -> Flags:
    text = pc.utf8_lower(column.text())
    flags = among(text, _YES)
    faults.add(kept & ~flags & ~among(text, _NO) & ~missing(text), column, "is not true or false")
    faults.add(kept & flags & ~has_fx, column, "needs fx; name the currency's series")
    return flags


def _check_sides(others: list[Column], numbers: Numbers, kept: Flags, faults: Faults) -> None:
    """A statement may list a short position with a positive value, and its side apart."""
    for column in others:
        text = pc.utf8_lower(column.text())
        is_short = among(text, ("short", "sell", "s"))
        is_side = is_short | among(text, ("long", "buy", "l", "b", "flat", ""))
        if is_side[kept].all():
            wrong = kept & is_short & (numbers.values > 0)
            faults.add(wrong, column, "has a positive value; give a short position a negative one")


def _check_one_currency(values: Column, kept: Flags) -> None:
    cells = values.text().filter(kept).to_pylist()
    signs = {sign for cell in cells for sign in re.findall(r"[A-Z]{3}|[A-Z]*[$€£¥￥₹₩₽]", cell)}
    if len(signs) > 1:
        raise refusal(
            f"Column {values.label} has amounts in {', '.join(sorted(signs))}. Give every value in "
            "the portfolio's currency, and name the exchange rate's series in a column fx.",
            column=values,
        )


def _left_out(others: list[Column], without_fx: Flags) -> list[Notice]:
    notices = [note("columns_unused", f"Columns not used: {labels(others)}.")] if others else []
    for column in others:
        if re.search(r"(?i)currency|ccy", column.label):
            held = {cell.upper() for cell in column.text().filter(without_fx).to_pylist() if cell}
            if len(held) > 1:
                message = (
                    f"Column {column.label} names several currencies for positions without fx. "
                    "Their values are taken to be in the portfolio's, and to have no currency risk."
                )
                notices.append(caution("fx_missing", message))
    return notices
