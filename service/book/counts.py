"""How many series need attention, for the metrics."""

import time
from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa
from pydantic_core import from_json

from service.book.reading import kept_rows, new_rows
from service.core.context import Context
from service.series.tables import series

_PATIENCE_SECONDS = 2  # Prometheus waits ten for a whole scrape.


class Counts(NamedTuple):
    reasons: Counter[str]  # of `attention`
    pending: int  # the series whose rows there was no time to make; a later call goes on


def count_attention(context: Context) -> Counts:
    """Under each series' default model. Nobody has to read the book for these to be current."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with context.database.read() as connection:
        serving = sa.select(series.c.id).where(series.c.default_model.is_not(None))
        ids = connection.scalars(serving).all()
    rows = kept_rows(context, ids, None)
    for made in new_rows(context, [each for each in ids if each not in rows], None):
        rows |= made
        if time.monotonic() > deadline:
            break
    reasons = Counter(reason for row in rows.values() for reason in from_json(row)["attention"])
    return Counts(reasons, len(ids) - len(rows))
