from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic_core import from_json

from service.book.reading import rows_json
from service.book.rows import rank
from service.book.schemas import BookQuery, BookRow
from service.core.context import AppContext
from service.core.paging import page_of
from service.core.schemas import Page
from service.core.spreadsheet import ALSO_FILES, Download
from service.forecasts.many import page_json, page_of_ids

router = APIRouter(prefix="/v1", tags=["Book"])


@router.get("/book", response_model=Page[BookRow], responses=ALSO_FILES)
def get_book(context: AppContext, query: Annotated[BookQuery, Query()], file: Download) -> Response:
    """One row a series: its last return against the value at risk, and the next day's figures."""
    by_attention = query.order == "attention"
    ids, cursor = page_of_ids(context, query.whole_if(file or by_attention))
    rows = rows_json(context, ids, query.model)
    if by_attention:
        rows.sort(key=lambda row: rank(from_json(row)))
        rows, cursor = page_of(rows, query.whole_if(file))
    if file:
        return file.of_answers(BookRow, map(BookRow.model_validate_json, rows))
    return page_json(rows, cursor)
