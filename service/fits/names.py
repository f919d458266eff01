"""Which fit serves a name, now and in the past. Writers hold the series' lock."""

import datetime as dt

import sqlalchemy as sa

from service.core.database import now, upsert
from service.core.problems import NotFoundError
from service.fits.store import FITS, StoredFit
from service.fits.tables import fit_states, fits, served, servings
from service.series.settings_log import change_settings
from service.series.store import Series

# The rows of `FITS` that serve a name now.
SERVED_FITS = FITS.add_columns(served.c.name, served.c.since).join(
    served, served.c.fit_number == fits.c.number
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


def decided_after(
    connection: sa.Connection, series_key: int, name: str, instant: dt.datetime
) -> bool:
    """Whether a user fitted, promoted or retired this name by a request made after `instant`."""
    decided_at = connection.scalar(
        sa.select(served.c.decided_at).where(_named(served, series_key, name))
    )
    return decided_at is not None and decided_at > instant


def serve(
    connection: sa.Connection,
    series: Series,
    name: str,
    fit_number: int | None,
    decided_at: dt.datetime | None,
) -> None:
    """Let a fit serve a name, or retire the name with None. A schedule decides nothing."""
    this_name = _named(served, series.key, name)
    replaced = connection.scalar(sa.select(served.c.fit_number).where(this_name))
    change = {"fit_number": fit_number, "since": now()}
    connection.execute(servings.insert(), {"series_key": series.key, "name": name, **change})
    if decided_at is None:
        connection.execute(served.update().where(this_name).values(change))
    else:
        change["decided_at"] = decided_at
        insert = upsert(connection, served).values(series_key=series.key, name=name, **change)
        connection.execute(
            insert.on_conflict_do_update(index_elements=served.primary_key, set_=change)
        )
    if replaced is not None:
        _drop_unserved_states(connection, replaced)
    if fit_number is not None and series.default_model is None:
        change_settings(connection, series, default_model=name)
    elif fit_number is None and series.default_model == name:
        successor = next(iter(_served_names(connection, series.key)), None)
        change_settings(connection, series, default_model=successor)


def _drop_unserved_states(connection: sa.Connection, fit_number: int) -> None:
    connection.execute(
        fit_states.delete().where(
            fit_states.c.fit_number == fit_number,
            sa.exists().where(fits.c.number == fit_number, fits.c.scheduled),
            ~sa.exists().where(served.c.fit_number == fit_number),
        )
    )


def fit_for(
    connection: sa.Connection,
    series: Series,
    name: str,
    as_of: dt.date | None,
    known_at: dt.datetime | None,
) -> StoredFit:
    """The last fit that served the name by `known_at`, among those that end by `as_of`."""
    history = _named(servings, series.key, name)
    if known_at is not None:
        history &= servings.c.since <= known_at
    newest = servings.c.number.desc()
    number = connection.scalar(
        sa.select(servings.c.fit_number).where(history).order_by(newest).limit(1)
    )
    if number is None:
        raise not_served(connection, series, name, known_at)
    if as_of is None:
        return StoredFit(connection.execute(FITS.where(fits.c.number == number)).one())
    ended = FITS.join(servings, servings.c.fit_number == fits.c.number).where(
        history, fits.c.last_day <= as_of
    )
    row = connection.execute(ended.order_by(newest).limit(1)).first()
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
