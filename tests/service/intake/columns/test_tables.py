"""Titles, headers, footers and rows of the wrong shape; which column is which."""

import pytest

from tests.support.notices import messages
from tests.support.uploads import by_date, daily, many, refused

ROWS = "2024-01-02,101.5\n2024-01-03,102.25\n"
CLOSES = {"2024-01-02": {"close": 101.5}, "2024-01-03": {"close": 102.25}}


@pytest.mark.parametrize(
    "text",
    [
        "Prices of ACME, daily\nExported,2024-02-01\nRows,40000\n\nDate,Close\n" + ROWS,
        "sep=,\nDATE , Close (USD) \n" + ROWS,
        "# date,close\n" + ROWS,
        "Date,Close\n,USD\n" + ROWS,
        "Price,Close\nTicker,ACME\nDate,\n" + ROWS,
        "Date,Close\n" + ROWS + "\nSource: ACME, 2024\nAll rights reserved, a, b, c\n",
        "Date,Close\n" + ROWS + "Total,203.75\n",
        "Date,Close\n2024-01-02,101.5\n,\n\n# holiday\nDate,Close\n2024-01-03,102.25",
        "Date,Close\n" + ROWS.replace("\n", ",\n"),
        "Date,Close,\n" + ROWS,
        '"Close"\n' + ROWS,
        '"Date","Close"\n"1",2024-01-02,101.5\n"2",2024-01-03,102.25\n',
        ",Close,Date\n0,101.5,2024-01-02\n1,102.25,2024-01-03\n",
        "Date        Close\n2024-01-02  101.5\n2024-01-03 102.25\n",
        "<TICKER>|<DATE>|<TIME>|<CLOSE>\nA|20240102|000000|101.5\nA|20240103|000000|102.25\n",
        'Date,  "Note",Close\n2024-01-02,  "a, b",101.5\n2024-01-03,  "c\nd",102.25\n',
        "Date,Close\n" + ROWS + ROWS + "\x1a",
        "Index,ACME.Close,ACME.Volume,ACME.Time,ACME.Adjusted\n" + ROWS.replace("\n", ",5,,\n"),
    ],
)
def test_ordinary_file(text):
    assert by_date(daily(text)) == CLOSES


def test_headerless_file_keeps_its_first_row():
    for above in ("", "ACME\n", ",0\n"):
        assert by_date(daily(above + ROWS, close_column="2")) == CLOSES
    assert refused(daily, "2024-01-0x,100.5\n" + ROWS, close_column="2").errors[0].row == 1


def test_rows_are_lines_of_the_file():
    text = 'Title\n\ndate,note,close\n2024-01-02,"a\nb",1.5\n\n# note\n2024-01-03,,0\n'
    assert refused(daily, text.replace("\n", "\r\n")).errors[0].row == 8


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Date,Close\n2024-01-02,101,5\n2024-01-03,102,25\n", "decimal commas"),
        ("Date,Close,\n2024-01-02,101,5\n2024-01-03,102,25\n", "decimal commas"),
        ("Date,Close\n2024-01-02,101,5\n2024-01-03,102,25\n2024-01-04,103\n", "decimal commas"),
        ('Date,Close,Note\n2024-01-01,1.5,"a\n2024-01-02,2.5,b\n2024-01-03,3.5,c\n', "quotation"),
        ("Date,Open,Close\n2024-01-02,1.5,2.5\nDate,Close,Open\n2024-01-03,1.5,2.5\n", "other col"),
        ("Date,Close" + ROWS.replace("\n", ""), "--data-binary"),
        ("Date,Close\n", "no rows"),
        ("Date,Close\n2024-01-02,null\n", "no row with a value"),
        ("date,rv5,rk\n2024-01-02,1e-4,1e-4\n", "measure_column"),
        ("date,Realized Variance,Realized Kernel\n2024-01-02,1e-4,1e-4\n", "measure_column"),
        ("Price,Close,Close\nTicker,C,LOW\nDate,,\n2024-01-02,1.5,2.5\n", "close: C, LOW"),
        ("Date,A.Close,B.Close\n2024-01-02,1.5,2.5\n", "close_column"),
        ("Date,AAPL,MSFT\n2024-01-02,1.5,2.5\n", "AAPL, MSFT"),
        ("date,ticker,close\n2024-01-02,A,1.5\n2024-01-03,B,2.5\n", "POST /v1/observations"),
        ("start,end,close\n2024-01-02,2024-01-03,1.5\n", "date_column"),
        ("volume,close\n5,45366\n", "date_column"),
        ("time,price\n" + "".join(f"2024-01-02 09:3{n},1.{n}\n" for n in range(5)), "/intraday"),
        ("date,time,last\n" + "".join(f"2024-01-02,9:3{n},1.{n}\n" for n in range(5)), "/intraday"),
    ],
)
def test_skipping_does_not_cure(text, words):
    assert words in refused(daily, text, on_invalid="skip").detail


