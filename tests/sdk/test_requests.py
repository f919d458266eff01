"""Retries, errors, addresses and keys, against scripted answers."""

import asyncio
import datetime as dt
import pickle
import random
import sys
import traceback
from email.utils import format_datetime

import httpx
import numpy as np
import pandas as pd
import pytest

import volcast_client as vc
from tests.support.sdk import URL, job, problem, refusal, script, scripted

KEY = "vk_not-a-real-key"
OK = {"status": "ok"}
NEVER_ACTED_ON = [httpx.ConnectError("no"), httpx.ConnectTimeout("no"), refusal(429), refusal(503)]
PERHAPS_ACTED_ON = [
    *(httpx.ReadTimeout("no"), httpx.ReadError("no"), httpx.RemoteProtocolError("no")),
    *(refusal(502), refusal(504)),
]


@pytest.mark.parametrize("failure", NEVER_ACTED_ON + PERHAPS_ACTED_ON)
def test_a_post_is_retried_under_one_key_and_the_next_gets_another(clock, failure):
    client, sent = scripted(failure, failure, job())
    assert client.submit_fit("SPX").id == "j1"
    client.submit_fit("SPX")
    client.submit_fit("SPX", idempotency_key="mine")
    keys = [request.headers["Idempotency-Key"] for request in sent]
    assert keys[0] == keys[1] == keys[2] != keys[3]
    assert keys[4] == "mine"
    assert {request.content for request in sent} == {b'{"model":{"type":"thar"}}'}


@pytest.mark.parametrize("failure", NEVER_ACTED_ON)
def test_a_delete_that_was_not_acted_on_is_retried(clock, failure):
    client, sent = scripted(failure, httpx.Response(204))
    client.delete_series("SPX")
    assert len(sent) == 2


@pytest.mark.parametrize("failure", PERHAPS_ACTED_ON)
def test_a_delete_whose_answer_was_lost_is_not(clock, failure):
    client, sent = scripted(failure, httpx.Response(204))
    with pytest.raises((vc.TransportError, vc.ServerError)):
        client.delete_series("SPX")
    assert len(sent) == 1


def test_a_retried_upload_sends_a_stream_whole_again(clock, tmp_path):
    (tmp_path / "a.csv").write_bytes(b"date,close\n")
    client, sent = scripted(refusal(503), refusal(422))
    with (tmp_path / "a.csv").open("rb") as file, pytest.raises(vc.InvalidInputError):
        client.upload("SPX", file)
    assert [request.content for request in sent] == [b"date,close\n"] * 2


def test_pauses_double_with_jitter_and_end(clock):
    state = random.getstate()
    client, sent = scripted(httpx.ConnectError("refused"), retries=6)
    for _ in range(2):
        with pytest.raises(vc.TransportError, match=f"GET {URL}/healthz .*refused"):
            client.health()
    assert len(sent) == 14
    for pause, most in zip(clock.sleeps, [0.5, 1, 2, 4, 8, 8] * 2, strict=True):
        assert most / 2 <= pause <= most
    assert len(set(clock.sleeps)) == 12
    assert random.getstate() == state


def test_retry_after_is_honoured_as_seconds_or_as_a_date(clock):
    later = format_datetime(dt.datetime.now(dt.UTC) + dt.timedelta(seconds=50), usegmt=True)
    client, _ = scripted(refusal(429, 10), refusal(503, later), refusal(503, "soon"), OK)
    assert client.health().status == "ok"
    assert 10 < clock.sleeps[0] <= 10.5
    assert 30 < clock.sleeps[1] <= 51
    assert clock.sleeps[2] <= 2


def test_a_retry_after_beyond_reason_or_the_deadline_is_left_to_the_caller(clock):
    with pytest.raises(vc.QueueFullError) as raised:
        scripted(refusal(429, 3600))[0].submit_fit("SPX")
    assert raised.value.retry_after == 3600
    with pytest.raises(vc.QueueFullError):
        scripted(refusal(429, 10))[0].fit("SPX", timeout=5)
    assert clock.sleeps == []


