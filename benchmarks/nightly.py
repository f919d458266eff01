"""A nightly run on Postgres, Redis and two Celery workers.

python -m benchmarks.nightly                  against release 0.1.0, from the repository's history
python -m benchmarks.nightly --series 10000   a book of that size against one of a tenth of it

The time runs from the request for the run to its last refit, on workers that have fitted before.
"""

import argparse
import datetime as dt
import io
import subprocess
import tarfile
import tempfile
from contextlib import ExitStack, chdir
from dataclasses import dataclass
from pathlib import Path

import httpx
import pandas as pd
import psutil
import sqlalchemy as sa

from benchmarks.book import build_book, simulated_histories
from benchmarks.measure import report
from service.core.database import Database, metadata
from service.core.settings import MEBIBYTE
from tests.support.api import ok
from tests.support.processes import Deployment, Process, finished
from tests.support.servers import Postgres, Redis, eventually

_RELEASE = "3defc08"
_ROOT = Path(__file__).parents[1]
_DAYS, _WORKERS, _WARM_UP_JOBS = 4000, 2, 8


@dataclass(frozen=True)
class Service:
    """One version of Volcast, running on servers of its own."""

    client: httpx.Client
    api: Process
    worker: Process
    processes: list[psutil.Process]  # the roots of all that works for it

    def night(self, count: int) -> tuple[float, float]:
        """The seconds a series: on the clock, and of all processors."""
        before = self._processor_seconds()
        run = finished(self.client, self.client.post("/v1/schedules/nightly/runs"), seconds=3600)
        if run["succeeded"] != count:
            raise SystemExit(f"Not every series was refitted: {run}")
        start, end = (dt.datetime.fromisoformat(run[key]) for key in ("due_at", "finished_at"))
        return (end - start).total_seconds() / count, (self._processor_seconds() - before) / count

    def fit(self, ids: list[str], body: dict[str, object]) -> None:
        for accepted in [self.client.post(f"/v1/series/{name}/fits", json=body) for name in ids]:
            assert finished(self.client, accepted, seconds=900)["status"] == "succeeded"

    def _processor_seconds(self) -> float:
        everyone = [each for root in self.processes for each in (root, *root.children(True))]
        return sum(sum(process.cpu_times()[:4]) for process in everyone)


def _start(stack: ExitStack, source: Path, postgres: Postgres, url: str) -> Service:
    redis = stack.enter_context(Redis())
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    volcast = stack.enter_context(Deployment(folder, database_url=url, broker_url=redis.url))
    with chdir(source):  # `python -m` looks here first
        assert volcast.run("migrate").returncode == 0
        worker = volcast.start("worker", "--concurrency", _WORKERS)
        api, client = volcast.listen("api")
        ok(client.put("/v1/schedules/nightly", json={"cron": "0 0 * * *", "enabled": False}))
        volcast.start("scheduler")
    eventually(lambda: client.get("/readyz").json()["schedulers"], 300)
    roots = [process.popen for process in volcast.processes]
    return Service(client, api, worker, [*roots, psutil.Process(postgres.process.pid)])


def against_the_release(count: int, models: list[str], nights: int) -> None:
    """Both versions get the same requests, and take turns. Each model's best night counts."""
    ids = [f"S{index:05}" for index in range(count)]
    with ExitStack() as stack:
        release = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=_ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        services = {}
        for label, source in (("release", release), ("now", _ROOT)):
            postgres = stack.enter_context(Postgres(durable=True))
            url = postgres.new_database()
            services[label] = _start(stack, source, postgres, url)
            _upload(services[label], ids, slice(_DAYS))
            _vacuum(url)
        days = iter(range(_DAYS, _DAYS + len(models) * nights))
        for model in models:
            times: dict[str, list[tuple[float, float]]] = {label: [] for label in services}
            for service in services.values():
                service.fit(ids, {"model": {"type": model}, "name": "served"})
            for _, day in zip(range(nights), days, strict=False):
                for label, service in services.items():
                    _upload(service, ids, slice(day, day + 1))
                    times[label].append(service.night(count))
            (then, then_busy), (now, now_busy) = (min(times[label]) for label in services)
            report(f"{model}, the release, ms a series", 1000 * then)
            report(f"{model}, now, ms a series", 1000 * now)
            report(f"{model}, over the release", now / then, at_most=0.5)
            report("  the same in processor time", now_busy / then_busy)


def _upload(service: Service, ids: list[str], days: slice) -> None:
    parts = [history[days] for history in simulated_histories(_DAYS)]
    tables = [pd.DataFrame({"date": part.dates, **part.columns}) for part in parts]
    table = pd.concat(tables[n % len(tables)].assign(series=name) for n, name in enumerate(ids))
    files = {"file": ("days.parquet", table.to_parquet(index=False))}
    ok(service.client.post("/v1/observations", files=files, timeout=900))


def _vacuum(url: str) -> None:
    database = Database(url)
    with database.read() as connection:
        connection.exec_driver_sql("VACUUM ANALYZE")
    database.close()


def at_scale(count: int) -> dict[str, float]:
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres(durable=True))
        url = postgres.new_database()
        book = build_book(url, count, _DAYS)
        stack.callback(book.database.close)
        service = _start(stack, _ROOT, postgres, url)
        service.fit(book.ids[:1] * _WARM_UP_JOBS, {"serve": False})
        book.add_day()
        before = _stored_bytes(book.database)
        seconds, _ = service.night(count)
        growth = _stored_bytes(book.database) - before
        # Every series' history and a computed answer then pass through the API.
        page = {"limit": 500, "horizons": 3}
        cursor = ok(service.client.get("/v1/forecasts", params=page))["next_cursor"]
        while cursor:
            answer = service.client.get("/v1/forecasts", params=page | {"cursor": cursor})
            cursor = ok(answer)["next_cursor"]
        workers = (child.memory_info().rss for child in service.worker.family()[1:])
        return {
            "ms a series": 1000 * seconds,
            "largest worker in MiB": max(workers) / MEBIBYTE,
            "API in MiB": service.api.popen.memory_info().rss / MEBIBYTE,
            "stored bytes a series": growth / count,
        }


def _stored_bytes(database: Database) -> int:
    """Living rows as stored, compressed or not. Vacuuming reuses the room of replaced ones."""
    total = 0
    with database.read() as connection:
        for name, table in metadata.tables.items():
            cells = (sa.func.coalesce(sa.func.pg_column_size(column), 0) for column in table.c)
            size = sa.select(sa.func.sum(sum(cells, sa.literal(0)))).select_from(table)
            total += 0 if name == "observations" else connection.scalar(size) or 0
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, help="measure how a night grows up to this size")
    parser.add_argument("--compared", type=int, default=250, help="series, against the release")
    parser.add_argument("--models", nargs="+", default=["thar", "ensemble"])
    parser.add_argument("--nights", type=int, default=2)
    options = parser.parse_args()
    if options.series is None:
        against_the_release(options.compared, options.models, options.nights)
        return
    few, many = options.series // 10, options.series
    small, large = at_scale(few), at_scale(many)
    for label in small:
        report(f"{few} series, {label}", small[label])
        report(f"{many} series, {label}", large[label])
        report("  large over small", large[label] / small[label], at_most=1.2)


if __name__ == "__main__":
    main()
