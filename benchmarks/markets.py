"""The reference series beyond stock indices, and their split into two halves."""

from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from engine.basics import Dates
from engine.measures.ranges import range_variance
from engine.sample import Sample
from tests.support.data import reference_path

Half = Literal["chosen", "held_out"]

MARKETS = (
    "hourly_realized",
    "currencies",
    "crypto",
    "futures",
    "etfs",
    "dow_realized",
    "us_stocks",
    "german_stocks",
)


@cache
def halves() -> dict[Half, dict[str, list[str]]]:
    """Each market's series, in the half that chose the ensemble's constants and in the other.

    In alphabetical order, a series joins the half that has fewer of its market. An asset that an
    earlier market also lists stays in its half, so that none is both chosen on and held out.
    """
    placed: dict[str, Half] = {}
    split: dict[Half, dict[str, list[str]]] = {"chosen": {}, "held_out": {}}
    for market in MARKETS:
        files = reference_path(f"markets/{market}").glob("*.csv.gz")
        names = sorted(file.name.removesuffix(".csv.gz") for file in files)
        for name in names:
            taken = [placed.get(each) for each in names]
            fewer: Half = (
                "held_out" if taken.count("held_out") < taken.count("chosen") else "chosen"
            )
            placed.setdefault(name, fewer)
        for half, markets in split.items():
            markets[market] = [name for name in names if placed[name] == half]
    return split


def market_sample(market: str, name: str) -> Sample:
    """The days with a return. Bars give the range, as an upload of them does."""
    table = pd.read_csv(reference_path(f"markets/{market}/{name}.csv.gz"))
    if "realized_variance" not in table:
        bars = table[["open", "high", "low", "close"]].to_numpy().T
        table["realized_variance"] = range_variance(*bars).variance
    return Sample.of(
        table["date"].to_numpy("datetime64[D]"),
        log_return=table["log_return"],
        realized_variance=table["realized_variance"].where(table["realized_variance"] > 0),
    ).having(["log_return"])


def earnings_dates(name: str) -> Dates:
    table = pd.read_csv(reference_path("markets/earnings.csv"), keep_default_na=False)
    return np.unique(table["date"][table["series"] == name].to_numpy("datetime64[D]"))
