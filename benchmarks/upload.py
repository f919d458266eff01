"""Uploads over HTTP, against `pandas.read_csv` with date parsing and a bare bulk insert.

The baseline inserts what the service stores, one row a day, into a table with only a primary key.
A book's nightly upload is compared with the same upload into short histories. A wide table is
compared with reading it, stacking it and inserting that; `--wide` runs this part alone.
"""

import io
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
import pandas as pd
import psycopg
import pyarrow as pa
import sqlalchemy as sa
import structlog
from fastapi.testclient import TestClient
from pyarrow import csv

from benchmarks.book import build_book
from benchmarks.measure import report, seconds
from service.app import create_app
from service.core.context import Context
from service.core.database import Database, new_id, now
from service.core.migrate import migrate
from service.core.settings import Settings
from service.series.store import find_series, load_sample
from tests.support.servers import Postgres

TICKS = 1_000_000
TICKS_A_DAY = 10_000
DAILY_ROWS = 250_000
SERIES = 2000
LONG_HISTORY = 4000
NEW_YORK = "intraday?timezone=America/New_York&session=09:30-16:00"
WIDE_SERIES = (500, 2000)
REPEATS = 3


def as_csv(**columns: np.ndarray) -> bytes:
    file = io.BytesIO()
    csv.write_csv(pa.table(columns), file)
    return file.getvalue()


