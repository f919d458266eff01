"""The routes that store portfolios, and the deletion of a series, which they may forbid."""

from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from engine.covariance.panel import MAX_MEMBERS
from engine.portfolio.positions import Position
from service.core.context import AppContext
from service.core.problems import InvalidInputError
from service.core.schemas import Name, Page
from service.core.spreadsheet import ALSO_FILES, Download, TablePaging
from service.portfolios.schemas import (
    Portfolio,
    PortfolioOptions,
    PortfolioQuery,
    PortfolioRequest,
    PortfolioSummary,
    StoredPortfolio,
)
from service.portfolios.store import (
    SUMMARIES,
    find_portfolio,
    load_portfolio,
    refuse_if_held,
    store_portfolio,
)
from service.portfolios.tables import portfolios, versions
from service.series.store import find_many, find_series, ordered_id
from service.series.tables import series
from service.series.uploads.bodies import request_body
from service.series.uploads.receiving import UploadBody

router = APIRouter(prefix="/v1")
_TAGS: list[Any] = ["Portfolios"]


def _body_in_openapi() -> dict[str, Any]:
    document = PortfolioRequest.model_json_schema()
    (row,) = document.pop("$defs").values()
    document["properties"]["positions"]["items"] = row
    body = request_body("positions", row, [{"series": "SIM", "value": 1_000_000}])
    body["requestBody"]["content"]["application/json"]["schema"] = document
    return body


@router.get("/portfolios", tags=_TAGS, response_model=Page[PortfolioSummary], responses=ALSO_FILES)
def list_portfolios(
    context: AppContext, paging: Annotated[TablePaging, Query()], file: Download
) -> Page[PortfolioSummary] | Response:
    """All portfolios without their positions, in the order of their ids."""
    with context.database.read() as connection:
        name = ordered_id(connection, portfolios)
        query = SUMMARIES.where(versions.c.version == portfolios.c.version).order_by(name)
        if file:
            return file.of_rows(query.selected_columns.keys(), connection.execute(query).all())
        query = query.where(name > (paging.position(str) or ""))
        rows = connection.execute(query.limit(paging.limit + 1)).all()
    page, cursor = paging.cut(rows, lambda row: row.id)
    return Page(items=[PortfolioSummary(**row._asdict()) for row in page], next_cursor=cursor)


@router.put("/portfolios/{portfolio_id}", tags=_TAGS, openapi_extra=_body_in_openapi())
def put_portfolio(
    context: AppContext,
    portfolio_id: Name,
    options: Annotated[PortfolioOptions, Query()],
    body: UploadBody,
) -> StoredPortfolio:
    """Create a portfolio, or replace its positions. Any change makes a new version.

    A file has the columns `series` and `value`, and perhaps `fx` and `fx_inverted`. It leaves the
    stored `currency` and `description`, unless the options give them.
    """
    from service.intake.positions import read_positions  # Keeps pyarrow off the start.

    def stored(ids: list[str]) -> set[str]:
        with context.database.read() as connection:
            return set(find_many(connection, ids))

    document, notices = read_positions(*body, options, context.settings, MAX_MEMBERS, stored)
    for name, label in options.model_dump(include={"currency", "description"}).items():
        if label is not None:
            if document.get(name) not in (None, label):
                message = f"The body and the query give different values of {name}. Send one."
                raise InvalidInputError.of_field(name, message)
            document[name] = label
    try:
        request = PortfolioRequest.model_validate(document)
    except ValidationError as error:
        faults = [{**entry, "loc": ("body", *entry["loc"])} for entry in error.errors()]
        raise RequestValidationError(faults) from None
    with context.database.write() as connection:
        portfolio = store_portfolio(connection, portfolio_id, request)
    return StoredPortfolio(**dict(portfolio), notices=notices)


@router.get(
    "/portfolios/{portfolio_id}", tags=_TAGS, response_model=Portfolio, responses=ALSO_FILES
)
def get_portfolio(
    context: AppContext,
    portfolio_id: Name,
    query: Annotated[PortfolioQuery, Query()],
    file: Download,
) -> Portfolio | Response:
    """A portfolio's positions. As a file, they can be changed and sent again."""
    with context.database.read() as connection:
        row = find_portfolio(connection, portfolio_id)
        portfolio = load_portfolio(connection, row, known_at=query.known_at)
    if file:
        rows = ([*dict(position).values()] for position in portfolio.positions)
        return file.of_rows(tuple(Position.model_fields), rows)
    return portfolio


@router.delete("/portfolios/{portfolio_id}", tags=_TAGS, status_code=204)
def delete_portfolio(context: AppContext, portfolio_id: Name) -> None:
    """Remove a portfolio for good, with every version and result. It takes an admin key."""
    with context.database.write() as connection:
        row = find_portfolio(connection, portfolio_id, lock=True)
        connection.execute(sa.delete(portfolios).where(portfolios.c.key == row.key))


@router.delete("/series/{series_id}", tags=["Series"], status_code=204)
def delete_series(context: AppContext, series_id: Name) -> None:
    """Remove a series for good, with every version, fit and result. It takes an admin key.

    It is refused while a portfolio holds the series.
    """
    with context.database.write() as connection:
        found = find_series(connection, series_id, lock=True)
        refuse_if_held(connection, found)
        connection.execute(sa.delete(series).where(series.c.key == found.key))
