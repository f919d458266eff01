"""Forecast reads under load: wrk on loopback, one API process on Postgres, with a key."""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import sqlalchemy as sa
from fastapi import FastAPI

from benchmarks.book import Book, build_book
from benchmarks.measure import report, seconds
from service.series.tables import series
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment, Process, finished
from tests.support.servers import Postgres, Redis, eventually, free_port

_SECONDS_OF = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0}


def bare_app() -> FastAPI:
    """The baseline: no key, no log and no transaction; one row by its index."""
    url = sa.make_url(os.environ["VOLCAST_DATABASE_URL"]).set(drivername="postgresql+psycopg")
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", pool_size=10, max_overflow=5)
    query = sa.select(series.c.id, series.c.data_version).where(series.c.id == sa.bindparam("id"))
    app = FastAPI()

    @app.get("/{series_id}")
    def read(series_id: str) -> dict[str, object]:
        with engine.connect() as connection:
            return connection.execute(query, {"id": series_id}).one()._asdict()

    return app


@dataclass(frozen=True)
class Load:
    per_second: float
    p99_seconds: float
    errors: int


def wrk(url: str, key: str, connections: int, duration: int, *options: str) -> Load:
    command = ["wrk", "-t1", f"-c{connections}", f"-d{duration}s", "--latency", "--timeout=60s"]
    command += ["-H", f"Authorization: Bearer {key}", *options, url]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    ((p99, unit),) = re.findall(r"^\s+99%\s+([\d.]+)(\w+)", output, re.MULTILINE)
    failures = re.findall(r"(?:connect|read|write|timeout|3xx responses:) (\d+)", output)
    (rate,) = re.findall(r"Requests/sec:\s+([\d.]+)", output)
    return Load(float(rate), float(p99) * _SECONDS_OF[unit], sum(map(int, failures)))


def _in_turn(volcast: Deployment, book: Book, path: str) -> tuple[str, str]:
    """wrk's options for asking one series after another."""
    script = volcast.folder / "in_turn.lua"
    script.write_text(
        "local n = 0\nrequest = function()\n  n = n + 1\n"
        f'  return wrk.format(nil, string.format("{path}", n % {len(book.ids)}))\nend\n'
    )
    return "-s", str(script)


def start_bare(volcast: Deployment, client: httpx.Client, book: Book) -> str:
    port = free_port()
    uvicorn = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.serving:bare_app"]
    bare = Process([*uvicorn, f"--port={port}", "--no-access-log"], volcast.folder, volcast.env)
    volcast.callback(bare.kill)
    address = f"http://127.0.0.1:{port}"
    eventually(lambda: client.get(f"{address}/{book.ids[0]}"), ignoring=httpx.TransportError)
    return address


def single_reads(
    volcast: Deployment, client: httpx.Client, book: Book, key: str, bare: str
) -> None:
    cases = {"4,000 days, thar": book.ids[0]}
    for label, name, days, model in (
        ("300 days, thar", "SHORT", 300, "thar"),
        ("20,000 days, thar", "LONG", 20_000, "thar"),
        ("4,000 days, ms_amem", "MARKOV", 4000, "ms_amem"),
    ):
        upload(client, name, simulated_sample(days))
        finished(client, client.post(f"/v1/series/{name}/fits", json={"model": {"type": model}}))
        cases[label] = name
    urls = {"bare": f"{bare}/{book.ids[0]}"}
    urls |= {label: f"{client.base_url}/v1/series/{name}/forecast" for label, name in cases.items()}
    # Reads that wait together share a query, which flatters the cases of one series.
    cases["each series in turn"] = ""
    scripted = {"each series in turn": _in_turn(volcast, book, "/v1/series/S%05d/forecast")}
    urls |= dict.fromkeys(scripted, str(client.base_url))
    rounds = [
        {label: wrk(url, key, 16, 3, *scripted.get(label, ())) for label, url in urls.items()}
        for _ in range(3)
    ]
    assert not any(load.errors for loads in rounds for load in loads.values())
    rates = {label: statistics.median(r[label].per_second for r in rounds) for label in urls}
    report("bare route, requests a second", rates["bare"])
    for label in cases:
        report(
            f"forecast of {label}, over the bare route", rates[label] / rates["bare"], at_least=0.5
        )
    for name in list(cases.values())[1:-1]:
        client.delete(f"/v1/series/{name}").raise_for_status()


def nightly_load(
    volcast: Deployment, client: httpx.Client, book: Book, key: str, bare: str, duration: int
) -> None:
    """Nights in turn for each route. Every series has a new day, so its first read computes."""

    def during_a_night(label: str, address: str, path: str) -> Load:
        book.add_day()
        run = client.post("/v1/schedules/nightly/runs")
        load = wrk(address, key, 200, duration, *_in_turn(volcast, book, path))
        pending = ok(client.get(run.headers["Location"]))["pending"]
        report(f"{label}: 200 connections in a nightly run, errors", load.errors, at_most=0)
        report("  requests a second", load.per_second)
        report("  p99, seconds", load.p99_seconds)
        report("  refits still pending at its end", pending, at_least=1)
        assert finished(client, run, 900)["succeeded"] == len(book.ids)
        return load

    ratios = []
    for _ in range(3):
        baseline = during_a_night("bare route", bare, "/S%05d")
        ours = during_a_night("forecasts", str(client.base_url), "/v1/series/S%05d/forecast")
        ratios.append(ours.p99_seconds / baseline.p99_seconds)
    report("p99 over the bare route's, the median of three", statistics.median(ratios), at_most=3)


def whole_book(client: httpx.Client, book: Book, key: str) -> None:
    def read() -> None:
        client.get("/v1/forecasts?limit=10000").raise_for_status()

    items = ok(client.get("/v1/forecasts?limit=10000"))["items"]
    assert sum("horizons" in item for item in items) == len(book.ids)
    together = statistics.median(seconds(read) for _ in range(9))
    single = wrk(f"{client.base_url}/v1/series/{book.ids[0]}/forecast", key, 1, 3)
    report("the whole book in one request, seconds", together)
    report("  over single reads", together * single.per_second / len(book.ids), at_most=0.1)


def start_up(folder: Path) -> None:
    def until_ready() -> float:
        with Deployment(folder) as volcast:
            started = time.perf_counter()
            volcast.listen("serve", "--data-dir", folder / "data")[1].get(
                "/readyz"
            ).raise_for_status()
            return time.perf_counter() - started

    report(
        "volcast serve until ready, seconds",
        statistics.median(until_ready() for _ in range(3)),
        at_most=3,
    )
    with Deployment(folder) as volcast:
        report("volcast --help, seconds", seconds(lambda: volcast.run("--help"), 3), at_most=0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=20, help="of load during the nightly run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        with Postgres(durable=True) as postgres, Redis() as redis:
            url = postgres.new_database()
            book = build_book(url, arguments.series)
            with Deployment(Path(scratch), database_url=url, broker_url=redis.url) as volcast:
                key = volcast.run("keys", "create", "--name=load", "--scope=admin").stdout.strip()
                volcast.start("worker", "--concurrency", 2)
                volcast.start("scheduler")
                _, client = volcast.listen("api")
                client.headers["Authorization"] = f"Bearer {key}"
                bare = start_bare(volcast, client, book)
                single_reads(volcast, client, book, key, bare)
                nightly_load(volcast, client, book, key, bare, arguments.seconds)
                whole_book(client, book, key)
        start_up(Path(scratch))


if __name__ == "__main__":
    main()
