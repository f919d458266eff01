"""The tests share one running service for each mode. Each test ends with a check of all logs."""

import pytest

from tests.support.servers import Postgres, Redis
from tests.support.stacks import PASSWORD, Distributed, Embedded


@pytest.fixture(scope="session")
def _embedded(tmp_path_factory):
    with Embedded(tmp_path_factory.mktemp("embedded")) as stack:
        yield stack


@pytest.fixture(scope="session")
def _distributed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("distributed")
    with (
        Postgres() as postgres,
        Redis(PASSWORD) as redis,
        Distributed(folder, postgres, redis) as stack,
    ):
        yield stack


@pytest.fixture(params=["distributed", "embedded"])
def stack(request):
    """Parametrize it indirectly for a fault that only one mode has."""
    shared = request.getfixturevalue(f"_{request.param}")
    shared.make_ready()
    yield shared
    shared.calm()
    shared.check_logs()
