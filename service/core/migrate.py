"""Brings a database to the newest schema."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

import migrations
from service.core.database import Database

_MIGRATION_LOCK = 0x766F6C63


class SchemaError(Exception):
    """The database's schema is not the one that this release uses."""


def migrate(database: Database) -> None:
    """Apply what is missing in one transaction. Two processes at once take turns."""
    config = _config()
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if not _is_current(connection):
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def require_current_schema(database: Database) -> None:
    with database.read() as connection:
        if not _is_current(connection):
            raise SchemaError("the database's tables are missing or old. Run `volcast migrate`.")


def _is_current(connection: sa.Connection) -> bool:
    revision = MigrationContext.configure(connection).get_current_revision()
    scripts = ScriptDirectory.from_config(_config())
    if revision is not None and all(
        known.revision != revision for known in scripts.walk_revisions()
    ):
        raise SchemaError("a newer release of Volcast wrote this database. Upgrade Volcast.")
    return revision == scripts.get_current_head()


def _config() -> Config:
    config = Config()
    folder = str(Path(migrations.__file__).parent)
    config.set_main_option("script_location", folder.replace("%", "%%"))
    return config
