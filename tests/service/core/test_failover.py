"""A primary dies, its streaming standby serves, and is promoted. The service is not restarted."""

import psycopg
import pytest

from tests.support.api import fit, ok, upload, work
from tests.support.data import simulated_sample
from tests.support.servers import Postgres, eventually

pytestmark = pytest.mark.slow


@pytest.fixture
def servers():
    with Postgres() as primary, Postgres(standby_of=primary) as standby:
        yield primary, standby


@pytest.fixture
def database_url(servers):
    hosts = "&".join(f"host=127.0.0.1:{server.port}" for server in servers)
    return f"postgresql://volcast@/postgres?{hosts}"


def test_a_standby_serves_forecasts_and_takes_writes_once_promoted(api, context, servers):
    primary, standby = servers
    upload(api, "X", simulated_sample(300))
    served = fit(api, "X")["id"]
    queued = ok(api.post("/v1/series/X/fits"), 202)["id"]
    with psycopg.connect(standby.url(), autocommit=True) as admin:
        replayed = f"SELECT 1 FROM jobs WHERE id = '{queued}'"
        eventually(lambda: admin.execute(replayed).fetchone(), ignoring=psycopg.ProgrammingError)
        primary.crash()

        assert api.get("/readyz").status_code in (200, 503)  # It may meet a dead connection.
        for path in ("/v1/series", "/v1/risk?horizons=4", f"/v1/fits/{served}", "/readyz"):
            ok(api.get(path))
        assert ok(api.get("/v1/series/X/forecast?horizons=7"))["fit_id"] == served
        assert "read-only" in ok(api.post("/v1/series/X/fits"), 503)["detail"]

        assert admin.execute("SELECT pg_promote(wait_seconds => 120)").fetchone() == (True,)
    work(context)
    assert ok(api.get(f"/v1/jobs/{queued}"))["status"] == "succeeded"
    assert ok(api.get("/v1/series/X/forecast"))["fit_id"] != served