def test_the_async_client_retries_too(monkeypatch):
    monkeypatch.setattr("volcast_client._retries._FIRST_PAUSE", 0.001)
    transport, sent = script(httpx.ReadError("no"), refusal(503), job())

    async def submit():
        async with vc.AsyncClient(URL, transport=transport) as client:
            return await client.submit_fit("SPX")

    assert asyncio.run(submit()).id == "j1"
    assert len(sent) == 3
    assert len({request.headers["Idempotency-Key"] for request in sent}) == 1


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        *((400, vc.ProblemError), (401, vc.UnauthorizedError), (403, vc.ForbiddenError)),
        *((404, vc.NotFoundError), (409, vc.ConflictError), (413, vc.TooLargeError)),
        *((422, vc.InvalidInputError), (500, vc.ServerError)),
    ],
)
def test_a_problem_is_raised_at_once_by_its_type_and_pickles(status, kind):
    faults = [{"row": 3, "column": "close", "message": "not a number"}]
    client, sent = scripted(httpx.Response(status, json=problem(status) | {"errors": faults}))
    with pytest.raises(kind) as raised:
        client.health()
    error = pickle.loads(pickle.dumps(raised.value))
    assert (type(error), error.type, error.errors[0].row, len(sent)) == (kind, "urn:test", 3, 1)
    assert str(error) == f"{status} Trouble: Not now.\n  row 3, close: not a number"


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        (httpx.Response(502, text="<h1>Bad\n gateway</h1>"), vc.ServerError, "Bad gateway"),
        (httpx.Response(404, json=["gone"]), vc.NotFoundError, "gone"),
        (httpx.Response(308, headers={"Location": "/v2"}), vc.ProblemError, "behind /v2"),
        (httpx.Response(200, text="<html>Log in"), vc.TransportError, "Check the URL"),
        ({"other": 1}, vc.TransportError, "Check the URL"),
    ],
)
@pytest.mark.parametrize("call", ["health", "list_series"])
def test_answers_that_are_not_the_services_own(answer, kind, words, call):
    with pytest.raises(kind, match=words):
        getattr(scripted(answer, retries=0)[0], call)()


def test_the_key_is_in_no_repr_error_or_log(clock, caplog):
    def echo(request):
        return httpx.Response(502, text=f"Upstream failed for {dict(request.headers)}")

    client, sent = scripted(echo, api_key=KEY + "\n", retries=1)
    texts = [repr(client), repr(vc.AsyncClient(f"http://me:{KEY}@127.0.0.1", KEY))]
    for fail in (client.health, lambda: vc.Client(KEY), lambda: vc.Client(URL, f"{KEY}\nx")):
        with pytest.raises((vc.ServerError, ValueError)) as raised:
            fail()
        texts += [repr(raised.value), *traceback.format_exception(raised.value)]
    assert sent[0].headers["Authorization"] == f"Bearer {KEY}"
    assert "Bearer [key]" in caplog.text
    assert KEY not in "".join([*texts, caplog.text])


def test_names_are_quoted_below_the_urls_prefix():
    client, sent = scripted(httpx.Response(204), url=f"{URL}/risk/volcast/")
    client.retire("^GSPC", "a?b#c%")
    assert sent[0].url.raw_path == b"/risk/volcast/v1/series/%5EGSPC/models/a%3Fb%23c%25"


@pytest.mark.parametrize("name", ["..", ".", "", "a/b", None])
def test_a_name_that_would_reach_another_route_is_never_sent(name):
    client, sent = scripted(httpx.Response(204))
    with pytest.raises(ValueError, match="is no id or name"):
        client.retire("SPX", name)
    assert sent == []


def test_options_take_the_values_of_numpy_and_pandas():
    client, sent = scripted(refusal(404))
    late = pd.Timestamp("2024-03-08 23:30", tz="America/New_York")
    with pytest.raises(vc.NotFoundError):
        client.risk(
            "SPX", horizons=np.array([1, 5]), levels=np.float64(0.99), as_of=late, known_at=late
        )
    with pytest.raises(vc.NotFoundError):
        client.fit("SPX", start=np.datetime64("2020-01-02", "ns"), end=late, window=np.int64(9))
    assert dict(sent[0].url.params) == {
        "horizons": "1,5",
        "levels": "0.99",
        "as_of": "2024-03-08",
        "known_at": "2024-03-08T23:30:00-05:00",
    }
    assert sent[1].content.endswith(b'"start":"2020-01-02","end":"2024-03-08","window":9}')


def test_a_newer_servers_fields_and_values_are_tolerated():
    newer = job("paused", priority=3, error=problem(500) | {"instance": "x"})
    found = scripted(newer)[0].get_job("j1")
    assert (found.status, found.error.status) == ("paused", 500)
    assert found.created_at == dt.datetime(2024, 1, 2, 3, 4, 5, tzinfo=dt.UTC)


def test_a_long_book_is_asked_for_in_parts():
    def unserved(request):
        ids = request.url.params["series"].split(",")
        return {"items": [{"series": s, "error": problem(404)} for s in ids], "next_cursor": None}

    client, sent = scripted(unserved)
    ids = [f"^S{n}=X" for n in range(2500)]
    assert [item.series for item in client.forecasts(ids + ids[:5])] == ids
    assert max(len(str(request.url)) for request in sent) < 8000


def test_to_pandas_without_pandas_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        vc.results.Table().to_pandas()
