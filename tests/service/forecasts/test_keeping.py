import datetime as dt
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from service.forecasts import ready
from service.forecasts.tables import ready_answers
from service.series.store import find_series
from tests.support.api import upload
from tests.support.data import simulated_sample

WAITING = sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted AND locktype = 'transactionid'")


@pytest.fixture
def rows(api, context):
    upload(api, "X", simulated_sample(30))
    with context.database.read() as connection:
        key = find_series(connection, "X").key

    def make(names, body):
        row = ready.Row("", "risk", context.settings, (), dt.date.max, body)
        return [(row._replace(name=name), key, 1) for name in names]

    return make


def bodies(context):
    with context.database.read() as connection:
        return connection.scalars(sa.select(ready_answers.c.body)).all()


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_reader_and_a_batch_of_refits_do_not_deadlock(context, rows):
    with ThreadPoolExecutor(1) as threads, context.database.write() as refits:
        ready.keep(refits, rows("a", b"refit"))
        threads.submit(ready.keep_unless_busy, context, rows("ba", b"read"))
        deadline = time.monotonic() + 30
        while not refits.scalar(WAITING):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        ready.keep(refits, rows("b", b"refit"))
    assert bodies(context) == [b"read", b"read"]


def test_sqlite_commits_a_lot_at_once(context, rows):
    with context.database.write_unless_busy() as connection:
        ready.keep(connection, rows("ab", b"read"))
        assert bodies(context) == []
    assert bodies(context) == [b"read", b"read"]


def test_a_busy_sqlite_is_passed_over(context, rows):
    with context.database.write():
        ready.keep_unless_busy(context, rows("ab", b"read"))
    assert bodies(context) == []
