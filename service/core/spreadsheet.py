"""Whole tables as CSV or xlsx files, for `?format=` or `Accept: text/csv`."""

import csv
import datetime as dt
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from fastapi import Depends, Request, Response
from pydantic import BaseModel
from pydantic_core import to_json

from engine.notices import worst
from service.core import schemas
from service.core.problems import InvalidInputError

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# For a route's `responses`, so that OpenAPI lists the other forms.
ALSO_FILES: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            "text/csv": {"schema": {"type": "string"}},
            _XLSX: {"schema": {"type": "string", "format": "binary"}},
        }
    }
}

# The dashboard posts here the tables that no route gives as a file. It stores nothing.
TABLE_PATH = "/v1/_table"

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_SHEET_ROWS, _CELL_CHARACTERS = 2**20, 2**15 - 1
_CUT = "... (cut to fit a cell; the CSV file has it whole)"
_FIRST_EXCEL_YEAR = 1901  # it has no earlier dates, and miscounts 1900

_Rows = Iterable[Sequence[object]]


class Downloadable(schemas.Request):
    """For the query of a route that takes `Download`."""

    format: Literal["json", "csv", "xlsx"] | None = None
    """`csv` and `xlsx` give the whole table as a file, without pages."""


class TablePaging(schemas.Paging, Downloadable):
    def whole_if(self, wanted: object) -> Self:
        """With one page for everything, as a file needs."""
        return self.model_copy(update={"limit": 2**31 - 2, "cursor": None}) if wanted else self


@dataclass(frozen=True)
class TableFile:
    """The file that a request asks for. None is an empty cell, and text never becomes a formula."""

    format: str
    name: str

    @classmethod
    def named_after(cls, request: Request, kind: str) -> Self:
        return cls.named(request.scope["path"].rpartition("/v1/")[2], kind)

    @classmethod
    def named(cls, text: str, kind: str) -> Self:
        return cls(kind, "-".join(re.findall(r"[A-Za-z0-9]+", text)) or "table")

    def of_rows(self, header: Sequence[str], rows: _Rows) -> Response:
        write, kind = (_workbook, _XLSX) if self.format == "xlsx" else (_csv, "text/csv")
        saved_as = {"Content-Disposition": f'attachment; filename="{self.name}.{self.format}"'}
        return Response(write(header, rows), media_type=kind, headers=saved_as)

    def of_items(self, first: Iterable[str], items: Iterable[Mapping[str, Any]]) -> Response:
        """A row for each answer, with the columns `first` and then any others that it has."""
        rows = [_flat(item) for item in items]
        names = dict.fromkeys([*first, *(name for row in rows for name in row)])
        for name in {name.rpartition(".")[0] for name in names} | {"notices"}:
            names.pop(name, None)
        header = sorted(names, key=lambda name: name == "severity")
        return self.of_rows(header, ([*map(row.get, header)] for row in rows))

    def of_answers(self, kind: type[BaseModel], answers: Iterable[BaseModel]) -> Response:
        return self.of_items(kind.model_fields, (answer.model_dump() for answer in answers))


def _flat(item: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested fields get dotted names, a problem its detail, and notices their worst severity."""
    flat = {}
    for name, value in item.items():
        if name == "notices":
            flat["severity"] = worst(notice["severity"] for notice in value)
        elif isinstance(value, Mapping):
            flat |= {name: value["detail"]} if name == "error" else _flat(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


async def _file_by_format(request: Request) -> TableFile | None:
    wanted = request.query_params.get("format", "json")
    return None if wanted == "json" else TableFile.named_after(request, wanted)


async def _file_asked_for(request: Request) -> TableFile | None:
    if "format" not in request.query_params and _accepts_csv(request):
        return TableFile.named_after(request, "csv")
    return await _file_by_format(request)


Download = Annotated[TableFile | None, Depends(_file_asked_for)]
# For the routes whose JSON a program may count on, whatever its `Accept` says.
DownloadByFormat = Annotated[TableFile | None, Depends(_file_by_format)]


def _accepts_csv(request: Request) -> bool:
    """Whether `Accept` names CSV, and does not prefer JSON to it."""
    weights = {}
    for choice in request.headers.get("accept", "").lower().split(","):
        weight = re.search(r";\s*q=([01](?:\.\d*)?)", choice)
        weights[choice.partition(";")[0].strip()] = float(weight[1]) if weight else 1.0
    wanted = weights.get("text/csv", 0.0)
    return wanted > 0 and wanted >= weights.get("application/json", 0.0)


def _csv(header: Sequence[str], rows: _Rows) -> bytes:
    def cell(value: object) -> object:
        value = _single(value)
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()


def _workbook(header: Sequence[str], rows: _Rows) -> bytes:
    import xlsxwriter  # late, which keeps it off the start

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        as_day = book.add_format({"num_format": "yyyy-mm-dd"})
        for column, name in enumerate(header):
            sheet.set_column(column, column, max(len(name) + 4, 12))
            sheet.write_string(0, column, name, bold)
        line = 0
        for line, row in enumerate(rows, 1):
            if line == _SHEET_ROWS:
                message = f"A sheet holds {line - 1:,} rows. Ask for fewer, or for format=csv."
                raise InvalidInputError.of_field("format", message)
            for column, value in enumerate(map(_single, row)):
                if isinstance(value, dt.date) and value.year >= _FIRST_EXCEL_YEAR:
                    sheet.write_datetime(line, column, value, as_day)
                elif isinstance(value, int | float):
                    sheet.write(line, column, value)
                elif value not in (None, ""):
                    sheet.write_string(line, column, _fitting(str(value)))
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, line, len(header) - 1)
    return file.getvalue()


def _fitting(text: str) -> str:
    return text if len(text) <= _CELL_CHARACTERS else text[: _CELL_CHARACTERS - len(_CUT)] + _CUT


def _single(value: object) -> object:
    """One cell's worth of a field."""
    if isinstance(value, list | tuple):
        are_texts = all(isinstance(each, str) for each in value)
        return " ".join(value) if are_texts else to_json(value).decode()
    if isinstance(value, float) and not math.isfinite(value):
        return None  # as in JSON
    return value.isoformat() if isinstance(value, dt.datetime) else value
