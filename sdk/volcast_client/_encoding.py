"""Python values as paths, queries and bodies. Neither numpy nor pandas is imported."""

import datetime as dt
import json
import math
import os
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, TypeAlias
from urllib.parse import quote

if TYPE_CHECKING:
    import pandas

Day: TypeAlias = dt.date | str
Spec: TypeAlias = str | Mapping[str, Any]
Data: TypeAlias = (
    "str | os.PathLike[str] | bytes | IO[bytes] | IO[str] | Iterable[Mapping[str, Any]]"
    " | pandas.DataFrame | pandas.Series[Any]"
)


class Body(NamedTuple):
    content: bytes
    content_type: str


def path(template: str, *names: object) -> str:
    """Fill in ids and names, each as exactly one segment."""
    for name in names:
        # Such a name would reach another route: /v1/series/SPX/models/.. is the series itself.
        if not isinstance(name, str) or not name.strip(".") or "/" in name:
            raise ValueError(
                f"{name!r:.80} is no id or name: give text, not all dots, without a /."
            )
    return template.format(*(quote(str(name), safe="") for name in names))


def query(options: Mapping[str, object]) -> dict[str, str]:
    """Options that are None are left out, and lists are joined by commas."""
    return {
        name: _text(_plain(value, instants=name == "known_at"))
        for name, value in options.items()
        if value is not None
    }


def document(fields: Mapping[str, object]) -> Body:
    return _json(_plain(fields, instants=False))


def spec(model: Spec) -> Mapping[str, Any]:
    return {"type": model} if isinstance(model, str) else model


def upload(data: Data, key: str) -> Body:
    """The whole body at once, so that a retry can send it again."""
    if isinstance(data, (str, os.PathLike)):
        data = Path(data).expanduser().read_bytes()
    if isinstance(data, bytes):
        return Body(data, "application/octet-stream")
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, (pandas.DataFrame, pandas.Series)):
        return Body(_csv(pandas.DataFrame(data)).encode(), "text/csv")
    if callable(read := getattr(data, "read", None)):
        content = read()
        return upload(content.encode() if isinstance(content, str) else content, key)
    rows: list[Any] = list(data)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("Upload a path, a file, a pandas DataFrame or a list of dicts, one a row.")
    return _json({key: [_plain(_present(row), instants=True) for row in rows]})


def _csv(frame: Any) -> str:
    """As a file, a frame gets the aliases of headers, and an empty cell leaves a stored value."""
    if frame.columns.nlevels == 1 and "covariates" in frame.columns:
        cells = [cell if isinstance(cell, Mapping) else {} for cell in frame["covariates"]]
        names = dict.fromkeys(name for cell in cells for name in cell)
        frame = frame.drop(columns="covariates").assign(
            **{f"covariates.{name}": [cell.get(name) for cell in cells] for name in names}
        )
    counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    return str(frame.to_csv(index=not counts_rows, float_format=lambda x: repr(float(x))))


def _present(row: Mapping[str, Any]) -> dict[str, Any]:
    """Without its NaNs: as nulls they would clear what is stored."""
    return {
        name: _present(value) if isinstance(value, Mapping) else value
        for name, value in row.items()
        if not _is_nan(value)
    }


def _is_nan(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return True
    return bool(value != value)


def _plain(value: Any, *, instants: bool) -> Any:
    """The value in JSON's types. Without `instants`, a timestamp stands for its own date."""
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{value} cannot be sent: give a finite number, or leave it out.")
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, dt.date):
        return value.isoformat() if instants else value.isoformat()[:10]
    if isinstance(value, Decimal):
        return _plain(float(value), instants=instants)
    if isinstance(value, Mapping):
        return {name: _plain(item, instants=instants) for name, item in value.items()}
    if isinstance(value, Iterable):
        return [_plain(item, instants=instants) for item in value]
    if hasattr(value, "dtype"):
        if value.dtype.kind == "M":  # Its item() can be a count of nanoseconds.
            return str(value) if instants else str(value)[:10]
        return _plain(float(value) if value.dtype.kind == "f" else value.item(), instants=instants)
    raise TypeError(f"A {type(value).__name__} cannot be sent: give a number, a text or a date.")


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return value if isinstance(value, str) else json.dumps(value)


def _json(value: object) -> Body:
    return Body(json.dumps(value, separators=(",", ":")).encode(), "application/json")
