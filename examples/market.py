"""Writes the tutorial's three files into the current folder: python3 examples/market.py

table.csv has the closes of six simulated stocks over four years. next_day.csv adds a crash on the
last weekday before today, and positions.csv is a long-short portfolio. Only the dates change from
one run to the next. No file is overwritten.
"""

import csv
import datetime as dt
import math
import random
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple


class Stock(NamedTuple):
    beta: float
    crash_return: float
    position: int


STOCKS = {
    "AIRLINE": Stock(beta=1.3, crash_return=-0.14, position=500_000),
    "BANK": Stock(beta=1.2, crash_return=-0.09, position=1_000_000),
    "CHIPS": Stock(beta=1.4, crash_return=-0.07, position=750_000),
    "GROCER": Stock(beta=0.5, crash_return=-0.005, position=400_000),
    "MINER": Stock(beta=0.2, crash_return=0.01, position=0),
    "OIL": Stock(beta=1.0, crash_return=-0.06, position=-600_000),
}
HISTORY_DAYS = 1000


def weekdays_before_today(count: int) -> list[dt.date]:
    today = dt.datetime.now(dt.UTC).date()
    days = (today - dt.timedelta(back) for back in range(2 * count, 0, -1))
    return [day for day in days if day.weekday() < 5][-count:]


def simulate_closes() -> list[list[float]]:
    """One row a day. All stocks share a volatility that persists, and rises after a fall."""
    rng, level = random.Random(0), 0.0
    rows = [[100.0] * len(STOCKS)]

    def add_day(returns: Iterable[float]) -> None:
        rows.append([close * math.exp(r) for close, r in zip(rows[-1], returns, strict=True)])

    for _ in range(HISTORY_DAYS - 1):
        volatility, market = 0.008 * math.exp(level), rng.gauss(0, 1)
        add_day(volatility * (s.beta * market + rng.gauss(0, 1)) for s in STOCKS.values())
        level = 0.97 * level - 0.04 * market + rng.gauss(0, 0.05)
    add_day(stock.crash_return for stock in STOCKS.values())
    return rows


def main() -> None:
    header = ["date", *STOCKS]
    days = [
        [day, *(f"{close:.4f}" for close in closes)]
        for day, closes in zip(
            weekdays_before_today(HISTORY_DAYS + 1), simulate_closes(), strict=True
        )
    ]
    positions = [[name, stock.position] for name, stock in STOCKS.items() if stock.position]
    files: dict[str, Sequence[Sequence[object]]] = {
        "table.csv": [header, *days[:-1]],
        "next_day.csv": [header, days[-1]],
        "positions.csv": [["series", "value"], *positions],
    }
    if taken := [name for name in files if Path(name).exists()]:
        sys.exit(f"This folder already has {', '.join(taken)}. Move that away, and run again.")
    for name, rows in files.items():
        with Path(name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    print(f"Wrote {', '.join(files)}. The crash is on {days[-1][0]}.")


if __name__ == "__main__":
    main()
