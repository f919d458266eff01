"""Uploads take turns, so that their memory is bounded and forecasts are still served."""

import asyncio
import errno
import gzip
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import islice

import httpx
import pytest

from service.intake import daily
from service.series.uploads import receiving
from tests.support.api import fit, ok, upload
from tests.support.data import simulated_sample
from tests.support.servers import eventually

SMALL = b"date,close\n2024-01-08,100\n2024-01-09,101\n"
LARGE = SMALL + b"\n" * 1000


class Reader:
    """Holds each upload in the middle of its reading, until `go` is set."""

    def __init__(self, read):
        self._read, self.reading, self.most, self.go = read, [], 0, threading.Event()

    def __call__(self, *arguments):
        self.reading.append(None)
        self.most = max(self.most, len(self.reading))
        assert self.go.wait(60)
        self.reading.pop()
        return self._read(*arguments)


@pytest.fixture
def reader(monkeypatch):
    monkeypatch.setattr(receiving, "_LARGE_BYTES", 1000)
    monkeypatch.setattr(daily, "read_daily", reader := Reader(daily.read_daily))
    return reader


@pytest.fixture
def send(api, reader):
    """Starts uploads of one file, each to a series of its own."""

    def send(name, count, **body):
        paths = (f"/v1/series/{name}{number}/observations" for number in range(count))
        return [threads.submit(api.post, path, **body) for path in paths]

    with ThreadPoolExecutor(64) as threads:
        yield send
        reader.go.set()


def test_large_uploads_wait_or_are_refused_and_all_else_is_served(api, reader, send):
    reader.go.set()
    upload(api, "X", simulated_sample(300))
    fit(api, "X")
    reader.go.clear()

    large = send("L", 10, content=LARGE)
    for refused in islice(as_completed(large, 60), 2):
        assert ok(refused.result(), 503)["type"] == "urn:volcast:problem:busy"
        assert refused.result().headers["Retry-After"] == "10"
    small = send("S", 45, content=SMALL)  # more than the server has threads
    eventually(lambda: len(reader.reading) == 1 + 4)
    ok(api.get("/v1/series/X/forecast"))

    reader.go.set()
    assert sorted(one.result().status_code for one in large) == [200] * 8 + [503] * 2
    assert {one.result().status_code for one in small} == {200}
    assert reader.most == 1 + 4
    assert len(ok(api.get("/v1/series"))["items"]) == 1 + 8 + 45


@pytest.mark.parametrize(
    "body",
    [{"content": LARGE}, {"content": gzip.compress(LARGE)}, {"files": {"f": gzip.compress(LARGE)}}],
    ids=["plain", "packed", "packed in a form"],
)
def test_a_wait_ends_in_503_and_no_turn_is_lost(api, reader, send, monkeypatch, body):
    monkeypatch.setattr(receiving, "_PATIENCE_SECONDS", 0.05)
    (first,) = send("A", 1, content=b"no table" * 1000)
    eventually(lambda: reader.reading)
    ok(api.post("/v1/series/B/observations", **body), 503)
    reader.go.set()
    ok(first.result(), 422)
    for _ in range(10):
        ok(api.post("/v1/series/B/observations", **body))


def test_a_silent_sender_loses_its_place_and_a_slow_one_does_not(api, monkeypatch):
    monkeypatch.setattr(receiving, "_PATIENCE_SECONDS", 2)

    async def post(series, pause):
        async def lines():
            for line in (SMALL + b"\n" * 4).splitlines(keepends=True):
                yield line
                await asyncio.sleep(pause)

        transport = httpx.ASGITransport(api.app)
        async with httpx.AsyncClient(transport=transport, base_url=api.base_url) as client:
            return await client.post(f"/v1/series/{series}/observations", content=lines())

    async def both():
        return await asyncio.gather(post("SILENT", 600), post("SLOW", 0.4))

    silent, slow = asyncio.run(both())
    assert "cut off" in ok(silent, 422)["detail"]
    assert ok(slow)["inserted"] == 2


def test_a_full_temporary_folder_is_named(api, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    refusal = ok(api.post("/v1/series/X/observations", content=SMALL + b"\n" * 2**21), 503)
    assert "temporary folder (No space left on device)" in refusal["detail"]
