"""Writes a table that only the dashboard holds as a file. The route is private to the dashboard."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from pydantic import Field, StrictBool, StrictInt

from service.core import schemas
from service.core.computing import computing
from service.core.spreadsheet import TABLE_PATH, TableFile

router = APIRouter(include_in_schema=False)

_MOST_COLUMNS = 1000
_DAYS = ("as_of", "first_date", "last_date")
_Cell = StrictBool | Annotated[StrictInt, Field(gt=-(2**53), lt=2**53)] | str | float | None


class ShownTable(schemas.Request):
    name: str = Field(max_length=200)
    format: Literal["csv", "xlsx"]
    header: list[str] = Field(min_length=1, max_length=_MOST_COLUMNS)
    rows: list[Annotated[list[_Cell], Field(max_length=_MOST_COLUMNS)]]

    def with_days(self) -> Iterator[list[object]]:
        """The rows, with dates that a workbook can sort and count with."""
        columns = [index for index, name in enumerate(self.header) if name in _DAYS]
        for row in self.rows:
            cells: list[object] = list(row)
            for column in columns:
                with suppress(ValueError, IndexError):
                    cells[column] = dt.date.fromisoformat(str(row[column]))
            yield cells


@router.post(TABLE_PATH)
async def write_table(request: Request, table: ShownTable) -> Response:
    file = TableFile.named(table.name, table.format)
    return await computing(request).run(partial(file.of_rows, table.header, table.with_days()))
