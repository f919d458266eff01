"""A nightly run on Postgres, Redis and two Celery workers, for a small and a large book.

python -m benchmarks.nightly [--series 200 2000] [--days 4000]

The time runs from the request for the run to its last refit, on workers that have fitted before.
"""

import argparse
import datetime as dt
import tempfile
from dataclasses import dataclass
from pathlib import Path

import httpx
import sqlalchemy as sa

from benchmarks.book import build_book
from benchmarks.measure import report
from service.core.database import Database, metadata
from service.core.settings import MEBIBYTE
from tests.support.processes import Deployment, Process, finished
from tests.support.servers import Postgres, Redis, eventually

_WORKERS = 2
_WARM_UP_JOBS = 8
_FULL_SIZE = (2000, 4000)


@dataclass(frozen=True)
class Night:
    seconds: float
    worker_bytes: int
    growth: dict[str, float]  # bytes a series, by table


def measure_night(count: int, days: int) -> Night:
    with Postgres(durable=True) as postgres, Redis() as redis, tempfile.TemporaryDirectory() as tmp:
        url = postgres.new_database()
        book = build_book(url, count, days)
        with Deployment(Path(tmp), database_url=url, broker_url=redis.url) as volcast:
            volcast.callback(book.database.close)
            worker = volcast.start("worker", "--concurrency", _WORKERS)
            _, client = volcast.listen("api")
            client.put("/v1/schedules/nightly", json={"cron": "0 0 * * *", "enabled": False})
            volcast.start("scheduler")
            _warm_up(client, book.ids[0])
            before = _stored_bytes(book.database)
            book.add_day()
            run = finished(client, client.post("/v1/schedules/nightly/runs"), seconds=1800)
            if run["succeeded"] != count:
                raise SystemExit(f"Not every series was refitted: {run}")
            start, end = (dt.datetime.fromisoformat(run[key]) for key in ("due_at", "finished_at"))
            after = _stored_bytes(book.database)
            growth = {table: (after[table] - before[table]) / count for table in after}
            return Night((end - start).total_seconds(), _largest_child(worker), growth)


def _warm_up(client: httpx.Client, series_id: str) -> None:
    eventually(lambda: client.get("/readyz").json()["schedulers"])
    address = f"/v1/series/{series_id}/fits"
    for accepted in [client.post(address, json={"serve": False}) for _ in range(_WARM_UP_JOBS)]:
        finished(client, accepted)


def _largest_child(worker: Process) -> int:
    return max(child.memory_info().rss for child in worker.family()[1:])


def _stored_bytes(database: Database) -> dict[str, int]:
    """Living rows as stored, compressed or not. Vacuuming reuses the room of replaced ones."""
    sizes = {}
    with database.read() as connection:
        for name, table in metadata.tables.items():
            cells = (sa.func.coalesce(sa.func.pg_column_size(column), 0) for column in table.c)
            total = sa.select(sa.func.sum(sum(cells, sa.literal(0)))).select_from(table)
            sizes[name] = connection.scalar(total) or 0
    return sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs=2, default=(200, _FULL_SIZE[0]))
    parser.add_argument("--days", type=int, default=_FULL_SIZE[1])
    options = parser.parse_args()
    nights = []
    for count in options.series:
        nights.append(night := measure_night(count, options.days))
        label = f"{count} series of {options.days} days"
        target = 180 if (count, options.days) == _FULL_SIZE else None
        report(f"{label}, seconds", night.seconds, at_most=target)
        report(f"{label}, ms a series", 1000 * night.seconds / count)
        report(f"{label}, largest worker in MiB", night.worker_bytes / MEBIBYTE)
    (small, large), (few, many) = nights, options.series
    slowdown = (large.seconds / many) / (small.seconds / few)
    report("time a series, large book over small", slowdown, at_most=1.2)
    report("worker memory, large over small", large.worker_bytes / small.worker_bytes, at_most=1.1)
    report("growth a series a night, bytes of values", sum(large.growth.values()))
    for table, size in sorted(large.growth.items(), key=lambda item: -item[1]):
        if abs(size) >= 10:
            report(f"  {table}", size)


if __name__ == "__main__":
    main()
