"""`volcast keys`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from service.commands.startup import embedded_settings, fail, load_settings, opening
from service.core.migrate import migrate, require_current_schema
from service.core.problems import ServiceError
from service.core.settings import Settings
from service.keys.store import create_key, revoke_key
from service.keys.tables import api_keys


def create(name: str, scope: str, data_dir: Path | None) -> None:
    if not (name.strip() and name.isprintable() and len(name) <= 100):
        fail("--name takes 1 to 100 printable characters.")
    with _keys(data_dir) as connection:
        key = create_key(connection, name, scope)
    print(key)
    settings = load_settings()
    if _is_embedded(settings, data_dir):
        folder = (data_dir or settings.data_dir).resolve()
        print(f"Keep it: it is shown once. It opens the server on {folder}.", file=sys.stderr)


def show(data_dir: Path | None) -> None:
    with _keys(data_dir) as connection:
        keys = connection.execute(sa.select(api_keys).order_by(api_keys.c.created_at)).all()
    print(f"{'id':12}  {'scope':5}  {'created':10}  {'state':7}  name")
    for key in keys:
        state = "revoked" if key.revoked_at else "live"
        print(f"{key.id}  {key.scope:5}  {key.created_at:%Y-%m-%d}  {state:7}  {key.name}")


def revoke(which: str, data_dir: Path | None) -> None:
    try:
        with _keys(data_dir) as connection:
            key_id = revoke_key(connection, which)
    except ServiceError as error:
        fail(error.detail)
    print(f"Revoked {key_id}.", file=sys.stderr)


def _is_embedded(settings: Settings, data_dir: Path | None) -> bool:
    return data_dir is not None or settings.database_url is None


@contextmanager
def _keys(data_dir: Path | None) -> Iterator[sa.Connection]:
    """A transaction on the database in `data_dir`, else the configured one, else the default."""
    settings = load_settings()
    embedded = _is_embedded(settings, data_dir)
    with opening(embedded_settings(data_dir) if embedded else settings) as database:
        (migrate if embedded else require_current_schema)(database)
        with database.write() as connection:
            yield connection
        database.close()
