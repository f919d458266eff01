"""Tables with one column a series, and headers that are tickers as well as fields."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.support.api import ok
from tests.support.notices import codes, messages
from tests.support.uploads import as_ods, as_xls, as_xlsx, by_date, daily, many, refused

DAYS = pd.bdate_range("2024-01-02", periods=30, name="Date")


def walks(names, seed=0):
    moves = np.random.default_rng(seed).normal(0, 0.015, (len(DAYS), len(names)))
    levels = 20.0 * (1 + np.arange(len(names)) % 50)
    return pd.DataFrame(levels * np.exp(moves.cumsum(axis=0)), DAYS, names).round(3)


def bars(seed=0):
    close = walks(["X"], seed)["X"]
    prices = {"Close": close, "High": close + 0.3, "Low": close - 0.3, "Open": close - 0.1}
    return pd.DataFrame(prices).round(3).assign(Volume=900)


def ragged():
    frame = walks(["C", "BRK", "BRK.B", "LOW", "7203"])
    frame.iloc[:12, 0] = frame.iloc[20:, 2] = frame.iloc[7, 3] = np.nan
    return frame


def grid(frame):
    cells = frame.astype(object).where(frame.notna(), None)
    return [["Date", *frame], *([day.date(), *row] for day, row in cells.iterrows())]


def excel(frame):
    frame.to_excel(saved := io.BytesIO())
    return saved.getvalue()


def as_frame(read, field):
    columns = {n: pd.Series(b.values[field], b.dates) for n, b in read.series.items()}
    return pd.DataFrame(columns).reindex(DAYS)


FORMS = {
    "csv": lambda frame: frame.to_csv(),
    "newest first": lambda frame: frame[::-1].to_csv(),
    "row numbers": lambda frame: frame.reset_index().to_csv(),
    "dates last": lambda frame: frame.assign(day=frame.index).to_csv(index=False),
    "german": lambda frame: frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "R": lambda frame: frame.to_csv(index_label=False, na_rep="NA"),
    "names above": lambda frame: "Name,Citi group,A share,B share,Lowe's,Toyota\n" + frame.to_csv(),
    "units below": lambda frame: frame.to_csv().replace("\n", "\nCURRENCY,$,$,$,$,Y\n", 1),
    "margin": lambda frame: frame.to_csv(lineterminator=",\n") + "Source: ACME\n",
    "json": lambda frame: frame.reset_index().to_json(orient="records", date_format="iso"),
    "parquet": lambda frame: frame.to_parquet(),
    "xlsx": lambda frame: as_xlsx(Book=grid(frame)),
    "xls": lambda frame: as_xls(Book=grid(frame)),
    "ods": lambda frame: as_ods(Book=grid(frame)),
}


@pytest.mark.parametrize("form", FORMS)
def test_tickers_start_and_end_on_their_own_days(form):
    read = many(FORMS[form](ragged()), wide="close")
    assert as_frame(read, "close").equals(ragged())
    assert [len(batch.dates) for batch in read.series.values()] == [18, 30, 20, 29, 30]
    assert read.report.notices == []


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet, excel])
@pytest.mark.parametrize("shape", ["fields first", "tickers first", "unnamed", "row numbers"])
def test_a_row_of_fields_and_a_row_of_tickers(write, shape):
    tickers = ["C", "DAY", "H", "L", "LOW", "O", "OPEN", "R", "SYM", "T"]
    book = {ticker: bars(seed) for seed, ticker in enumerate(tickers)}
    frame = pd.concat(book, axis=1, names=["Ticker", "Price"])
    if shape != "tickers first":
        frame = frame.swaplevel(axis=1).sort_index(axis=1)
    if shape == "unnamed":
        frame = frame.rename_axis(index=None, columns=[None, None])
    read = many(write(frame.reset_index() if shape == "row numbers" else frame))
    for field in ("open", "high", "low", "close"):
        assert as_frame(read, field).equals(pd.DataFrame({t: book[t][field.title()] for t in book}))


def test_two_rows_take_options_and_one_ticker():
    text = pd.concat({"C": bars()}, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1).to_csv()
    assert list(many(text).series["C"].values) == ["open", "high", "low", "close"]
    assert list(many(text, wide="close").series["C"].values) == ["close"]
    assert list(many(text, covariates="Volume").series["C"].covariates) == ["volume"]
    assert "series_column" in refused(many, "Date,Close\n,USD\n2024-01-02,1.5\n").detail


@pytest.mark.parametrize("header", ["{1}_{0}", "{0}.{1}"])
def test_field_and_ticker_in_one_header(header):
    frame = pd.concat({"LOW": bars(0), "BRK.B": bars(1)}, axis=1)
    text = frame.set_axis([header.format(*pair) for pair in frame], axis=1).to_csv()
    assert as_frame(many(text), "high").equals(frame.xs("High", axis=1, level=1))
    assert as_frame(many(text, wide="close"), "close").equals(frame.xs("Close", axis=1, level=1))


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet, excel])
@pytest.mark.parametrize("ticker", ["C", "LOW", "R", "AAPL"])
@pytest.mark.parametrize("levels", [[0, 1], [1, 0]])
def test_one_ticker_above_all_fields_is_no_field(write, ticker, levels):
    frame = pd.concat({ticker: bars()}, axis=1, names=["Ticker", "Price"])
    body = write(frame.reorder_levels(levels, axis=1))
    assert by_date(daily(body)) == by_date(daily(bars().to_csv()))
    # Parquet has no margin that says Ticker, and one merged cell on top passes for a title.
    if write is pd.DataFrame.to_parquet or (write is excel and levels == [0, 1]):
        assert "No column names the series" in refused(many, body).detail
    else:
        assert list(many(body).series) == [ticker]


def test_units_apply():
    returns = 100 * walks(["A", "B"]).pct_change()
    read = many(returns.to_csv(), wide="log_return", return_unit="percent", return_kind="simple")
    assert np.allclose(as_frame(read, "log_return")[1:], np.log(walks(["A", "B"])).diff()[1:])
    assert "return_unit=percent" in refused(many, returns.to_csv(), wide="log_return").detail
    assert "wide=close" in refused(many, walks(["A"]).to_csv(), wide="log_return").detail
    unit = {"wide": "realized_variance", "measure_unit": "annualized_percent_volatility"}
    [variance] = many("date,A\n2024-01-02,16\n", **unit).series["A"].values["realized_variance"]
    assert variance == pytest.approx(0.16**2 / 252)


def test_variances_are_no_returns_but_a_rate_may_stand_among_them():
    returns = walks(["A", "B"]).pct_change()
    error = refused(many, (returns**2).to_csv(), wide="log_return")
    assert "wide=realized_variance" in error.detail
    assert len(many(returns.assign(RF=1e-4).to_csv(), wide="log_return").series) == 3


def test_a_bad_value_costs_one_series_and_a_bad_date_all():
    text = "date,A,B,C\n2024-01-02,0,x,3.5\n2024-01-03,1.5,2.5,3.5\n2024-01-32,1.5,2.5,3.5\n"
    faults = refused(many, text, wide="close").errors
    assert [(fault.row, fault.column) for fault in faults] == [(2, "A"), (2, "B"), (4, "date")]
    read = many(text, wide="close", on_invalid="skip")
    assert [(len(b.dates), b.report.skipped) for b in read.series.values()] == [(1, 1)] * 2 + [
        (2, 0)
    ]
    assert (read.report.skipped, read.report.skipped_rows) == (3, faults)


def test_nan_is_empty_only_before_a_series_starts_and_after_it_ends():
    [fault] = refused(many, ragged().to_csv(na_rep="NaN"), wide="close").errors
    assert (fault.row, fault.column) == (9, "LOW")


def test_columns_that_are_left_out_are_named():
    text = "date,A,S&P 500,GONE\n2024-01-02,1.5,2.5,\n"
    error = refused(many, text, wide="close")
    assert "'S&P 500' is not a series id. Rename" in error.detail
    read = many(text, wide="close", on_invalid="skip")
    assert (list(read.series), codes(read.report)) == (["A"], ["series_left_out"] * 2)
    assert ["S&P 500" in messages(read.report)[0], "GONE" in messages(read.report)[1]] == [True] * 2


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("date,A,A\n2024-01-02,1.5,2.5", {}, "Columns 2 and 3"),
        ("date,A,,B\n2024-01-02,1.5,2.5,3.5", {}, "Column 3 has no header"),
        ("2024-01-02,1.5,2.5", {}, "no header"),
        ("date\n2024-01-02", {}, "dates alone"),
        ("Date,Open,Close\n2024-01-02,1.5,2.5", {}, "Leave wide out"),
        ("Date,Open,High,Low,Last\n2024-01-02,1.5,2.5,1.2,2.1", {}, "Leave wide out"),
        ("date,symbol,px\n2024-01-02,7203,2.5", {}, "Leave wide out"),
        ("Date,A,Date.1,B\n2024-01-02,1.5,2024-01-03,2.5", {}, "side by side"),
        ("date,A\n2024-01-02,1.5\n2024-01-02,2.5", {}, "duplicate date"),
        ("date,A\n2024-01-02,", {}, "no row with a value"),
        ("date,A,B\n2024-01-02,1.5,2.5", {"close_column": "A"}, "Leave one of the two out"),
    ],
)
def test_doubt_is_named(text, options, words):
    assert words in refused(many, text, wide="close", **options).detail


def test_a_column_of_remarks_is_no_series():
    read = many(ragged().assign(Remarks="checked").to_csv(), wide="close")
    assert as_frame(read, "close").equals(ragged())
    assert "Remarks" in messages(read.report)[0]
    frame = pd.concat({"A": bars(0), "B": bars(1)}, axis=1).swaplevel(axis=1)
    frame["Remarks", "desk"] = "checked"
    assert list(many(frame.to_csv()).series) == ["A", "B"]


def test_ids_that_look_like_slips_are_named():
    ids = ["JPM", "C", "jpm", "BP.", "BP", "BP.L"]
    read = many("date,symbol,close\n" + "".join(f"2024-01-02,{name},1.5\n" for name in ids))
    assert (list(read.series), codes(read.report)) == (ids, ["similar_series"])
    assert "JPM and jpm, BP. and BP." in messages(read.report)[0]


def test_numbers_as_tickers():
    assert list(many(",10001,600519\n2024-01-02,1.5,2.5\n", wide="close").series) == [
        "10001",
        "600519",
    ]


@pytest.mark.slow
def test_a_book_of_5000_series_with_four_prices():
    frame = walks([f"T{n}" for n in range(5000)])
    fields = {"Close": frame, "High": frame + 1, "Low": frame - 1, "Open": frame}
    read = many(pd.concat(fields, axis=1, names=["Price", "Ticker"]).to_csv())
    assert as_frame(read, "high").equals(frame + 1)


def test_a_wide_table_is_stored_whole_or_not_at_all(api):
    frame = ragged()
    assert api.post("/v1/observations?wide=close", content=(-frame).to_csv()).status_code == 422
    assert ok(api.get("/v1/series"))["items"] == []
    items = ok(api.post("/v1/observations?wide=close", content=frame.to_csv()))["items"]
    assert {item["series"]: item["inserted"] for item in items} == frame.count().to_dict()
    days = ok(api.get("/v1/series/C/observations"))["items"]
    assert [day["close"] for day in days] == frame["C"].dropna().tolist()
    returns = np.diff(np.log(frame["C"].dropna()))
    assert [day["log_return"] for day in days[1:]] == pytest.approx(returns)


@pytest.mark.parametrize("headers", ["c,h,l,o", "C,H,L,O", "C,HIGH,LOW,OPEN"])
@pytest.mark.parametrize("rows", [1, 30])
def test_letters_count_where_the_values_make_a_bar(headers, rows):
    frame = bars().set_axis([*headers.split(","), "V"], axis=1).assign(RSI=55.5)[:rows]
    assert list(daily(frame.to_csv()).values) == ["open", "high", "low", "close"]


def test_tickers_in_the_order_of_a_bar_are_none():
    frame = walks(["L", "C", "O", "H"])
    assert "one column a series" in refused(daily, frame.to_csv()).detail
    assert list(daily(frame.to_csv(), close_column="C").values) == ["close"]


@pytest.mark.parametrize("seed", range(5))
def test_stocks_of_like_prices_are_no_bar(seed):
    frame = walks(["O", "H", "L", "C"], seed)
    text = (50 * frame / frame.mean()).round(2).to_csv()
    assert "one column a series" in refused(daily, text, on_invalid="skip").detail


def test_an_index_alone_beside_its_dates_is_a_close():
    rows = [["As of:", "Feb 26, 2024"], [], *grid(walks(["Acme 500 Index"]))]
    assert daily(as_xls(Graph=rows)).values["close"].tolist() == [row[1] for row in rows[3:]]
    for headers in (["Acme Volatility Index"], ["Acme"], ["A Index", "B Index"]):
        assert "close_column" in refused(daily, walks(headers).to_csv()).detail


def test_in_a_crowd_every_short_header_is_a_ticker():
    frame = walks(["RET", "LAST", "RV", *(f"T{n}" for n in range(40))])
    assert "one column a series" in refused(daily, frame.to_csv()).detail


def test_a_letter_beside_sure_headers_must_fit_them():
    frame = bars()[["Close"]].assign(r=4.25, h=1e-4)
    assert list(daily(frame.to_csv()).values) == ["close"]
    returns = frame[[]].assign(r=0.01, vix=17.5)
    assert by_date(daily(returns.to_csv()))["2024-01-02"] == {"log_return": 0.01}


def test_a_named_close_takes_no_prices_of_another_instrument():
    frame = bars().assign(**{"Adj Close": bars()["Close"] / 2, "SPY": 20 * bars(1)["Close"]})
    assert list(daily(frame.to_csv(), close_column="SPY").values) == ["close"]
    own = frame.drop(columns="SPY").rename(columns={"Close": "Fixing"})
    assert len(daily(own.to_csv(), close_column="Fixing").values) == 5