def test_short_rows():
    text = "date,close,volume\n2024-01-02,101.5,7\n2024-01-03,102.2"
    assert "stops in the middle" in refused(daily, text).detail
    assert "row 3" in messages(daily(text + "\n").report)[0]


def test_only_known_headers_are_read():
    text = (
        "Date,Price,Vol.,Change %,Prev Close,vix_close,52W High\n2024-01-02,9.5,1M,1.2%,9,17,11\n"
    )
    assert by_date(daily(text)) == {"2024-01-02": {"close": 9.5}}


def test_bracket_may_hold_a_unit_but_not_another_period():
    text = "date,4. close,Low (USD),High (52W),Return (YTD)\n2024-01-02,9.5,9,11,0.2\n"
    assert by_date(daily(text)) == {"2024-01-02": {"close": 9.5, "low": 9}}


def test_unknown_last_row_is_pointed_out():
    assert "row 4" in messages(daily("Date,Close\n" + ROWS + "to be,continued\n").report)[0]


def test_own_name_wins_over_an_alias():
    text = "date,rv5,realized_variance,Last,Close\n2024-01-02,1e-4,2e-4,1.5,2.5\n"
    assert by_date(daily(text)) == {"2024-01-02": {"realized_variance": 2e-4, "close": 2.5}}


def test_one_ticker_of_a_wide_file_takes_no_prices_of_another():
    text = "Price,Close,Close,High,High\nTicker,A,B,A,B\nDate,,,,\n2024-01-02,1.5,2.5,1.6,2.6\n"
    batch = daily(text, close_column="close b")
    assert by_date(batch) == {"2024-01-02": {"close": 2.5}}
    assert "high_column" in messages(batch.report)[0]


def test_misspelt_header_is_pointed_out():
    batch = daily("date,log_return,realized_varience\n2024-01-02,0.01,1e-4\n")
    assert "measure_column" in messages(batch.report)[0]


def test_unknown_column_lists_the_known():
    error = refused(daily, "Date,Close\n" + ROWS, close_column="3")
    assert (error.errors[0].field, "Date, Close" in error.detail) == ("close_column", True)


def test_price_kept_as_covariate_brings_no_prices():
    text = "DATE,OPEN,HIGH,LOW,CLOSE,Return\n2024-01-02,13.2,14.2,13.1,13.5,0.08\n"
    batch = daily(text, covariates="CLOSE:vix, high")
    assert batch.values == {}
    assert by_date(batch) == {"2024-01-02": {"vix": 13.5, "high": 14.2}}
    assert batch.report.read_as["covariates.vix"].column == "CLOSE"


def test_ticker_in_the_headers():
    text = "Date,SPY.Open,SPY.Close,rate\n2024-01-02,1.5,2.5,4\n"
    assert list(daily(text, covariates="rate").values) == ["open", "close"]
    assert daily(text, covariates="SPY.Close").values == {}


def test_long_table():
    text = (
        ",Symbol,rv5,open_to_close,open_time\n"
        "2024-06-04 00:00:00+01:00,.FTSE,2e-4,0.02,80000\n"
        "2024-06-03 00:00:00+01:00,EUR=,3e-4,0.03,80000\n"
        "2024-06-03 00:00:00+01:00,.FTSE,1e-4,-0.01,80000\n"
        "2024-06-04 00:00:00+01:00,EUR=,0,0.03,80000\n"
        "2024-06-04 00:00:00+01:00,S&P 500,1e-4,0.03,80000\n"
    )
    assert [(f.row, f.column) for f in refused(many, text).errors] == [(5, "rv5"), (6, "Symbol")]
    read = many(text, on_invalid="skip")
    assert {name: by_date(batch) for name, batch in read.series.items()} == {
        ".FTSE": {
            "2024-06-03": {"log_return": -0.01, "realized_variance": 1e-4},
            "2024-06-04": {"log_return": 0.02, "realized_variance": 2e-4},
        },
        "EUR=": {"2024-06-03": {"log_return": 0.03, "realized_variance": 3e-4}},
    }
    assert [batch.report.skipped for batch in read.series.values()] == [0, 1]
    assert read.report.skipped == 2
    assert "series_column" in refused(many, "Date,Close\n" + ROWS).detail
