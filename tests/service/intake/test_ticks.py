import numpy as np
import pandas as pd
import pytest

from tests.support.uploads import as_xlsx, refused, ticks

LOCAL, UTC = "2024-03-15T14:30:05.250", "2024-03-15T18:30:05.250"


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("timestamp,price,size\n2024-03-15 14:30:05.25,101.5,7", LOCAL),
        ("15.03.2024 14:30:05,250;101,5", LOCAL),
        ("Time,Last\n3/15/2024 2:30:05.25 PM,101.5", LOCAL),
        ("Time,Last\n3/15/2024 12:30 AM,101.5", "2024-03-15T00:30"),
        ("DATE,TIME_M,SYM_ROOT,PRICE\n20240315,14:30:05.250000000,A,101.5", LOCAL),
        ("<DATE>,<TIME>,<OPEN>,<CLOSE>\n20240315,93005,99,101.5", "2024-03-15T09:30:05"),
        ("2024.03.15,14:30:05.25,101.5", LOCAL),
        ("20240315 143005;101.5", "2024-03-15T14:30:05"),
        ("20240315 143005250,101.5", LOCAL),
        ("date,open,close\n20240315  14:30:05,99,101.5", "2024-03-15T14:30:05"),
        ("Date,Time,Close\n03/15/2024,930,101.5", "2024-03-15T09:30"),
        ("time,mid,last\n2024-03-15 14:30:05.25,101.5,", LOCAL),
        ("agg_trade_id,price,transact_time\n1400000001,101.5,1710527405250", UTC),
        ("time,ACME,volume\n45366.60422743056,101.5,7", LOCAL),
        ("date,timestamp,price\n2024-03-18,2024-03-15 14:30:05.25,101.5", LOCAL),
        ("time,price\n2024-03-15T14:30:05.25-04:00,101.5", UTC),
        ("time,price\n16/03/2024 00:00:05.25 +0530,101.5", UTC),
        ("time,price\n2024-03-15 14:30:05.25 EDT,101.5", UTC),
        ("date,close\n20240315 14:30:05.25 US/Eastern,101.5", UTC),
        ("date,time,price\n2024-03-15,15:30:05.25 America/Argentina/Buenos_Aires,101.5", UTC),
        ("Gmt time,Close\n15.03.2024 18:30:05.250,101.5", UTC),
        ("time,price\n1710527405.25,101.5", UTC),
        ("time,price\n1710527405250,101.5", UTC),
        ('{"ticks": [{"timestamp": 1710527405250000001, "price": 101.5}]}', UTC + "000001"),
        ('[{"timestamp": "2024-03-15T18:30:05.25Z", "price": 101.5}]', UTC),
    ],
)
def test_stamp(text, instant):
    read = ticks(text)
    assert (read.instants[0], read.prices[0]) == (np.datetime64(instant), 101.5)
    assert (read.offsets is not None) == instant.startswith(UTC)


def test_a_zones_name_follows_its_clocks_through_the_repeated_hour():
    instants = pd.date_range("2023-11-05 04:00", periods=20, freq="15min", tz="UTC")
    rows = (
        f"{stamp:%Y%m%d %H:%M:%S} US/Eastern,1.5" for stamp in instants.tz_convert("US/Eastern")
    )
    assert (ticks("\n".join(rows)).instants == instants.tz_localize(None)).all()


def test_a_bar_with_an_unreadable_open_is_named():
    read = ticks("time,open,close\n2024-03-15 10:00,#REF!,1.51\n2024-03-15 10:01,1.51,1.52")
    [notice] = read.report.notices
    assert (len(read.prices), "open has no price in row 2" in notice.message) == (2, True)


def test_trade_numbers_are_not_taken_for_unix_seconds():
    text = "1400000001,101.5,1710527405250\n1400000002,101.6,1710527405251"
    assert "date_column=3" in refused(ticks, text, price_column="2").detail


def test_close_column_names_the_price():
    text = "time,stock,market\n2024-03-15 10:00,1.5,2.5"
    assert ticks(text, close_column="market").prices.tolist() == [2.5]
    assert "one option" in refused(ticks, text, close_column="2", price_column="3").detail


def test_binary_formats():
    stamp = pd.Timestamp(LOCAL)
    book = as_xlsx(A=[["Date", "Time", "Price"], [stamp.date(), stamp.time(), 101.5]])
    assert ticks(book).instants[0] == np.datetime64(LOCAL)
    frame = pd.DataFrame({"price": [101.5]}, index=[stamp.tz_localize("America/New_York")])
    assert ticks(frame.to_parquet()).instants[0] == np.datetime64(UTC)


def test_order_and_repeats_are_kept():
    read = ticks("time,price\n2024-03-15 10:01,2\n2024-03-15 10:00,1\n\n2024-03-15 10:00,3\n")
    assert (read.prices.tolist(), read.rows.tolist()) == ([2, 1, 3], [2, 3, 5])


@pytest.mark.parametrize(
    "row",
    [
        *("2024-03-15 10:02,0", "2024-03-15 10:02,inf", "2024-03-15 10:62,1"),
        *("2024-03-15 10:02Z,1", "2024-03-15 10:02 CST,1", "9024-03-15 10:02,1"),
        "2024-03-15 10:02 Mars/Olympus,1",
    ],
)
def test_invalid_tick(row):
    text = f"time,price\n2024-03-15 10:00,1.5\n2024-03-15 10:01,2.5\n{row}\n"
    assert [fault.row for fault in refused(ticks, text).errors] == [4]
    read = ticks(text, on_invalid="skip")
    assert (read.prices.tolist(), read.report.skipped) == ([1.5, 2.5], 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,bid,ask\n2024-03-15 10:00,1.5,1.6\n", "price_column"),
        ("time,size\n2024-03-15 10:00,100\n", "price_column"),
        ("2024-03-15 10:00,1.5,100\n", "price_column"),
        ("date,close\n2024-03-15,1.5\n", "/observations"),
        ("time,symbol,price\n2024-03-15 10:00,A,1.5\n2024-03-15 10:01,B,7\n", "2 series"),
        ("time,price\n10:00:00,1.5\n", "date"),
    ],
)
def test_doubt_is_named(text, words):
    assert words in refused(ticks, text).detail


def test_price_by_header_or_position():
    text = "time,bid,ask\n2024-03-15 10:00,1.5,1.6\n"
    assert ticks(text, price_column="ASK").prices == ticks(text, price_column="3").prices == [1.6]
