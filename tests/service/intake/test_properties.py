"""Random tables in random dialects read back equal; random damage never crashes."""

import csv
import datetime as dt
import gzip
import io
import json
import zipfile
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from service.core.problems import ServiceError
from tests.support.uploads import as_parquet, as_xlsx, by_date, daily, many, refused, ticks

HEADERS = {
    "date": ["date", "Trade Date", "Datum", ""],
    "log_return": ["log_return", "log_ret", "Return"],
    "realized_variance": ["realized_variance", "rv5", "Realized Kernel"],
    "close": ["close", "Price", "Clôture", "PX_LAST"],
}
VALUES = {
    "log_return": st.floats(-0.2, 0.2),
    "realized_variance": st.floats(1e-9, 1e-2),
    "close": st.floats(0.01, 1e7) | st.integers(1, 10**8).map(lambda n: n / 1000),
}
DATE_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y"),
    *("%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%d 00:00:00+09:00", "%Y-%m-%dT23:00:00-05:00", "serial"),
]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]

# Most of these are also headers, or words for no value.
TICKERS = [
    *("C", "O", "H", "L", "R", "T", "V", "LOW", "OPEN", "HIG", "BV", "PX", "DAY", "DT", "TS"),
    *("SYM", "NA", "TRUE", "AAPL", "JPM", "BRK.B", "BF-B", "BAS.DE", "7203.T", "^GSPC"),
    *("EURUSD=X", "CL=F"),
]

tables = st.dictionaries(
    st.dates(dt.date(1930, 1, 1), dt.date(2090, 1, 1)),
    st.fixed_dictionaries({}, optional=VALUES).filter(bool),
    min_size=1,
    max_size=15,
)


def expected(table):
    return {str(date): row for date, row in table.items()}


