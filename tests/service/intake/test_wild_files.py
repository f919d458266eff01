"""Files as people saved them, against pandas told exactly how to read each."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import INDICES, reference_path
from tests.support.notices import messages
from tests.support.uploads import by_date, daily, refused, ticks

OHLC = {"open": 1, "high": 2, "low": 3, "close": 4}
YAHOO = OHLC | {"adjusted_close": 5}
OXFORD = "oxfordman_v02_three_header_rows_cr_endings"


def wild(name):
    return reference_path(f"wild/{name}.csv")


@pytest.mark.parametrize(
    ("name", "options", "places", "date_format", "dialect"),
    [
        (
            OXFORD,
            {"measure_column": "SPX2.rk", "return_column": "SPX2.r"},
            {"realized_variance": 2, "log_return": 3, "open": 18, "close": 19},
            "%Y%m%d",
            {"header": 2},
        ),
        (
            "pandas_unnamed_index_rv5",
            {},
            {"log_return": 1, "realized_variance": 2, "bipower_variation": 3},
            "%Y-%m-%d",
            {},
        ),
        ("stooq_spx", {}, OHLC, "%Y-%m-%d", {}),
        (
            "investing_com_spx",
            {},
            {"close": 1, "open": 2, "high": 3, "low": 4},
            "%m/%d/%Y",
            {"thousands": ","},
        ),
        (
            "yfinance_multirow_header_ibex",
            {},
            {"adjusted_close": 1, "close": 2, "high": 3, "low": 4, "open": 5},
            "%Y-%m-%d 00:00:00+00:00",
            {"header": 2},
        ),
        (
            "german_semicolon_dax",
            {"close_column": "Schlusskurs"},
            OHLC,
            "%Y-%m-%d",
            {"sep": ";", "decimal": ",", "thousands": "."},
        ),
        (
            "no_header_ibex",
            {f"{field}_column": str(place + 1) for field, place in YAHOO.items()},
            YAHOO,
            "%Y-%m-%d",
            {"header": None},
        ),
        ("yahoo_classic_ibex_nulls_bad_ticks", {}, YAHOO, "%Y-%m-%d", {}),
        ("cboe_vix_history", {"covariates": "CLOSE"}, {"close": 4}, "%m/%d/%Y", {}),
        ("cboe_vix_history", {"covariates": "CLOSE:vix"}, {"vix": 4}, "%m/%d/%Y", {}),
        ("fred_vixcls_empty_missing", {"covariates": "VIXCLS"}, {"vixcls": 1}, "%Y-%m-%d", {}),
        (
            "fred_vixcls_dot_missing",
            {"covariates": "VIXCLS"},
            {"vixcls": 1},
            "%Y-%m-%d",
            {"na_values": "."},
        ),
    ],
)
def test_file_equals_pandas(name, options, places, date_format, dialect):
    table = pd.read_csv(wild(name), **dialect)
    table.index = pd.to_datetime(table.iloc[:, 0].astype(str), format=date_format)
    table = table.iloc[:, list(places.values())].set_axis(list(places), axis=1).dropna(how="all")
    batch = daily(wild(name).read_bytes(), **options)
    assert by_date(batch) == {f"{day:%F}": row.dropna().to_dict() for day, row in table.iterrows()}
    assert bool(batch.values) != ("covariates" in options)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (OXFORD, ["measure_column", "SPX2.rv", "SPX2.rk"]),
        ("risklab_spy", ["measure_unit=annualized_volatility"]),
        ("no_header_ibex", ["position", "close_column"]),
        ("fred_vixcls_dot_missing", ["VIXCLS", "covariates"]),
        ("broken_decimal_comma_in_comma_file_dax", ["decimal commas"]),
    ],
)
@pytest.mark.parametrize("on_invalid", ["reject", "skip"])
def test_doubt_is_named(name, words, on_invalid):
    detail = refused(daily, wild(name).read_bytes(), on_invalid=on_invalid).detail
    assert [word for word in words if word not in detail] == []


def test_annualized_volatility():
    batch = daily(wild("risklab_spy").read_bytes(), measure_unit="annualized_volatility")
    assert by_date(batch)["1996-01-02"] == {"realized_variance": 0.140261**2 / 252}


def test_zero_prices_are_listed_or_skipped():
    path = wild("excel_serial_dates_zero_rows_ibex")
    zeros = (np.flatnonzero(pd.read_csv(path)["Close"] == 0) + 2).tolist()
    assert sorted({fault.row for fault in refused(daily, path.read_bytes()).errors}) == zeros
    batch = daily(path.read_bytes(), on_invalid="skip")
    assert [fault.row for fault in batch.report.skipped_rows] == zeros
    assert (str(batch.dates[0]), len(batch.dates)) == ("1993-12-07", 400 - len(zeros))


def test_intraday_files():
    path = wild("intraday_1min_bmw")
    assert "date_order" in refused(ticks, path.read_bytes()).detail
    read, table = ticks(path.read_bytes(), date_order="mdy"), pd.read_csv(path)
    assert (read.instants == pd.to_datetime(table["timestamp"], format="%m/%d/%Y %H:%M")).all()
    assert (read.prices == table["price"]).all()

    path = wild("intraday_1min_no_header")
    read, table = ticks(path.read_bytes()), pd.read_csv(path, header=None)
    assert (read.instants == pd.to_datetime(table[0], format="%d-%b-%Y %H:%M")).all()
    assert (read.prices == table[1]).all()


@pytest.mark.parametrize("index", INDICES)
def test_real_indices_pass_the_scale_check(index):
    assert messages(daily(reference_path(f"indices/{index}.csv").read_bytes()).report) == []
