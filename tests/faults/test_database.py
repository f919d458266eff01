"""The database is away for longer than a lease lasts."""

import pytest
import sqlalchemy as sa

from service.core.database import now
from service.jobs.tables import jobs
from tests.support.api import ok
from tests.support.servers import eventually
from tests.support.stacks import LEASE_SECONDS, PATIENCE, SERIES

pytestmark = pytest.mark.slow


def outlast_a_lease():
    start = now()
    eventually(lambda: (now() - start).total_seconds() > LEASE_SECONDS + 1)


@pytest.mark.parametrize("stack", ["distributed"], indirect=True)
def test_postgres_restarts_and_nothing_else_has_to(stack):
    forecast = ok(stack.client.get(f"{SERIES}/forecast"))
    job = stack.long_job()
    runner = stack.runner_of(job)
    processes = [process for process in stack.processes if process.is_running()]
    stack.postgres.stop()
    for answer in (*map(stack.client.get, (f"{SERIES}/forecast", "/readyz")), stack.post_test()):
        assert ok(answer, 503)["type"] == "urn:volcast:problem:unavailable"
        assert answer.headers["Retry-After"] == "2"
    ok(stack.client.get("/healthz"))
    assert "volcast_database_up 0.0" in stack.client.get("/metrics").text
    eventually(lambda: stack.logged("database_unavailable", job_id=job), PATIENCE)
    outlast_a_lease()

    stack.postgres.start()
    stack.check_one_result(job, attempts=1)
    stack.check_one_result(stack.quick_job(), attempts=1)
    assert ok(stack.client.get(f"{SERIES}/forecast")) == forecast
    assert runner.is_running()
    assert all(process.is_running() for process in processes)


@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_a_long_write_to_sqlite_holds_up_no_forecast_and_costs_no_attempt(stack):
    job = stack.long_job()
    stack.runner_of(job)
    with stack.database.write():
        outlast_a_lease()
        (row,) = stack.rows(sa.select(jobs).filter_by(id=job))
        assert row.lease_expires_at < now()
        ok(stack.client.get(f"{SERIES}/forecast"))
    stack.check_one_result(job, attempts=1)
