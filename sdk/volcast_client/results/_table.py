"""Lists of results, and their DataFrames."""

import dataclasses
import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, TypeVar, cast, get_args, get_origin, get_type_hints

from volcast_client.results._notices import Notice, Severity

if TYPE_CHECKING:
    import pandas

_Row = TypeVar("_Row")
_Column = tuple[str, Any, list[Any]]  # Name, type and values.
_DTYPES = {float: "float64", int: "int64", bool: "bool"}
_NULLABLE_DTYPES = {float: "float64", int: "Int64", bool: "boolean"}


class Table(list[_Row]):
    """A list of results of one kind."""

    _row_type: Any = None

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each item and a column for each field, nested ones like `interval.lower`.

        Forecasts and risk figures get a row for each horizon. Other nested tables are left out.
        The last column, `severity`, is the worst of the row's notices.
        """
        pd = import_pandas()
        kinds = alternatives(self._row_type) if self._row_type else dict.fromkeys(map(type, self))
        columns: dict[str, Any] = {}
        for name, hint, values in _table_columns(self, list(kinds)):
            kind = alternatives(hint)[0]
            if kind in (dt.date, dt.datetime):
                columns[name] = pd.to_datetime(values, utc=kind is dt.datetime)
            else:
                dtypes = _NULLABLE_DTYPES if kind != hint or None in values else _DTYPES
                columns[name] = pd.Series(values, dtype=dtypes.get(kind))
        return cast("pandas.DataFrame", pd.DataFrame(columns))


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas() needs pandas: pip install pandas") from error
    return pandas


@cache
def fields_of(kind: type) -> dict[str, Any]:
    """The public fields of a result, with their types."""
    return {name: hint for name, hint in get_type_hints(kind).items() if not name.startswith("_")}


def alternatives(hint: Any) -> list[Any]:
    """The members of a union other than None, or the type itself."""
    members = get_args(hint) if isinstance(hint, UnionType) else (hint,)
    return [member for member in members if member is not NoneType]


def _table_columns(items: Sequence[Any], kinds: Sequence[Any]) -> Iterator[_Column]:
    fields = {name: hint for kind in kinds for name, hint in fields_of(kind).items()}
    spread = getattr(kinds[0], "_spread", "") if kinds else ""
    lines = [(item, entry) for item in items for entry in getattr(item, spread, None) or [None]]
    for name, hint in fields.items():
        if name == spread:
            yield from _table_columns([entry for _, entry in lines], get_args(hint))
        else:
            yield from _columns(name, hint, [getattr(item, name, None) for item, _ in lines])
    if "notices" in fields:
        yield "severity", str, [_worst(getattr(item, "notices", ())) for item, _ in lines]


def _worst(notices: Sequence[Notice]) -> str | None:
    return max((n.severity for n in notices), key=get_args(Severity).index, default=None)


def _columns(name: str, hint: Any, values: list[Any]) -> Iterator[_Column]:
    kind = alternatives(hint)[0]
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        for field, inner in fields_of(kind).items():
            yield from _columns(f"{name}.{field}", inner, [getattr(v, field, None) for v in values])
    elif kind in (list[float], dict[str, float]):
        cells = [dict(enumerate(v)) if isinstance(v, list) else v or {} for v in values]
        for key in dict.fromkeys(key for cell in cells for key in cell):
            yield f"{name}.{key}", float, [cell.get(key) for cell in cells]
    elif get_origin(kind) is not Table and name != "notices":
        yield name, hint, values