@st.composite
def written(draw, table, tickers=(), field=None):
    """The table in a random dialect, and the options that would settle any doubt about it.

    With `tickers`, it is a wide table of that `field`.
    """

    def pick(choices):
        return draw(st.sampled_from(choices))

    date_format, (mark, gap) = pick(DATE_FORMATS), pick(MARKS)
    blank, pad = pick(["", "null", ".", "NA", "#N/A"]), pick(["", " "])
    percent, case = pick([False, True]), pick([str, str.upper, str.lower])

    def cell(name, date):
        if name == "date":
            serial = (date - dt.date(1899, 12, 30)).days
            return str(serial) if date_format == "serial" else date.strftime(date_format)
        if name not in table[date]:
            return blank
        value = Decimal(repr(table[date][name]))
        text = (
            f"{value.scaleb(2):f}%" if percent and "log_return" in (name, field) else f"{value:,}"
        )
        return text.translate({ord("."): mark, ord(","): gap})

    names = ["date", *tickers] if tickers else draw(st.permutations(list(HEADERS)))
    header = [name if name in tickers else case(pick(HEADERS[name])) for name in names]
    if date_format == "serial":
        header[names.index("date")] = "Date"
    rows = pick(
        [[], [["Daily report"], []], [["Source", "ACME; Inc."], ["As of", "2024-01-05"], []]]
    )
    rows = [*rows, header]
    for date in table:
        rows += [[pad + cell(name, date) for name in names], *pick([[], [], [[]], [[""] * 4]])]
    rows += pick([[], [["Source: ACME"]]])
    csv.writer(
        text := io.StringIO(),
        delimiter=pick(",;\t|"),
        lineterminator=pick(["\n", "\r\n", "\r"]),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    answers = {
        "decimal": "point" if mark == "." else "comma",
        "date_order": "mdy" if date_format.startswith("%m") else "dmy",
    }
    return text.getvalue().encode(pick(ENCODINGS)), answers


def read_or_answer(read, body, answers, **options):
    """What is read once every doubt has had its answer, and the options that this took."""
    while True:
        try:
            return read(body, **options), options
        except ServiceError as error:
            asked = error.errors[0].field
            if asked not in answers:
                raise
            options[asked] = answers.pop(asked)


@settings(max_examples=80)
@given(tables, st.data())
def test_any_dialect_reads_back_equal_or_asks(table, data):
    batch, options = read_or_answer(daily, *data.draw(written(table)))
    assert by_date(batch) == expected(table)
    if "date_order" in options:
        assert all(date.day <= 12 for date in table)


@st.composite
def books(draw, values):
    """Tickers, and a table by date in which each has values on some days."""
    tickers = draw(st.lists(st.sampled_from(TICKERS), min_size=2, max_size=7, unique=True))
    days = st.fixed_dictionaries({}, optional=dict.fromkeys(tickers, values)).filter(bool)
    dates = st.dates(dt.date(1930, 1, 1), dt.date(2090, 1, 1))
    return tickers, draw(st.dictionaries(dates, days, min_size=1, max_size=12))


@settings(max_examples=80)
@given(st.sampled_from(list(VALUES)), st.data())
def test_a_wide_table_in_any_dialect_reads_back_equal_or_asks(field, data):
    tickers, table = data.draw(books(VALUES[field]))
    body, answers = data.draw(written(table, tickers, field))
    read, _ = read_or_answer(many, body, answers, wide=field)
    found = {name: by_date(batch) for name, batch in read.series.items()}
    sent = {t: {str(d): {field: row[t]} for d, row in table.items() if t in row} for t in tickers}
    assert found == {ticker: days for ticker, days in sent.items() if days}


@settings(max_examples=80, phases=[Phase.generate])  # Shrinking takes minutes.
@given(st.lists(st.sampled_from(TICKERS), min_size=2, max_size=9, unique=True), st.data())
def test_a_wide_table_is_never_taken_for_one_series(tickers, data):
    field = data.draw(st.sampled_from(["close", "log_return"]))
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    values = rng.normal(0, 0.015, (data.draw(st.sampled_from([2, 30])), len(tickers)))
    if field == "close":
        values = 15 * 1.5 ** rng.permutation(len(tickers)) * np.exp(values.cumsum(axis=0))
    days = (dt.date(2024, 1, 13) + dt.timedelta(n) for n in range(len(values)))
    rows = (dict(zip(tickers, row, strict=True)) for row in values.round(4).tolist())
    table = dict(zip(days, rows, strict=True))
    body, answers = data.draw(written(table, tickers, field))
    assert "one column a series" in refused(daily, body, **answers).detail
    assert "one column a series" in refused(many, body, **answers).detail
    option = {"close": "close_column", "log_return": "return_column"}[field]
    batch = daily(body, **answers, **{option: tickers[0]})
    assert by_date(batch) == {str(day): {field: row[tickers[0]]} for day, row in table.items()}


@given(tables)
def test_json_and_parquet_read_back_equal(table):
    rows = [{"date": date, **dict.fromkeys(VALUES), **row} for date, row in table.items()]
    assert by_date(daily(as_parquet(pa.Table.from_pylist(rows)))) == expected(table)
    assert by_date(daily(json.dumps(rows, default=str))) == expected(table)


@settings(max_examples=15)
@given(tables)
def test_workbook_reads_back_equal(table):
    # The writer keeps 16 digits.
    table = {d: {name: float(f"{v:.15g}") for name, v in row.items()} for d, row in table.items()}
    rows = [[date, *map(row.get, VALUES)] for date, row in table.items()]
    assert by_date(daily(as_xlsx(Data=[list(HEADERS), *rows]))) == expected(table)


def reads_or_refuses(body):
    for read in (daily, many, partial(many, wide="close"), ticks):
        try:
            read(body, on_invalid="skip")
        except ServiceError as error:
            status, _ = error.status, error.problem().model_dump_json()
        else:
            continue
        assert status in (413, 422)


ROWS = [{"date": f"2024-01-1{n} 10:0{n}", "symbol": "A", "close": 1.5 + n} for n in range(3)]
WORKBOOK = as_xlsx(Data=[list(ROWS[0]), *(list(row.values()) for row in ROWS)])
SOUND = [
    b'Title\ndate;symbol;close\n13.01.2024 10:00;"A";1.234,5\n14.01.2024 10:00;A;7\n',
    json.dumps({"observations": ROWS}).encode(),
    gzip.compress(json.dumps(ROWS).encode(), mtime=0),
    as_parquet(pa.Table.from_pylist(ROWS), compression="none"),
    WORKBOOK,
    b"--b\r\nContent-Disposition: form-data\r\n\r\ndate,close\n2024-01-02,1\r\n--b--\r\n",
]
PIECES = [
    *(",", ";", "\t", " ", "\n", "\n", "\r", '"', "-", ".", "%", "e", ":", "0", "1.5", "1,234"),
    *("date", "time", "close", "rv", "symbol", "2024-01-02", "1/2/24", "45366", "10:00", "Z"),
    *("1710527405", "9" * 19, "null", "inf", "é", "٣", "{", "["),
]
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=3)


def damaged(body, changes):
    for share, cut, new in changes:
        place = int(share * len(body))
        body = body[:place] + new + body[place + cut :]
    return body


@settings(max_examples=80)
@given(
    st.binary(max_size=200)
    | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda pieces: "".join(pieces).encode())
    | st.builds(damaged, st.sampled_from(SOUND), edits)
)
def test_random_bytes_never_crash(body):
    reads_or_refuses(body)


@given(st.sampled_from(["sheet1.xml", "workbook.xml", "Strings.xml", "styles.xml"]), edits)
def test_damage_inside_a_workbook_never_crashes(member, changes):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as sound, zipfile.ZipFile(saved, "w") as archive:
        for name in sound.namelist():
            archive.writestr(name, damaged(sound.read(name), changes * name.endswith(member)))
    reads_or_refuses(saved.getvalue())
