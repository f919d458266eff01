import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from service.core.database import Database, metadata
from service.core.migrate import SchemaError, _config, migrate
from service.evaluations.tables import evaluations
from service.jobs import queue
from service.jobs.results import find_result
from service.jobs.tables import jobs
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


@on_both_databases
def test_jobs_and_evaluations_keep_their_series_when_they_get_a_subject(settings):
    database, config = Database(settings.database()), _config()
    with database.write() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0005")
        made = "'2024-01-02 03:04:05'"
        for statement in (
            "INSERT INTO series (key, id, data_version, days_per_year, n_obs, created_at,"
            f" updated_at) VALUES (7, 'SPX', 1, 252, 0, {made}, {made})",
            "INSERT INTO jobs (id, kind, series, series_key, request, idempotency_key, priority,"
            " status, progress, attempts, cancel_requested, created_at)"
            f" VALUES ('j', 'fit', 'SPX', 7, '{{}}', 'k', 0, 'queued', 0, 0, false, {made})",
            "INSERT INTO evaluations (id, series_key, data_version, engine_version, created_at,"
            f" request, result, forecasts) VALUES ('e', 7, 1, '1', {made}, '{{}}', '{{}}', '')",
        ):
            connection.exec_driver_sql(statement)
    migrate(database)
    with database.autocommit() as connection:
        job, claim = queue.find_job(connection, "j"), queue.claim_next(connection, 30)
        assert (job.series, job.portfolio) == ("SPX", None)
        assert (claim.subject_kind, claim.subject, claim.subject_key) == ("series", "SPX", 7)
        again = queue.new_job("fit", "SPX", 7, {}) | {"idempotency_key": "k"}
        with pytest.raises(sa.exc.IntegrityError):
            connection.execute(jobs.insert(), again)
        connection.execute(jobs.insert(), again | {"subject_kind": "portfolio"})
        result = find_result(connection, evaluations, "e")
        assert (result["series"], result["portfolio"]) == ("SPX", None)
        connection.exec_driver_sql("DELETE FROM series")
        assert connection.execute(evaluations.select()).all() == []
    database.close()
