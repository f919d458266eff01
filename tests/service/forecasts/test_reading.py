"""No answer that was kept, cached or made from a pack differs from one made from the rows."""

import datetime as dt
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.core.context import Context
from service.core.database import now
from service.forecasts import answers, reading
from service.forecasts.answers import answer, source_by_name
from service.forecasts.schemas import ForecastQuery, RiskQuery
from service.forecasts.tables import ready_answers
from service.series.store import find_series, history_from_rows
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.changes import random_changes
from tests.support.data import simulated_sample
from tests.support.servers import eventually

HAR = {"type": "har"}
ASKED = (
    ("forecast", {}),
    ("forecast", {"horizons": [3], "level": 0.8}),
    ("forecast", {"horizons": [3], "level": 0.8, "next_return": -0.03}),
    ("risk", {}),
    ("risk", {"side": "short"}),
)


def from_the_rows(context, kind, options):
    query = (RiskQuery if kind == "risk" else ForecastQuery)(**options)
    with context.database.read() as connection:
        source = source_by_name(connection, find_series(connection, "X"), None, query)
        history = history_from_rows(connection, source.series, source.data_version)
    forecaster = source.forecaster(history, context.settings, query)
    return json.loads(answer(forecaster, query).model_dump_json())


@pytest.fixture
def computed(monkeypatch):
    """The options of each answer that the API has computed."""
    calls = []
    monkeypatch.setattr(reading, "answer", lambda f, o: calls.append(o) or answer(f, o))
    return calls


@on_both_databases
def test_after_any_changes_another_process_answers_as_the_rows_would(api, context, computed):
    other = Context(context.settings, context.database)
    with TestClient(create_app(other), base_url="http://127.0.0.1") as reader:
        for step, change in enumerate(random_changes(api, "X", seed=4, count=24)):
            if change in ("create", "again"):
                fit(api, "X", model=HAR)
            elif step % 6 == 0:
                ok(api.post("/v1/schedules/nightly/runs"), 202)
                work(context)
            for kind, options in ASKED:
                truth = from_the_rows(context, kind, options)
                assert ok(reader.get(f"/v1/series/X/{kind}", params=options)) == truth, change
                computed.clear()
                assert ok(reader.get(f"/v1/series/X/{kind}", params=options)) == truth, change
                assert computed == []


def test_a_books_answers_are_those_of_single_reads(api, context):
    for seed, name in enumerate("AB"):
        upload(api, name, simulated_sample(200, seed))
        fit(api, name, model=HAR)
    upload(api, "C", simulated_sample(200))
    ok(api.patch("/v1/series/B", json={"days_per_year": 260}))
    for options in ({}, {"horizons": 7}, {"known_at": now().isoformat()}):
        book = ok(api.get("/v1/forecasts", params={"series": "B,C,A,D", **options}))["items"]
        with TestClient(
            create_app(Context(context.settings, context.database)), base_url="http://127.0.0.1"
        ) as other:
            single = [ok(other.get(f"/v1/series/{name}/forecast", params=options)) for name in "BA"]
        assert book[::2] == single
        assert [item["error"]["status"] for item in book[1::2]] == [404, 404]


def test_a_cached_answer_turns_stale_as_the_days_pass(api, monkeypatch):
    sample = simulated_sample(200)
    upload(api, "X", sample)
    fit(api, "X", model=HAR)

    def is_stale(days):
        instant = dt.datetime.combine(sample.date(-1), dt.time(), dt.UTC) + dt.timedelta(days)
        monkeypatch.setattr(answers, "now", lambda: instant)
        notices = ok(api.get("/v1/series/X/forecast?horizons=3"))["notices"]
        return any(notice["code"] == "stale_data" for notice in notices)

    assert [is_stale(1), is_stale(10)] == [False, True]


def test_reads_that_compute_hold_up_neither_kept_answers_nor_quick_ones(api, monkeypatch):
    upload(api, "X", simulated_sample(200))
    fit(api, "X", model=HAR)
    ok(api.get("/v1/book"))
    stuck, released = [], threading.Event()

    def slow(forecaster, options):
        if options.level != 0.9:
            stuck.append(options)
            released.wait(120)
        return answer(forecaster, options)

    def ask(count, first):
        levels = [(first + index) / 100 for index in range(count)]
        return [pool.submit(api.get, f"/v1/series/X/forecast?level={level}") for level in levels]

    monkeypatch.setattr(reading, "answer", slow)
    with ThreadPoolExecutor(90) as pool:
        try:
            waiting = ask(4, 1)
            eventually(lambda: len(stuck) == 4)
            ok(api.get("/v1/series/X/forecast?horizons=2"))
            waiting += ask(44, 5)
            eventually(lambda: len(stuck) == 8)
            waiting += [pool.submit(api.get, f"/v1/forecasts?level=0.{n}") for n in range(50, 89)]
            for path in ("", "/forecast", "/forecast?horizons=2"):
                ok(api.get(f"/v1/series/X{path}"))
            for path in ("/v1/forecasts", "/v1/risk", "/v1/book"):
                ok(api.get(path))
                assert api.get(f"{path}?format=csv").status_code == 200
            assert not any(each.done() for each in waiting)
        finally:
            released.set()
    assert {each.result().status_code for each in waiting} == {200}


def test_a_series_that_fails_costs_its_lot_nothing(api, context, monkeypatch):
    for name in "AB":
        upload(api, name, simulated_sample(200))
        fit(api, name, model=HAR)
    bug = RuntimeError("only in A")

    def failing(forecaster, options):
        if forecaster.subject.series == "A":
            raise bug
        return answer(forecaster, options)

    monkeypatch.setattr(reading, "answer", failing)
    outcomes = reading.Question(context, ForecastQuery(horizons=[3])).computed(["A", "NONE", "B"])
    assert (outcomes["A"], outcomes["NONE"].status) == (bug, 404)
    assert json.loads(outcomes["B"]) == ok(api.get("/v1/series/B/forecast?horizons=3"))


@on_both_databases
def test_a_read_does_not_wait_for_a_lock_to_keep_its_answer(api, context):
    upload(api, "X", simulated_sample(200))
    fit(api, "X", model=HAR)
    ok(api.patch("/v1/series/X", json={"days_per_year": 260}))
    with ThreadPoolExecutor(1) as pool, context.database.write() as holder:
        holder.execute(ready_answers.delete())
        read = pool.submit(api.get, "/v1/series/X/forecast").result(timeout=50)
    assert ok(read) == from_the_rows(context, "forecast", {})
