"""Turns JSON into results, as their annotations say."""

import dataclasses
import datetime as dt
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from volcast_client.results._table import Table, alternatives, fields_of

_Decoder = Callable[[Any], Any]


@cache
def decoder(hint: Any) -> _Decoder:
    """Unknown fields are passed over. A value of the wrong shape raises what Python raises."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return _union(hint)
    if origin is Table:
        return lambda rows: _table(Table, arguments[0], rows)
    if origin is list:
        return lambda values: list(map(decoder(arguments[0]), values))
    if origin is dict:
        return lambda values: {key: decoder(arguments[1])(item) for key, item in values.items()}
    if dataclasses.is_dataclass(hint):
        fields = _fields(hint)
        return lambda value: hint(**fields(value))  # type: ignore[operator]
    if isinstance(hint, type) and issubclass(hint, Table):
        return _annotated_table(hint)
    return _SCALARS.get(hint, lambda value: value)


def _instant(text: str) -> dt.datetime:
    # Before Python 3.11, fromisoformat reads neither a Z nor every length of fraction.
    with_fraction = text if "." in text else f"{text[:19]}.0{text[19:]}"
    return dt.datetime.strptime(with_fraction, "%Y-%m-%dT%H:%M:%S.%f%z")


_SCALARS: dict[Any, _Decoder] = {
    float: float,
    dt.date: dt.date.fromisoformat,
    dt.datetime: _instant,
}


def _is_optional(hint: Any) -> bool:
    return isinstance(hint, UnionType) and NoneType in get_args(hint)


def _fields(kind: Any) -> Callable[[dict[str, Any]], dict[str, Any]]:
    fields = [(name, decoder(hint), _is_optional(hint)) for name, hint in fields_of(kind).items()]
    return lambda value: {
        name: decode(value.get(name) if optional else value[name])
        for name, decode, optional in fields
    }


def _union(hint: Any) -> _Decoder:
    kinds = alternatives(hint)
    if len(kinds) == 1:
        decode = decoder(kinds[0])
        return lambda value: None if value is None else decode(value)
    required = {
        kind: {name for name, field in fields_of(kind).items() if not _is_optional(field)}
        for kind in kinds
    }

    def decode_first_match(value: dict[str, Any]) -> Any:
        kind = next((kind for kind in kinds if required[kind] <= value.keys()), kinds[0])
        return decoder(kind)(value)

    return decode_first_match


def _table(kind: type[Table[Any]], row_type: Any, rows: list[Any]) -> Table[Any]:
    table = kind(map(decoder(row_type), rows))
    table._row_type = row_type
    return table


def _annotated_table(kind: Any) -> _Decoder:
    """A table whose answer has fields beside its `items`."""
    (row_type,), fields = get_args(kind.__orig_bases__[0]), _fields(kind)

    def decode(value: dict[str, Any]) -> Table[Any]:
        table = _table(kind, row_type, value["items"])
        vars(table).update(fields(value))
        return table

    return decode
