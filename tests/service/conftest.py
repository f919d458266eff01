import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.core.context import Context
from service.core.database import Database
from service.core.migrate import migrate
from service.core.settings import Settings
from tests.support.servers import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def database_url(request, tmp_path):
    """SQLite; `@on_both_databases` runs a test on Postgres too."""
    if getattr(request, "param", "sqlite") == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return f"sqlite:///{tmp_path / 'volcast.db'}"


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