def tick_file(count: int) -> bytes:
    rng = np.random.default_rng(0)
    days = np.busday_offset("2015-01-05", np.arange(count // TICKS_A_DAY))
    clock = np.sort(rng.integers(34_200_000, 57_600_000, (len(days), TICKS_A_DAY)))
    stamps = days[:, None] + clock.astype("timedelta64[ms]")
    prices = 100 * np.exp(rng.normal(0, 1e-4, count).cumsum() + rng.normal(0, 5e-5, count))
    return as_csv(timestamp=stamps.ravel(), price=prices.round(4))


def daily_values(count: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    variances = 1e-4 * rng.lognormal(0, 0.7, count)
    return {"log_return": rng.normal(0, np.sqrt(variances)), "realized_variance": variances}


def daily_file(count: int) -> bytes:
    return as_csv(date=np.datetime64("1200-01-01") + np.arange(count), **daily_values(count))


def book_file(ids: list[str], dates: np.ndarray) -> bytes:
    rows = {"series": np.repeat(ids, len(dates)), "date": np.tile(dates, len(ids))}
    return as_csv(**rows, **daily_values(len(ids) * len(dates)))


def wide_file(prefix: str, count: int) -> bytes:
    """Closes to four decimals. Every tenth series starts late, and every twentieth ends early."""
    rng = np.random.default_rng(0)
    closes = 100 * np.exp(rng.normal(0, 0.015, (count, LONG_HISTORY)).cumsum(axis=1))
    closes[::10, :500] = closes[5::20, -500:] = np.nan
    columns = {f"{prefix}{n}": pa.array(c.round(4), from_pandas=True) for n, c in enumerate(closes)}
    dates = np.busday_offset(now().date(), np.arange(-LONG_HISTORY, 0), roll="backward")
    return as_csv(date=dates, **columns)


def bare_insert(url: str, table: pd.DataFrame) -> None:
    name = f"bare_{new_id()}"
    keys = [column for column in table if column in ("series", "date")]
    numbers = ", ".join(f"value{n} float8" for n in range(len(table.columns) - len(keys)))
    columns = "series text, " * ("series" in keys) + f"date date, {numbers}"
    create = f"CREATE TABLE {name} ({columns}, PRIMARY KEY ({', '.join(keys)}))"
    cells = {column: table[column].to_numpy() for column in table}
    places, days = pd.factorize(cells["date"])  # A book repeats its dates: spell each once.
    cells["date"] = days.astype("datetime64[D]").astype(str).astype(object)[places]
    rows = zip(*(column.tolist() for column in cells.values()), strict=True)
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection, connection:
            connection.execute(create)
            connection.executemany(
                f"INSERT INTO {name} VALUES ({', '.join('?' * len(cells))})", rows
            )
        return
    with psycopg.connect(url) as connection:
        connection.execute(create)
        with connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)


def bare_daily(url: str, file: bytes) -> None:
    table = pd.read_csv(io.BytesIO(file), parse_dates=["date"], date_format="ISO8601")
    bare_insert(url, table)


def bare_wide(url: str, file: bytes) -> None:
    table = pd.read_csv(io.BytesIO(file), parse_dates=["date"], date_format="ISO8601")
    bare_insert(url, table.melt("date", var_name="series")[["series", "date", "value"]].dropna())


def bare_ticks(url: str, file: bytes) -> None:
    table = pd.read_csv(io.BytesIO(file), parse_dates=["timestamp"], date_format="ISO8601")
    bare_insert(url, table[::TICKS_A_DAY].rename(columns={"timestamp": "date"}).assign(b=1e-4))


def upload(api: TestClient, route: str, file: bytes) -> str:
    answer = api.post(f"/v1/series/{new_id()}/{route}", content=file)
    assert answer.status_code == 200, answer.text
    return answer.json()["series"]


def upload_book(api: TestClient, file: bytes, query: str = "") -> None:
    answer = api.post(f"/v1/observations{query}", content=file)
    assert answer.status_code == 200, answer.text


class TimedDatabase(Database):
    locked_seconds = 0.0

    @contextmanager
    def write(self, **options: float | None) -> Iterator[sa.Connection]:
        start = time.perf_counter()
        with super().write(**options) as connection:
            yield connection
        self.locked_seconds = time.perf_counter() - start


def run_books(
    name: str, url: str, api: TestClient, database: TimedDatabase, ids: list[str]
) -> None:
    days = DAILY_ROWS // SERIES
    dates = np.busday_offset(now().date(), np.arange(1 - days, REPEATS + 1), roll="backward")
    books = [[f"B{book}.{name}" for name in ids] for book in range(REPEATS)]
    files = [book_file(book, dates[:days]) for book in books]
    first = min(seconds(partial(upload_book, api, file)) for file in files)
    baseline = seconds(partial(bare_daily, url, files[0]), REPEATS)
    label = f"{name}, {DAILY_ROWS:,} days of {SERIES:,} series"
    report(f"{label}: seconds", first)
    report(f"{label}: over baseline", first / baseline, at_most=5)

    short, long = (
        min(
            (seconds(partial(upload_book, api, book_file(book, day))), database.locked_seconds)
            for day in dates[days:, None]
        )
        for book in (books[0], ids)
    )
    label = f"{name}, one more day for {SERIES:,} series of {LONG_HISTORY:,} days"
    report(f"{label}: seconds", long[0])
    report(f"{label}: seconds of that under the write lock", long[1])
    report(f"{label}: over series of {days} days", long[0] / short[0], at_most=1.5)


def run_wide(name: str, url: str) -> None:
    database = Database(url)
    migrate(database)
    app = create_app(Context(Settings(database_url=url), database))
    times = {}
    with TestClient(app, base_url="http://127.0.0.1") as api:
        upload_book(api, wide_file("WARM", 2), "?wide=close")
        for count, repeats in zip(WIDE_SERIES, (2, 1), strict=True):
            files = (wide_file(f"W{count}.{n}.", count) for n in range(repeats))
            times[count] = min(seconds(partial(upload_book, api, f, "?wide=close")) for f in files)
    database.close()
    few, many = WIDE_SERIES
    baseline = seconds(partial(bare_wide, url, wide_file("W", few)), 2)
    label = f"{name}, a wide table of {few:,} series of {LONG_HISTORY:,} closes"
    report(f"{label}: seconds", times[few])
    report(f"{label}: over baseline", times[few] / baseline, at_most=3)
    growth = times[many] / times[few] / (many / few)
    report(f"{name}, time a series, {many:,} over {few:,} series", growth, at_most=1.25)


def run(name: str, url: str) -> None:
    settings = Settings(database_url=url)
    book = build_book(url, SERIES, LONG_HISTORY)
    book.database.close()
    database = TimedDatabase(url)
    app = create_app(Context(settings, database))
    limit = settings.max_rows_per_series
    with TestClient(app, base_url="http://127.0.0.1") as api:
        for kind, route, make, bare, size, (small, large) in (
            ("ticks", NEW_YORK, tick_file, bare_ticks, TICKS, (TICKS, 10 * TICKS)),
            ("days", "observations", daily_file, bare_daily, DAILY_ROWS, (limit // 10, limit)),
        ):
            upload(api, route, make(TICKS_A_DAY))
            times = {
                count: seconds(partial(upload, api, route, make(count)), REPEATS)
                for count in {size, small, large}
            }
            baseline = seconds(partial(bare, url, make(size)), REPEATS)
            report(f"{name}, {size:,} {kind}: seconds", times[size])
            report(f"{name}, {size:,} {kind}: over baseline", times[size] / baseline, at_most=5)
            growth = times[large] / times[small] / (large / small)
            report(f"{name}, time a row, {large:,} over {small:,} {kind}", growth, at_most=1.5)
        run_books(name, url, api, database, book.ids)
    with database.read() as connection:
        load = partial(load_sample, connection, find_series(connection, book.ids[0]), 1)
        report(f"{name}, loading {LONG_HISTORY:,} days: milliseconds", 1000 * seconds(load, 50))
    database.close()


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    for part in (run_wide,) if "--wide" in sys.argv else (run, run_wide):
        with tempfile.TemporaryDirectory() as folder:
            part("SQLite", f"sqlite:///{folder}/volcast.db")
        with Postgres(durable=True) as server:
            part("Postgres", server.new_database())
