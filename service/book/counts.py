"""How many series need attention, for the metrics."""

import time
from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa
from pydantic_core import from_json

from service.book.reading import kept_rows, new_rows
from service.core.context import Context
from service.forecasts.many import lots
from service.series.storage.packs import SERIES_A_QUERY
from service.series.store import IDS_A_QUERY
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
    rows: dict[str, bytes] = {}
    for lot in lots(ids, IDS_A_QUERY):
        rows |= kept_rows(context, None, lot)
    for lot in lots([each for each in ids if each not in rows], SERIES_A_QUERY):
        rows |= new_rows(context, None, lot)
        if time.monotonic() > deadline:
            break
    reasons = Counter(reason for row in rows.values() for reason in from_json(row)["attention"])
    return Counts(reasons, len(ids) - len(rows))
