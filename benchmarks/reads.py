"""Reads that nothing has kept: a first answer with options of its own, and many histories.

python -m benchmarks.reads [--series 500] [--model thar]

Each series has 4,000 days and is asked once, over HTTP on loopback, in turn with reads of its row.
"""

import argparse
import http.client
import statistics
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

import psycopg

from benchmarks.book import Book, build_book
from benchmarks.measure import report, seconds
from service.core.cache import Cache
from service.series.samples import load_samples
from service.series.store import find_many
from tests.support.processes import Deployment
from tests.support.servers import Postgres, Redis

_ASKED = {"forecast": "horizons=3,15&level=0.8", "risk": "horizons=1,5&levels=0.95,0.995"}
_READS, _WARM_UP, _NIGHTS = 100, 20, 3
_SAME_BYTES = """
SELECT packed_days.arrays, packed_changes.arrays
FROM packed_days JOIN packed_changes USING (series_key)
"""


def first_reads(label: str, port: int, book: Book, target: float) -> None:
    # The plainest client, whose own time flatters the ratio least.
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as client:

        def get(path: str) -> None:
            client.request("GET", path)
            response = client.getresponse()
            body = response.read()
            assert response.status == 200, body

        for index, (kind, options) in enumerate(_ASKED.items()):
            times = []
            for name in book.ids[index :: len(_ASKED)][:_READS]:
                row, answer = f"/v1/series/{name}", f"/v1/series/{name}/{kind}?{options}"
                times.append([seconds(partial(get, path)) for path in (row, row, answer, answer)])
            _, plain, first, again = map(statistics.median, zip(*times[_WARM_UP:], strict=True))
            report(f"{label}, a series' row, ms", 1000 * plain)
            report(f"{label}, first {kind}, in reads of the row", first / plain, at_most=target)
            report("  the same again", again / plain)


def many_histories(url: str, book: Book) -> None:
    def load(cache: Cache | None = None) -> None:
        with book.database.read() as connection:
            series = find_many(connection, book.ids).values()
            assert len(load_samples(connection, series, cache=cache)) == len(book.ids)

    with psycopg.connect(url, autocommit=True) as bare:
        works = (lambda: bare.execute(_SAME_BYTES, binary=True).fetchall(), load)
        rounds = [[seconds(work) for work in works] for _ in range(9)]
    query, ours = map(statistics.median, zip(*rounds, strict=True))
    report(f"loading {len(book.ids)} histories, seconds", ours)
    report("  over one binary query for the same bytes", ours / query, at_most=3)
    report("  the same from the cache", seconds(partial(load, Cache()), 5) / query)


def _grown(url: str, count: int, model: str) -> Book:
    book = build_book(url, count, model=model)
    for _ in range(_NIGHTS):
        book.add_day()
    return book


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--model", default="thar")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with Postgres(durable=True) as postgres, Redis() as redis:
            url = postgres.new_database()
            book = _grown(url, options.series, options.model)
            with Deployment(folder, database_url=url, broker_url=redis.url) as volcast:
                first_reads("Postgres", volcast.listen("api")[1].base_url.port, book, 4)
            many_histories(url, book)
            book.database.close()
        count = min(options.series, len(_ASKED) * _READS)
        book = _grown(f"sqlite:///{folder}/volcast.db", count, options.model)
        with Deployment(folder) as volcast:
            _, client = volcast.listen("serve", "--data-dir", folder, "--workers", 1)
            first_reads("SQLite", client.base_url.port, book, 6)
        book.database.close()


if __name__ == "__main__":
    main()
