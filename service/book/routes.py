from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic_core import from_json

from service.book.reading import kept_rows, new_rows, with_failed_refits
from service.book.rows import rank
from service.book.schemas import BookQuery, BookRow
from service.core.context import AppContext
from service.core.paging import page_of
from service.core.schemas import Page
from service.core.spreadsheet import ALSO_FILES, Download
from service.forecasts.many import gathered, page_json, page_of_ids

router = APIRouter(prefix="/v1", tags=["Book"])


@router.get("/book", response_model=Page[BookRow], responses=ALSO_FILES)
async def get_book(
    request: Request, context: AppContext, query: Annotated[BookQuery, Query()], file: Download
) -> Response:
    """One row a series: its last return against the value at risk, and the next day's figures."""
    by_attention = query.order == "attention"
    ids, after = await run_in_threadpool(page_of_ids, context, query.whole_if(file or by_attention))
    kept, make = (partial(step, context, query.model) for step in (kept_rows, new_rows))
    found = await gathered(request, ids, kept, make)

    def respond() -> Response:
        rows, cursor = with_failed_refits(context, query.model, ids, found), after
        if by_attention:
            rows.sort(key=lambda row: rank(from_json(row)))
            rows, cursor = page_of(rows, query.whole_if(file))
        if file:
            return file.of_answers(BookRow, map(BookRow.model_validate_json, rows))
        return page_json(rows, cursor)

    return await run_in_threadpool(respond)
