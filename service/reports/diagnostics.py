"""Any model's diagnostics as tables, by their shape alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from service.reports.page import Table, facts
from service.reports.wording import MISSING, figure, fixed, listed, p_value

_WORDS = {
    "ljung_box": "Ljung-Box, residuals",
    "ljung_box_squared": "Ljung-Box, squared residuals",
    "newey_west_lags": "Newey-West lags",
    "n_obs": "Days",
    "p_value": "p",
    "r_squared": "R²",
    "f_statistic": "F against one regime",
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
}
_NARROW_COLUMNS = 4


def tables_of(title: str, values: Mapping[str, Any]) -> Iterator[Table]:
    """One table of the plain values, then one for each record, list of records and matrix."""
    nested = {name: value for name, value in values.items() if _is_nested(value)}
    if plain := [(_words(n), _text(n, value)) for n, value in values.items() if n not in nested]:
        yield facts(title, plain)
    for name, value in nested.items():
        if isinstance(value, dict):
            yield from tables_of(_words(name), value)
        elif isinstance(value[0], dict):
            yield _records(_words(name), value)
        else:
            yield _matrix(_words(name), value)


def _is_nested(value: Any) -> bool:
    if isinstance(value, list):
        return {type(item) for item in value} in ({dict}, {list})
    return isinstance(value, dict)


def _records(title: str, records: Sequence[Mapping[str, Any]]) -> Table:
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = [[_text(name, record.get(name)) for name in names] for record in records]
    return Table(title, list(map(_words, names)), [rows], wide=len(names) > _NARROW_COLUMNS)


def _matrix(title: str, matrix: Sequence[Sequence[Any]]) -> Table:
    columns = range(max(map(len, matrix)))
    # Rows that add up to one are the chances of moving from one regime to another.
    moves = all(all(isinstance(v, float) for v in r) and abs(sum(r) - 1) < 1e-9 for r in matrix)
    header = ["From", *(f"To {n}" for n in columns)] if moves else ["", *map(str, columns)]
    rows = [
        [str(index), *(fixed(value, 4) if moves else _text("", value) for value in row)]
        for index, row in enumerate(matrix)
    ]
    return Table(title, header, [rows], wide=len(columns) > _NARROW_COLUMNS)


def _words(name: str) -> str:
    return _WORDS.get(name) or name.replace("_", " ").capitalize()


def _text(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, int | float):
        return p_value(value) if name.endswith("p_value") else figure(value)
    if isinstance(value, dict):
        return "; ".join(f"{_words(key)} {_text(key, item)}" for key, item in value.items())
    if isinstance(value, list):
        return listed(_text(name, item) for item in value) if value else MISSING
    return MISSING if value is None else str(value)
