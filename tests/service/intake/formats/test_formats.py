"""JSON, workbooks, Parquet, forms and archives, and their limits."""

import datetime as dt
import gzip
import io
import json
import zipfile

import httpx
import pandas as pd
import pyarrow as pa
import pytest

from service.core.settings import Settings
from service.intake.formats.documents import MAX_NESTING
from tests.support.uploads import as_ods, as_parquet, as_xls, as_xlsx, by_date, daily, many, refused

CSV = b"date,close\r\n2024-01-02,101.5\r\n"
SHEET = [["Date", "Close"], [dt.date(2024, 1, 2), 101.5]]
EXPECTED = {"2024-01-02": {"close": 101.5}}
SMALL = Settings(max_unpacked_bytes=200_000)


def observations(*rows):
    return json.dumps({"observations": rows})


def zipped(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def form(body, **fields):
    request = httpx.Request("POST", "/", files={"file": ("x.bin", body)}, data=fields)
    return request.read(), request.headers["content-type"]


def edited(workbook, old, new):
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        return zipped({n: archive.read(n).replace(old, new) for n in archive.namelist()})


@pytest.mark.parametrize(
    "body",
    [
        CSV,
        observations({"date": "2024-01-02", "close": 101.5}).encode(),
        b'[{"date": "2024-01-02", "close": "101.5"}]',
        b'{"date": "2024-01-02", "close": 101.5}\n{"date": "2024-01-03"}\n',
        as_xlsx(Notes=[["Exported", dt.date(2024, 2, 1)]], Data=[[], ["Title"], *SHEET]),
        as_xls(Data=[["As of:", "Feb 1, 2024"], [], *SHEET]),
        as_ods(Notes=[["Title"]], Data=SHEET),
        as_parquet(pa.table({"date": [dt.date(2024, 1, 2)], "x": [[1]], "close": [101.5]})),
    ],
    ids=["csv", "json", "list", "lines", "xlsx", "xls", "ods", "parquet"],
)
def test_the_bytes_decide_the_format(body):
    for packed in (body, gzip.compress(body), zipped({"a": body})):
        for content_type in (None, "application/x-www-form-urlencoded", "application/json"):
            assert by_date(daily(packed, content_type)) == EXPECTED
        assert by_date(daily(*form(packed))) == EXPECTED


def test_options_in_a_form_are_not_passed_over():
    assert "query string" in refused(daily, form(CSV, return_unit="percent")[0]).detail
    assert "cut off" in refused(daily, form(CSV)[0][:-45]).detail


@pytest.mark.parametrize(
    ("encoding", "header"),
    [("cp1252", "Clôture"), ("cp1251", "Закрытие"), ("cp932", "終値"), ("gbk", "收盘价")],
)
def test_code_page(encoding, header):
    assert by_date(daily(f"Date;{header}\n2024-01-02;101,5\n".encode(encoding))) == EXPECTED


def test_an_option_finds_its_code_page():
    body = "Data;Zamknięcie\n2024-01-02;101,5\n".encode("cp1250")
    assert by_date(daily(body, close_column="Zamknięcie")) == EXPECTED


def test_null_clears_and_absence_does_not():
    batch = daily(
        observations(
            {"date": "2024-01-04", "covariates": None},
            {"date": "2024-01-02", "close": None, "covariates": {"VIX": 13}},
            {"date": "2024-01-03", "close": 5, "covariates": {"VIX": None}},
        )
    )
    assert by_date(batch) == {
        "2024-01-02": {"vix": 13},
        "2024-01-03": {"close": 5},
        "2024-01-04": {},
    }
    assert batch.cleared["close"].tolist() == [True, False, False]
    assert batch.cleared_covariates["vix"].tolist() == [False, True, False]
    assert batch.cleared["covariates"].tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        *(
            (f'"date": "2024-01-03", "close": {value}', "close")
            for value in ("NaN", "Infinity", "1e999", "true", '"NaN"', '"NA"', "[1]", "9" * 400)
        ),
        ('"date": "2024-01-03", "clsoe": 1', "clsoe"),
        ('"date": "2024-01-03", "covariates": 1', "covariates"),
        ('"date": "2024-01-03", "covariates": {"vix": NaN}', "covariates.vix"),
        ('"date": 45366, "close": 1', "date"),
        ('"date": null, "close": 1', "date"),
        ('"close": 1', "date"),
    ],
)
def test_bad_json_row_is_named(fields, field):
    (fault,) = refused(daily, f'[{{"date": "2024-01-02", "close": 1.5}}, {{{fields}}}]').errors
    assert (fault.row, fault.field) == (2, field)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"observations": []}', "no list of rows"),
        ('{"observations": [1]}', "not an object"),
        ('{"observations": [{}], "return_unit": "percent"}', "query string"),
        ('{"observations": [', "not valid JSON"),
        ('[{"date": "2024-01-02", "close": 1, "close": 2}]', "twice"),
        ('[{"date": "2024-01-02", "close": 1}, {"date": "2024-01-02", "close": null}]', "also in"),
        ('[{"date": 45366, "close": 1}]', "YYYY-MM-DD"),
        ("[" * (MAX_NESTING + 5), f"{MAX_NESTING} levels"),
    ],
)
def test_bad_json_body(text, words):
    assert words in refused(daily, text).detail


