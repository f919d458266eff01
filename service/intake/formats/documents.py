"""JSON bodies: a list of rows, bare or under one key, or one row a line."""

import json
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic_core import from_json

from service.core.fields import COVARIATE
from service.core.settings import Settings
from service.intake.faults import check_unpacked, quoted, refusal
from service.intake.formats.layout import check_width
from service.intake.table import Cells, Column, Table, mask, written

_BYTES_A_CELL = 32
MAX_NESTING = 200  # The parser's own limit.
_LISTS = ("observations", "ticks", "prices", "events")
_SHAPE = 'Send a list of rows, as in {"observations": [{"date": "2024-01-02", ...}, ...]}.'

_Rows = Sequence[dict[str, Any]]


def read_json(text: bytes, settings: Settings) -> Table:
    text, document = parse_json(text, _SHAPE)
    rows = _rows(document)
    fields = _fields(rows)
    keys = sum(map(len, rows)) + isinstance(document, dict)
    sources = [(name, name, rows) for name in fields if name != "covariates"]
    if "covariates" in fields:
        nested = _covariates(rows)
        keys += sum(map(len, nested))
        sources += [(COVARIATE + name, name, nested) for name in _fields(nested)]
        sources.append(("covariates", "covariates", [_only_null(row) for row in rows]))
    check_width(len(sources))
    check_unpacked(_BYTES_A_CELL * len(rows) * len(sources), settings)
    if text.count(b'":') > keys:
        json.loads(text, object_pairs_hook=_refuse_repeats, parse_int=str)
    columns = [_column(position, *source) for position, source in enumerate(sources, 1)]
    return Table(columns, np.arange(len(rows)) + 1, is_json=True)


def parse_json(text: bytes, shape: str) -> tuple[bytes, object]:
    """The document, and its text as one value. `shape` tells a refused caller what to send."""
    try:
        return text, from_json(text)
    except ValueError as error:
        cause = str(error)
    if "recursion" in cause:
        raise refusal(f"The JSON is nested deeper than the limit of {MAX_NESTING} levels. {shape}")
    if "trailing characters" in cause and text.lstrip().startswith(b"{"):
        listed = b"[%b]" % b",".join(line for line in text.splitlines() if line.strip())
        try:
            return listed, from_json(listed)
        except ValueError:
            pass
    raise refusal(f"The body is not valid JSON: {cause}. {shape}")


def _rows(document: object) -> _Rows:
    if isinstance(document, dict):
        name = next((name for name in _LISTS if name in document), None)
        if unknown := [field for field in document if field != name]:
            raise refusal(
                f"The body has the unknown field {quoted(unknown[0])}. {_SHAPE} "
                "Options go in the query string.",
                field=unknown[0][:200],
            )
        document = document.get(name)
    if not isinstance(document, list) or not document:
        raise refusal(f"The body has no list of rows. {_SHAPE}", field="observations")
    if set(map(type, document)) != {dict}:
        row = next(n for n, item in enumerate(document, 1) if not isinstance(item, dict))
        raise refusal(f"Row {row} is not an object. {_SHAPE}", row=row)
    return document


def _fields(rows: _Rows) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(rows)))


def _covariates(rows: _Rows) -> _Rows:
    nested = [row.get("covariates") for row in rows]
    for row, item in enumerate(nested, 1):
        if item is not None and not isinstance(item, dict):
            message = f'In row {row}, covariates must be an object, like {{"vix": 17.2}}.'
            raise refusal(message, row=row, field="covariates")
    return [item or {} for item in nested]


def _only_null(row: dict[str, Any]) -> dict[str, None]:
    return {"covariates": None} if row.get("covariates", {}) is None else {}


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    for name, count in Counter(name for name, _ in pairs).most_common(1):
        if count > 1:
            message = f"An object has the field {quoted(name)} twice. Send it once."
            raise refusal(message, field=name[:200])


def _column(position: int, label: str, name: str, rows: _Rows) -> Column:
    cells = _cells([row.get(name) for row in rows])
    cleared = None
    if cells.null_count:
        cleared = mask(cells.is_null()) & np.array([name in row for row in rows])
    if not pa.types.is_floating(cells.type):
        cells = cells.cast(pa.string()).fill_null("")
    return Column(position, (label[:200],), label[:200], cells, cleared)


def _cells(values: list[Any]) -> Cells:
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds == {str}:
            return pa.array(values, pa.string())
        if kinds == {int}:
            return pa.array(values, pa.int64())  # Nanoseconds since 1970 do not fit a float.
        if kinds <= {int, float}:
            return pa.array(values, pa.float64())
    except (OverflowError, pa.ArrowInvalid):
        pass
    return pa.array([_text(value) for value in values], pa.string())


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return written(value) if isinstance(value, float) else json.dumps(value)
