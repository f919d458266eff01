"""Postgres as desks have it: behind a pooler, with odd defaults, and read-only in a failover."""

import datetime as dt
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa

from service.core.database import OUTAGES, Database, for_each_row
from service.forecasts.tables import ready_answers
from tests.support.api import fit, ok, upload, work
from tests.support.data import simulated_sample
from tests.support.servers import eventually

direct_and_pooled = pytest.mark.parametrize("route", ["direct", "pgbouncer"])
SAMPLE = simulated_sample(300)
ODD_DEFAULTS = (
    "client_encoding = 'SQL_ASCII'",
    "DateStyle = 'SQL, DMY'",
    "TimeZone = 'Asia/Kathmandu'",
    "default_transaction_isolation = 'repeatable read'",
)


@pytest.fixture
def direct_url(postgres):
    # What initdb makes where no locale is set.
    return postgres.new_database(options="TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'")


@pytest.fixture
def admin(direct_url):
    with psycopg.connect(direct_url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def route():
    return "direct"


@pytest.fixture
def database_url(request, route, direct_url, admin):
    for default in ODD_DEFAULTS:
        admin.execute(f"ALTER DATABASE {admin.info.dbname} SET {default}")
    if route == "direct":
        return direct_url
    url = request.getfixturevalue("pooled")(direct_url)
    # Three transactions at once leave three sessions in the pool, which it lends in turn.
    with psycopg.connect(url) as one, psycopg.connect(url) as two, psycopg.connect(url) as three:
        for connection in (one, two, three):
            connection.execute("SELECT 1")
    return url


@direct_and_pooled
def test_the_service_works_whatever_the_servers_defaults(api):
    upload(api, "X", SAMPLE)
    ok(api.patch("/v1/series/X", json={"description": "Zürich 日経"}))
    # The driver would prepare a statement at its sixth use.
    for _ in range(8):
        made = fit(api, "X")
        forecast = ok(api.get("/v1/series/X/forecast"))
        assert (forecast["fit_id"], forecast["as_of"]) == (made["id"], str(SAMPLE.dates[-1]))
    age = dt.datetime.now(dt.UTC) - dt.datetime.fromisoformat(made["created_at"])
    assert dt.timedelta(0) < age < dt.timedelta(minutes=10)
    assert ok(api.get("/v1/series/X"))["description"] == "Zürich 日経"
    days = ok(api.get("/v1/series/X/observations?limit=300"))["items"]
    assert [day["date"] for day in days] == list(map(str, SAMPLE.dates))


def test_a_direct_connection_prepares_statements_and_reads_every_digit(admin, context):
    admin.execute(f"ALTER DATABASE {admin.info.dbname} SET extra_float_digits = 0")
    context.database.close()
    with context.database.read() as connection:
        for _ in range(8):
            assert connection.scalar(sa.text("SELECT 0.1::float8 + 0.2::float8")) == 0.1 + 0.2
        assert connection.scalar(sa.text("SELECT count(*) FROM pg_prepared_statements")) > 0


@direct_and_pooled
@pytest.mark.parametrize("helper", ["write", "autocommit"])
def test_a_write_that_waited_for_a_lock_sees_what_was_committed(context, admin, helper):
    admin.execute("CREATE TABLE counter AS SELECT 0 AS n")

    def add_ten():
        with getattr(context.database, helper)() as connection:
            return connection.scalar(sa.text("UPDATE counter SET n = n + 10 RETURNING n"))

    with ThreadPoolExecutor() as threads:
        with admin.transaction():
            admin.execute("UPDATE counter SET n = 1")
            later = threads.submit(add_ten)
            eventually(lambda: admin.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone())
        assert later.result() == 11


def test_a_read_only_server_is_an_outage_that_still_serves_forecasts(api, context, admin):
    upload(api, "X", SAMPLE)
    fit(api, "X")
    forecast = ok(api.get("/v1/series/X/forecast"))
    job = ok(api.post("/v1/series/X/fits"), 202)
    with context.database.write() as connection:
        connection.execute(ready_answers.delete())

    # Like those to a former primary, these connections stay read-only for as long as they last.
    admin.execute(f"ALTER DATABASE {admin.info.dbname} SET default_transaction_read_only = on")
    context.database.close()
    assert ok(api.get("/v1/series/X/forecast")) == forecast
    ok(api.get("/v1/risk?horizons=3"))
    ok(api.get("/readyz"))
    day = {"observations": [{"date": "2030-01-02", "log_return": 0.01}]}
    for path, body in (("X/fits", {}), ("X/observations", day), ("Y/observations", day)):
        refused = api.post(f"/v1/series/{path}", json=body)
        assert "read-only" in ok(refused, 503)["detail"]
        assert refused.headers["Retry-After"] == "2"
    with pytest.raises(OUTAGES):
        work(context)
    with context.database.read(), context.database.read(), context.database.read():
        pass

    admin.execute(f"ALTER DATABASE {admin.info.dbname} RESET default_transaction_read_only")
    statuses = [api.post("/v1/series/X/fits").status_code for _ in range(4)]
    assert statuses == [503, 202, 202, 202]
    work(context)
    assert ok(api.get(f"/v1/jobs/{job['id']}"))["status"] == "succeeded"


@pytest.mark.parametrize(
    ("query", "variable", "seconds"), [("", "", 3), ("", "8", 8), ("?connect_timeout=9", "8", 9)]
)
def test_the_connect_timeout_can_be_set(direct_url, monkeypatch, query, variable, seconds):
    monkeypatch.setenv("PGCONNECT_TIMEOUT", variable)
    with closing(Database(direct_url + query)) as database, database.read() as connection:
        options = connection.connection.driver_connection.pgconn.info
    assert {o.keyword: o.val for o in options}[b"connect_timeout"] == b"%d" % seconds


@pytest.mark.slow
def test_a_silent_host_gets_the_urls_connect_timeout():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://volcast@127.0.0.1:{silent.getsockname()[1]}/x?connect_timeout=5"
        started = time.monotonic()
        with pytest.raises(OUTAGES):
            Database(url).read()
    assert time.monotonic() - started > 4.5


@direct_and_pooled
def test_a_connection_lost_among_streamed_rows_is_an_outage_that_passes(admin, context):
    query = sa.select(sa.func.pg_backend_pid(), sa.func.repeat("x", 100_000)).select_from(
        sa.func.generate_series(1, sa.bindparam("rows", type_=sa.Integer))
    )

    def end_the_session(row):
        admin.execute("SELECT pg_terminate_backend(%s)", [row[0]])

    with pytest.raises(OUTAGES), context.database.read() as connection:
        for_each_row(connection, query, {"rows": 3000}, end_the_session)
    rows = []
    with context.database.read() as connection:
        for_each_row(connection, query, {"rows": 3}, rows.append)
    assert [len(text) for _, text in rows] == [100_000] * 3
