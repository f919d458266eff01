"""Writes a table that only the dashboard holds as a file. The route is private to the dashboard."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from pydantic import Field, StrictBool, StrictInt

from service.core import schemas
from service.core.computing import computing
from service.core.spreadsheet import TABLE_PATH, TableFile

router = APIRouter(include_in_schema=False)

_MOST_COLUMNS = 200
_Cell = StrictBool | Annotated[StrictInt, Field(gt=-(2**53), lt=2**53)] | str | float | None


class ShownTable(schemas.Request):
    name: str = Field(pattern=r"^[a-z ]{1,40}$")
    format: Literal["csv", "xlsx"]
    header: list[str] = Field(min_length=1, max_length=_MOST_COLUMNS)
    rows: list[Annotated[list[_Cell], Field(max_length=_MOST_COLUMNS)]]


@router.post(TABLE_PATH)
async def write_table(request: Request, table: ShownTable) -> Response:
    file = TableFile(table.format, table.name.replace(" ", "-"))
    return await computing(request).run(partial(file.of_rows, table.header, table.rows))
