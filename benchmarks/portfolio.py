"""A portfolio's first risk read over HTTP on Postgres, against pandas' covariance in memory.

python -m benchmarks.portfolio [--positions 500 1000 2000]

Each series has 4,000 days, of which 1% are missing. Each read is the first of a new API process
that has answered for three other series, so that its kernels are loaded and it has nothing cached.
"""

import argparse
import statistics
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil

from benchmarks.measure import report, seconds
from service.core.database import Database, now
from service.core.migrate import migrate
from service.core.settings import MEBIBYTE
from service.intake.batch import Batch
from service.series.uploads.ingest import ingest_uploads
from service.series.uploads.merging import Upload
from tests.support.panels import returns_of
from tests.support.processes import Deployment
from tests.support.servers import Postgres, Redis

_DAYS, _MISSING, _OTHERS, _REPEATS = 4000, 0.01, 3, 5


def simulated_returns(count: int) -> pd.DataFrame:
    returns = returns_of(count, _DAYS, tails=6).T
    returns[np.random.default_rng(1).random(returns.shape) < _MISSING] = np.nan
    dates = np.busday_offset(now().date(), np.arange(1 - _DAYS, 1), roll="backward")
    return pd.DataFrame(returns, dates, [f"S{index:04}" for index in range(count)])


def store(url: str, frame: pd.DataFrame) -> None:
    database, uploads = Database(url), {}
    migrate(database)
    for name in frame:
        own = frame[name].dropna()
        dates, rows = own.index.to_numpy("datetime64[D]"), np.arange(len(own)) + 1
        uploads[name] = Upload(Batch(dates, rows, {"log_return": own.to_numpy(copy=True)}))
    ingest_uploads(database, uploads, False, _DAYS)
    with database.read() as connection:
        connection.exec_driver_sql("VACUUM ANALYZE")  # or it would run in mid-measurement
    database.close()


def put(client: httpx.Client, portfolio: str, names: pd.Index) -> None:
    values = np.random.default_rng(2).normal(5e5, 1e6, len(names)).tolist()
    positions = [{"series": s, "value": v} for s, v in zip(names, values, strict=True)]
    client.put(f"/v1/portfolios/{portfolio}", json={"positions": positions}).raise_for_status()


@contextmanager
def new_api(
    deploy: Callable[[], Deployment], names: pd.Index, count: int
) -> Iterator[tuple[psutil.Process, Callable[[], object]]]:
    """Its process, and the read of a portfolio of `count` positions that it has not seen."""
    with deploy() as volcast:
        server, client = volcast.listen("api")
        put(client, "other", names[-_OTHERS:])
        put(client, "desk", names[:count])
        client.get("/v1/portfolios/other/risk", timeout=300).raise_for_status()
        yield server.family()[0], lambda: client.get("/v1/portfolios/desk/risk").raise_for_status()


def first_read(deploy: Callable[[], Deployment], names: pd.Index, count: int) -> float:
    with new_api(deploy, names, count) as (_, read):
        return seconds(read)


def added_memory(deploy: Callable[[], Deployment], names: pd.Index, count: int) -> float:
    """In MiB, from a read of its own, since the watching takes a core from Postgres."""
    with new_api(deploy, names, count) as (process, read), ThreadPoolExecutor(1) as watcher:
        done = threading.Event()
        before, peak = process.memory_info().rss, watcher.submit(_largest_size, process, done)
        try:
            read()
        finally:
            done.set()
        return (peak.result() - before) / MEBIBYTE


def _largest_size(process: psutil.Process, done: threading.Event) -> int:
    largest = 0
    while not done.wait(0.005):
        largest = max(largest, process.memory_info().rss)
    return largest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=int, nargs="+", default=[500, 1000, 2000])
    first, *larger = parser.parse_args().positions
    frame = simulated_returns(max([first, *larger]) + _OTHERS)
    with tempfile.TemporaryDirectory() as scratch, Postgres() as postgres, Redis() as redis:
        url = postgres.new_database()
        deploy = partial(Deployment, Path(scratch), database_url=url, broker_url=redis.url)
        store(url, frame)
        some = frame.iloc[:, :first].copy()
        names = frame.columns
        runs = [(first_read(deploy, names, first), seconds(some.cov)) for _ in range(_REPEATS)]
        ours, theirs = map(statistics.median, zip(*runs, strict=True))
        report(f"DataFrame.cov of {first} series, seconds", theirs)
        report(f"first risk read of {first} positions, seconds", ours)
        report("  times as fast", theirs / ours, at_least=5)
        report("  added memory, MiB", added_memory(deploy, names, first))
        for count in larger:
            report(
                f"first risk read of {count} positions, seconds", first_read(deploy, names, count)
            )
            report("  added memory, MiB", added_memory(deploy, names, count))


if __name__ == "__main__":
    main()
