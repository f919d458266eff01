"""A Postgres that keeps its connections open and says nothing, and one that is merely slow."""

from contextlib import contextmanager, suppress

import psutil
import pytest

from service.core import postgres as watching
from tests.support.api import ok, upload
from tests.support.data import simulated_sample

pytestmark = pytest.mark.parametrize("database_url", ["postgres", "pgbouncer"], indirect=True)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(watching, "_SILENT_SECONDS", 0.1)


@contextmanager
def frozen(server):
    parent = psutil.Process(server.process.pid)
    parent.suspend()
    family = [parent, *parent.children()]
    try:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@pytest.mark.slow
@pytest.mark.parametrize("rest", [0, 60], ids=["in the ping", "in the statement"])
def test_a_frozen_server_gives_503_and_needs_no_restart(api, postgres, monkeypatch, rest):
    monkeypatch.setattr("service.core.database._REST_SECONDS", rest)
    upload(api, "X", simulated_sample(30))
    with frozen(postgres):
        answer = api.get("/v1/series/X")
        ok(api.get("/readyz"), 503)  # on a new connection
        ok(api.get("/healthz"))
    assert ok(answer, 503)["type"] == "urn:volcast:problem:unavailable"
    assert answer.headers["Retry-After"] == "2"
    assert ok(api.get("/v1/series/X"))["n_obs"] == 30


def test_a_slow_statement_is_waited_for(context):
    with context.database.read() as connection:
        assert connection.exec_driver_sql("SELECT 7 FROM pg_sleep(0.7)").scalar() == 7
