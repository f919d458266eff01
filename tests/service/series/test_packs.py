"""Packed and cached histories against the rows, which are the truth."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
import sqlalchemy as sa

from service.core.cache import Cache
from service.core.database import now
from service.series import store
from service.series.samples import cached_histories, load_samples
from service.series.store import find_many, find_series, history_from_rows, load_history
from service.series.tables import packed_changes, packed_days
from service.series.uploads.packing import pack_the_unpacked
from tests.support.api import ok, on_both_databases
from tests.support.changes import random_changes
from tests.support.series import bars, only, send


def assert_same(found, truth):
    assert found.measure == truth.measure
    np.testing.assert_equal(found.events, truth.events)
    np.testing.assert_array_equal(found.dates, truth.dates, strict=True)
    for name in {*found.columns, *truth.columns}:
        np.testing.assert_array_equal(found.column(name), truth.column(name), name, strict=True)


@pytest.fixture
def row_reads(monkeypatch):
    """The versions that `store` has read from the rows."""
    read, versions = store.read_rows, []

    def counted(connection, key, data_version, since):
        versions.append(data_version)
        return read(connection, key, data_version, since)

    monkeypatch.setattr(store, "read_rows", counted)
    return versions


@on_both_databases
@pytest.mark.parametrize("seed", range(2))
def test_packed_and_cached_histories_equal_the_rows_after_any_changes(
    api, context, row_reads, seed
):
    cache, kinds = Cache(), set()
    for kind in random_changes(api, "X", seed, count=50):
        kinds.add(kind)
        with context.database.read() as connection:
            series = find_series(connection, "X")
            newest = [(series, series.data_version)]
            truth = history_from_rows(connection, *newest[0])
            row_reads.clear()
            assert_same(load_history(connection, *newest[0]), truth)
            for _ in range(2):
                (cached,) = cached_histories(connection, newest, cache)
                assert_same(cached, truth)
                cached.column("close")[:] = 0
            assert row_reads == []
            assert len(truth) == series.n_obs
    assert len(kinds) >= 7


@on_both_databases
def test_a_nightly_upload_leaves_the_packed_days_alone_until_the_changes_have_grown(api, context):
    rows, sizes = only(bars(200), "close"), []
    send(api, rows[:60])
    for day in range(60, 200, 10):
        send(api, rows[day : day + 10])
        with context.database.read() as connection:
            sizes.append(len(connection.scalar(sa.select(packed_days.c.arrays))))
    assert len(set(sizes)) == 3


@on_both_databases
def test_what_an_earlier_release_stored_is_read_from_the_rows_until_it_is_packed(
    api, context, row_reads
):
    rows = bars(40)
    for name in "XYZ":
        send(api, rows[:30], name)
    with context.database.write() as connection:
        x, y, _ = find_many(connection, "XYZ").values()
        for table in (packed_days, packed_changes):
            connection.execute(table.delete().where(table.c.series_key.in_([x.key, y.key])))

    def lengths():
        row_reads.clear()
        with context.database.read() as connection:
            loaded = load_samples(connection, [find_series(connection, name) for name in "XYZ"])
        return [len(each.sample) for each in loaded.values()], len(row_reads)

    assert lengths() == ([30, 30, 30], 2)
    send(api, rows[30:], "Y")
    assert lengths() == ([30, 40, 30], 1)
    pack_the_unpacked(context.database)
    assert lengths() == ([30, 40, 30], 0)


@on_both_databases
def test_a_series_that_was_read_before_an_upload_still_loads_its_own_version(api, context):
    rows = bars(40)
    send(api, rows[:30])
    with context.database.read() as connection:
        before = find_series(connection, "X")
        send(api, rows[30:])
        assert len(load_history(connection, before, 1)) == 30
        assert len(load_history(connection, before, 2)) == 40


@on_both_databases
def test_many_samples_load_as_of_a_day_and_as_known_at_an_instant(api, context):
    rows = only(bars(40), "close")
    send(api, rows[:20], "A")
    ok(api.patch("/v1/series/A", json={"days_per_year": 250}))
    instant = now()
    send(api, rows[20:], "A")
    ok(api.patch("/v1/series/A", json={"days_per_year": 365}))
    send(api, [*rows, rows[-1] | {"date": "2999-01-01"}], "B")

    def load(**options):
        with context.database.read() as connection:
            series = [find_series(connection, name) for name in "BA"]
            loaded = load_samples(connection, series, cache=context.cache, **options)
        return [
            (name, each.series.days_per_year, each.data_version, len(each.sample))
            for name, each in loaded.items()
        ]

    assert load() == [("B", 252, 1, 40), ("A", 365, 2, 40)]
    assert load(known_at=instant) == [("A", 250, 1, 20)]
    assert load(versions={"A": 1}) == [("B", 252, 1, 40), ("A", 365, 1, 20)]
    assert load(as_of=dt.date.fromisoformat(rows[9]["date"]))[1] == ("A", 365, 2, 10)


def test_a_restored_database_does_not_meet_the_cache_of_the_lost_one(api, context):
    send(api, bars(30))
    with context.database.read() as connection:
        series = find_series(connection, "X")
        cached_histories(connection, [(series, 1)], context.cache)
        size = context.cache.bytes
        cached_histories(connection, [(replace(series, updated_at=now()), 1)], context.cache)
    assert context.cache.bytes == 2 * size


def test_the_cache_drops_what_has_rested_longest():
    cache = Cache(most_bytes=10)
    for key, size in (("a", 4), ("b", 4), ("a", 3), ("huge", 11)):
        cache.put(key, key.upper(), size)
    assert cache.get("b") == "B"
    cache.put("c", "C", 5)
    assert [cache.get(key) for key in ("a", "b", "c", "huge")] == [None, "B", "C", None]
    assert cache.bytes == 9
