import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.core.context import Context
from service.core.database import Database
from service.core.migrate import migrate
from service.core.settings import Settings
from tests.support.servers import Postgres, pgbouncer


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def pooled(postgres):
    with pgbouncer(postgres) as through_the_pool:
        yield through_the_pool


@pytest.fixture
def database_url(request, tmp_path):
    """SQLite; `@on_both_databases` runs a test on Postgres too."""
    kind = getattr(request, "param", "sqlite")
    if kind == "sqlite":
        return f"sqlite:///{tmp_path / 'volcast.db'}"
    url = request.getfixturevalue("postgres").new_database()
    return request.getfixturevalue("pooled")(url) if kind == "pgbouncer" else url


@pytest.fixture
def settings(request, database_url):
    """Parametrize it indirectly with a dict to change settings."""
    return Settings(database_url=database_url, **getattr(request, "param", {}))


@pytest.fixture
def context(settings):
    database = Database(settings.database())
    migrate(database)
    yield Context(settings, database)
    database.close()


@pytest.fixture
def api(context):
    """The API in this process. Jobs stay queued until `tests.support.api.work` runs them."""
    with TestClient(create_app(context), base_url="http://127.0.0.1") as client:
        yield client