def test_json_of_many_series_keeps_their_fields_apart():
    rows = [{"series": "A", "close": 1.5}, {"series": "B", "covariates": {"vix": 13}}]
    read = many(observations(*({"date": "2024-01-02"} | row for row in rows))).series
    assert [(list(b.values), list(b.covariates)) for b in read.values()] == [
        (["close"], []),
        ([], ["vix"]),
    ]


@pytest.mark.parametrize("write", [as_xlsx, as_xls, as_ods])
def test_several_sheets(write):
    book = write(One=[SHEET[0], [dt.date(2024, 1, 2), 7]], Two=SHEET)
    assert "One, Two" in refused(daily, book).detail
    assert by_date(daily(book, sheet="two")) == by_date(daily(book, sheet="2")) == EXPECTED
    assert "Its sheets are: One, Two" in refused(daily, book, sheet="three").detail


def test_a_workbook_that_would_exhaust_the_memory_is_refused():
    far = [*SHEET, *[[]] * 65_000, [None] * 255 + ["note"]]
    assert "200,000 bytes" in refused(daily, as_xls(A=far), 413, settings=SMALL).detail


def test_a_damaged_xls_is_refused():
    assert "damaged" in refused(daily, as_xls(A=SHEET)[:700]).detail


def test_stored_number_is_not_reread_in_the_format_of_text_cells():
    book = as_xlsx(A=[["date", "close"], ["2024-01-02", 1.234], ["2024-01-03", "1,5"]])
    assert refused(daily, book).errors[0].row == 3


def test_parquet_from_pandas():
    days = pd.date_range("2024-01-02", periods=2, tz="Asia/Tokyo")
    frame = pd.DataFrame({"ret": [0.01, None]}, index=days, dtype="float32")
    read = many(frame.assign(symbol=pd.Categorical(["A", "A"])).to_parquet())
    assert by_date(read.series["A"]) == {"2024-01-02": {"log_return": 0.01}}


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(CSV * 10_000),
        lambda: zipped({"a.csv": CSV * 10_000}),
        lambda: edited(as_xlsx(A=SHEET), b'r="B2"', b'r="XFD1048576"'),
        lambda: as_xlsx(A=SHEET + [["x" * 5000]] * 100),
        lambda: as_parquet(pa.table({"close": [1.5] * 50_000})),
        lambda: as_parquet(pa.table({"note": ["x" * 5000] * 100})),
        lambda: b"date,close" + b",x" * 500 + b"\n" + b"2024-01-02,1\n" * 500,
    ],
    ids=["gzip", "zip", "far cell", "shared text", "many rows", "dictionary", "padding"],
)
def test_unpacked_size_is_limited(make):
    body = make()
    assert len(body) < 20_000
    assert "200,000 bytes" in refused(daily, body, 413, settings=SMALL).detail
