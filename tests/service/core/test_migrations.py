import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from service.core.database import metadata
from service.core.migrate import SchemaError, migrate
from tests.support.api import on_both_databases


@on_both_databases
def test_the_migrations_equal_the_table_definitions(context):
    migrate(context.database)
    with context.database.read() as connection:
        options = {"compare_type": True, "compare_server_default": True}
        found = compare_metadata(MigrationContext.configure(connection, opts=options), metadata)
    if not context.database.is_sqlite:  # A trigger stands in for this one key.
        [(change, key)] = found
        assert (change, key.name) == ("add_fk", "fk_observations_series_key")
    else:
        assert found == []


def test_a_database_from_a_newer_release_is_left_alone(context):
    with context.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SchemaError, match="newer release"):
        migrate(context.database)
