"""Many series' samples at once, as they stand or as they stood."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from engine.covariance.panel import through
from engine.sample import Sample
from service.core.cache import Cache
from service.core.fields import VARIANCES
from service.series.history import History
from service.series.settings_log import with_settings_at
from service.series.store import Series, load_histories, versions_at
from service.series.today import latest_day


class Loaded(NamedTuple):
    series: Series  # with the settings of `known_at`
    data_version: int
    sample: Sample


def load_samples(
    connection: sa.Connection,
    series: Iterable[Series],
    *,
    as_of: dt.date | None = None,
    known_at: dt.datetime | None = None,
    versions: Mapping[str, int] | None = None,
    cache: Cache | None = None,
) -> dict[str, Loaded]:
    """By id and in order, each series' days through `as_of`, as they were stored at `known_at`.

    `versions` pins data versions by id instead. A series that had no data at `known_at` is left
    out, and no sample holds a day that had not come by then. Samples share the NaNs of a measure
    that they lack, so copy an array before you change it.
    """
    members = list(series)
    chosen = {each.key: each.data_version for each in members}
    if known_at is not None:
        chosen = versions_at(connection, members, known_at)
        members = with_settings_at(connection, members, known_at)
    chosen |= {each.key: versions[each.id] for each in members if versions and each.id in versions}
    wanted = [(each, chosen[each.key]) for each in members if each.key in chosen]
    last_day = min(as_of or dt.date.max, latest_day(known_at))
    histories = cached_histories(connection, wanted, cache)
    # Fresh memory is slow: two arrays of NaN a series would double what a portfolio needs.
    blank = np.full(max(map(len, histories), default=0), np.nan)

    def sample(history: History, calendar: str | None) -> Sample:
        columns = dict.fromkeys(VARIANCES, blank[: len(history)]) | dict(history.columns)
        whole = History(history.dates, columns, history.measure, history.events).sample(calendar)
        return through(whole, last_day)

    return {
        each.id: Loaded(each, version, sample(history, each.calendar))
        for (each, version), history in zip(wanted, histories, strict=True)
    }


def cached_histories(
    connection: sa.Connection, wanted: list[tuple[Series, int]], cache: Cache | None
) -> list[History]:
    """`load_histories`, without a query for those in the cache. The arrays are the caller's own."""
    if cache is None:
        return load_histories(connection, wanted)
    # A version never changes, and a key is never used again. The instant tells them from their
    # namesakes in a database that was restored from a backup.
    keys = [("history", series.key, series.updated_at, version) for series, version in wanted]
    found = [cache.get(key) for key in keys]
    missing = [index for index, history in enumerate(found) if history is None]
    loaded = load_histories(connection, [wanted[index] for index in missing])
    for index, history in zip(missing, loaded, strict=True):
        found[index] = history
        cache.put(keys[index], history, history.nbytes)
    return [history.copy() for history in found]
