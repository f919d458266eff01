"""Which fit serves a name, now and in the past. Writers hold the series' lock."""

import datetime as dt
from collections.abc import Collection, Sequence

import sqlalchemy as sa

from service.core.database import now, upsert
from service.core.problems import NotFoundError
from service.fits.store import FITS, StoredFit
from service.fits.tables import fits, served, servings
from service.series import tables
from service.series.settings_log import change_settings
from service.series.storage.packs import with_packs
from service.series.store import Series

# The rows of `FITS` that serve a name now.
SERVED_FITS = FITS.add_columns(served.c.name, served.c.since).join(
    served, served.c.fit_number == fits.c.number
)
_SERVED_BY_KEYS = SERVED_FITS.where(served.c.series_key.in_(sa.bindparam("keys")))
_SERIES_COLUMNS = [column.label(f"its_{column.name}") for column in tables.series.c]
_ASKED_NAME = sa.func.coalesce(sa.bindparam("name", type_=sa.Text), tables.series.c.default_model)
_SERVING = (
    sa.select(
        *_SERIES_COLUMNS, served.c.name, *fits.c["number", "id", "last_day", "request", "fitted"]
    )
    .join_from(tables.series, served, served.c.series_key == tables.series.c.key)
    .join(fits, fits.c.number == served.c.fit_number)
    .where(served.c.name == _ASKED_NAME)
)
_ONE_OR_MANY = tables.series.c.id == sa.bindparam("id"), tables.series.c.id.in_(sa.bindparam("ids"))
_SERVING_BY_IDS = [
    [query.where(which) for which in _ONE_OR_MANY] for query in (_SERVING, with_packs(_SERVING))
]
_BY_THEN = (
    (servings.c.series_key == sa.bindparam("key"))
    & (servings.c.name == sa.bindparam("name"))
    & (servings.c.since <= sa.bindparam("known_at"))
)
_LAST_SERVING = (
    sa.select(servings.c.fit_number).where(_BY_THEN).order_by(servings.c.number.desc()).limit(1)
)
_LAST_ENDED = (
    FITS.join(servings, servings.c.fit_number == fits.c.number)
    .where(_BY_THEN, fits.c.last_day <= sa.bindparam("as_of"))
    .order_by(servings.c.number.desc())
    .limit(1)
)
_EVER = dt.datetime(9999, 1, 1, tzinfo=dt.UTC)
_RENEW = served.update().where(
    served.c.series_key == sa.bindparam("of_key"), served.c.name == sa.bindparam("of_name")
)


def _named(table: sa.Table, series_key: int, name: str) -> sa.ColumnElement[bool]:
    return (table.c.series_key == series_key) & (table.c.name == name)


def _served_names(connection: sa.Connection, series_key: int) -> list[str]:
    """The served names, the longest unchanged by a user first."""
    query = (
        sa.select(served.c.name)
        .where(served.c.series_key == series_key, served.c.fit_number.is_not(None))
        .order_by(served.c.decided_at, served.c.name)
    )
    return list(connection.scalars(query))


def is_served(connection: sa.Connection, series_key: int, name: str) -> bool:
    return name in _served_names(connection, series_key)


def current_fit(connection: sa.Connection, series_key: int, name: str) -> StoredFit | None:
    row = connection.execute(SERVED_FITS.where(_named(served, series_key, name))).first()
    return None if row is None else StoredFit(row)


def current_fits(
    connection: sa.Connection, series_keys: Collection[int]
) -> dict[tuple[int, str], StoredFit]:
    """All that some series serve, by the series' key and the name."""
    rows = connection.execute(_SERVED_BY_KEYS, {"keys": list(series_keys)})
    return {(row.series_key, row.name): StoredFit(row) for row in rows}


def serving_now(
    connection: sa.Connection, series_ids: Sequence[str], name: str | None, packs: bool = False
) -> list[tuple[Series, StoredFit]]:
    """Those that serve `name`, or a default. Each fit has only what a forecast needs.

    With `packs`, a fit's row also holds the series' history, for `history_in`.
    """
    of_one, of_many = _SERVING_BY_IDS[packs]
    if len(series_ids) == 1:
        rows = connection.execute(of_one, {"name": name, "id": series_ids[0]})
    else:
        rows = connection.execute(of_many, {"name": name, "ids": series_ids})
    return [(Series(*row[: len(_SERIES_COLUMNS)]), StoredFit(row)) for row in rows]


def decided_after(
    connection: sa.Connection, series_key: int, name: str, instant: dt.datetime
) -> bool:
    """Whether a user fitted, promoted or retired this name by a request made after `instant`."""
    decided_at = connection.scalar(
        sa.select(served.c.decided_at).where(_named(served, series_key, name))
    )
    return decided_at is not None and decided_at > instant


def renew(connection: sa.Connection, renewals: Sequence[tuple[int, str, int]]) -> None:
    """Let each refit take over: a series' key, a name that it serves, and the fit's number.

    A schedule decides nothing, so what a user asked for earlier may still undo this.
    """
    if renewals:
        since = now()
        rows = [
            {"series_key": key, "name": name, "fit_number": number, "since": since}
            for key, name, number in renewals
        ]
        connection.execute(servings.insert(), rows)
        changes = [
            {"of_key": key, "of_name": name, "fit_number": number, "since": since}
            for key, name, number in renewals
        ]
        connection.execute(_RENEW, changes)


def serve(
    connection: sa.Connection,
    series: Series,
    name: str,
    fit_number: int | None,
    decided_at: dt.datetime,
) -> None:
    """A user's decision: let a fit serve a name, or retire the name with None."""
    change = {"fit_number": fit_number, "since": now()}
    connection.execute(servings.insert(), {"series_key": series.key, "name": name, **change})
    change["decided_at"] = decided_at
    insert = upsert(connection, served).values(series_key=series.key, name=name, **change)
    connection.execute(insert.on_conflict_do_update(index_elements=served.primary_key, set_=change))
    if fit_number is not None and series.default_model is None:
        change_settings(connection, series, default_model=name)
    elif fit_number is None and series.default_model == name:
        successor = next(iter(_served_names(connection, series.key)), None)
        change_settings(connection, series, default_model=successor)


def fit_for(
    connection: sa.Connection,
    series: Series,
    name: str,
    as_of: dt.date | None,
    known_at: dt.datetime | None,
) -> StoredFit:
    """The last fit that served the name by `known_at`, among those that end by `as_of`."""
    which = {"key": series.key, "name": name, "known_at": known_at or _EVER}
    if connection.scalar(_LAST_SERVING, which) is None:
        raise not_served(connection, series, name, known_at)
    row = connection.execute(_LAST_ENDED, {**which, "as_of": as_of or dt.date.max}).first()
    if row is None:
        raise NotFoundError(
            f"Every fit that has served {name} on {series.id} has seen days after {as_of}. "
            f'Fit a study with "end": "{as_of}", and ask GET /v1/fits/{{id}}/forecast.'
        )
    return StoredFit(row)


def not_served(
    connection: sa.Connection, series: Series, name: str | None, known_at: dt.datetime | None = None
) -> NotFoundError:
    model = "model" if name is None else f"model named {name}"
    if known_at is not None:
        return NotFoundError(f"{series.id} served no {model} at {known_at.isoformat()}.")
    names = _served_names(connection, series.key)
    others = f" It serves {', '.join(names)}." if names else ""
    return NotFoundError(
        f"{series.id} serves no {model}.{others} POST /v1/series/{series.id}/fits fits one."
    )
