"""Cuts one page out of a table or a list."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from service.core.schemas import ItemT, Paging, row_number


def read_page(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    number: sa.Column[int],
    paging: Paging,
) -> tuple[Sequence[sa.Row[*tuple[Any, ...]]], str | None]:
    """The rows, newest first, and the cursor of the next page. `query` must select `number`."""
    if (last := paging.position(row_number)) is not None:
        query = query.where(number < last)
    rows = connection.execute(query.order_by(number.desc()).limit(paging.limit + 1)).all()
    return paging.cut(rows, lambda row: row._mapping[number])


def page_of(items: Sequence[ItemT], paging: Paging) -> tuple[list[ItemT], str | None]:
    """A page of a list that is already in memory, and the cursor of the next page."""
    first = paging.position(row_number) or 0
    rows, cursor = paging.cut(range(len(items))[first : first + paging.limit + 1], lambda n: n + 1)
    return [items[row] for row in rows], cursor
