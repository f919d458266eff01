"""The book against the list of forecasts, after a day's upload and its nightly run.

python -m benchmarks.morning [--series 2000]
"""

import argparse
import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.book import build_book
from benchmarks.measure import report, seconds
from tests.support.processes import Deployment
from tests.support.servers import Postgres, Redis, eventually

_PATHS = ("/v1/forecasts?", "/v1/book?", "/v1/book?order=attention&")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=2000)
    count = parser.parse_args().series
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres, Redis() as redis:
        url = postgres.new_database()
        book = build_book(url, count, days=500)  # A kept row costs the same for any history.
        with Deployment(Path(folder), database_url=url, broker_url=redis.url) as volcast:
            _, client = volcast.listen("api")
            volcast.start("worker", "--concurrency", 2)

            def read(path: str) -> None:
                client.get(f"{path}limit=10000", timeout=300).raise_for_status()

            for _ in range(2):  # The second night's figures have the first's to compare with.
                book.add_day()
                run = client.post("/v1/schedules/nightly/runs", timeout=300).headers["Location"]
                eventually(lambda run=run: client.get(run).json()["status"] == "succeeded", 900)
            first = [seconds(partial(read, path)) for path in _PATHS]
            rounds = [[seconds(partial(read, path)) for path in _PATHS] for _ in range(15)]
        book.database.close()
    forecasts, by_id, by_attention = map(statistics.median, zip(*rounds, strict=True))
    report(f"{count} forecasts, ms", 1000 * forecasts)
    report("the book, over the forecasts", by_id / forecasts, at_most=2)
    report("  in the order of attention", by_attention / forecasts, at_most=2)
    report("  its first read after the night, seconds", first[1])


if __name__ == "__main__":
    main()
