import gzip

import pyarrow as pa
import pytest

from service.core.problems import InvalidInputError
from service.core.settings import Settings
from service.intake.options import PositionOptions
from service.intake.positions import read_positions
from tests.support.api import ok
from tests.support.portfolios import DESK, POSITIONS, put, refusal, upload_days
from tests.support.uploads import as_ods, as_parquet, as_xls, as_xlsx

STORED = {"C", "NA", "TOTAL", "7203", "EURUSD=X"}
ROWS = [
    ["series", "value", "fx", "fx_inverted"],
    ["C", 45000.5, "", ""],
    ["NA", -2500, "EURUSD=X", True],
    [7203, 100, "EURUSD=X", False],
]
EXPECTED = [
    ("C", 45000.5, None, False),
    ("NA", -2500, "EURUSD=X", True),
    ("7203", 100, "EURUSD=X", False),
]
CSV = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
PRICES = [["date", "close"], ["2024-01-02", 5]]


def read(body, **options):
    content = body.encode() if isinstance(body, str) else body
    document, notices = read_positions(
        content, None, PositionOptions(**options), Settings(), 3000, STORED.intersection
    )
    return [tuple(row.values()) for row in document["positions"]], [n.code for n in notices]


@pytest.mark.parametrize(
    "body",
    [
        CSV,
        CSV.encode("utf-16"),
        gzip.compress(CSV.encode(), mtime=0),
        "Positions as of 2024-01-02\n\n" + CSV.replace(",", ";").replace(".", ",") + ";;;\n",
        'Ticker,Market Value,FX,FX inverted\nC,"$45,000.50"\nNA,"($2,500.00)",EURUSD=X,yes\n'
        "7203,$100,EURUSD=X,0\n",
        *(write(Prices=PRICES, Book=[["Positions"], *ROWS]) for write in (as_xlsx, as_xls)),
        as_ods(Book=[line.split(",") for line in CSV.splitlines()]),
        as_parquet(pa.table(dict(zip(ROWS[0], zip(*EXPECTED, strict=True), strict=True)))),
    ],
    ids=["csv", "utf-16", "gzip", "german", "statement", "xlsx", "xls", "ods", "parquet"],
)
def test_every_format_gives_the_same_positions(body):
    assert read(body)[0] == EXPECTED


def test_a_total_is_left_out_unless_it_is_a_series():
    table = "series,value\nC,5\nNA,7\n"
    assert read(table + "Total,12\nSource: our broker,\n") == (read(table)[0], ["text_left_out"])
    assert read(table + "TOTAL,12\n")[0][-1][:2] == ("TOTAL", 12)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("series,value\nC,5\nSUM,70\n", "Row 3, column series: 'SUM' is no stored series"),
        ("series,value\nC,5\nIBM,5\n", "'IBM' is no stored series"),
        ("series,value\nC,5\nNA,\n", "the value is missing"),
        ("series,value\nC,5\n,70\n", "is not a series id"),
        ("series,value\nC,5%\n", "is a share"),
        ("series,value\nC,five\n", "is not a number"),
        ("series,value\nC,1e16\n", "beyond the limit"),
        ("series,value\nC,1,000\nNA,2,000\n", "more cells than the header"),
        ("series;value\nC;1,000\n", "decimal"),
        ("series,value\nC,$5\nNA,€5\n", "amounts in"),
        ("series,value,side\nC,5,Long\nNA,5,Short\n", "give a short position a negative one"),
        ("series,value,fx\nC,5,GBPUSD\n", "'GBPUSD' is no stored series"),
        ("series,value,fx_inverted\nC,5,true\n", "needs fx"),
        ("series,value,fx,fx_inverted\nC,5,EURUSD=X,maybe\n", "is not true or false"),
        ("series,quantity\nC,5\n", "value_column"),
        ("series,value,exposure\nC,5,6\n", "Several columns"),
    ],
)
def test_a_doubtful_table_is_refused_whole(body, complaint):
    with pytest.raises(InvalidInputError) as refused:
        read(body)
    assert complaint in refused.value.detail
    assert "on_invalid" not in refused.value.detail


def test_options_name_the_columns_and_notices_those_left_out():
    table = "Papier;Wert;Currency\nC;1.000;USD\nNA;2.000;EUR\n"
    positions, codes = read(table, series_column="Papier", value_column="Wert", decimal="comma")
    assert [position[:2] for position in positions] == [("C", 1000), ("NA", 2000)]
    assert codes == ["columns_unused", "fx_missing"]


def test_the_downloaded_positions_can_be_sent_again_and_the_labels_stay(api):
    upload_days(api, slice(5))
    stored = put(api, currency="EUR", description="Rates")
    table = api.get(DESK, headers={"Accept": "text/csv"}).content
    assert ok(api.put(DESK, files={"file": ("desk.csv", table)})) == stored
    large = table + b"\n" * 2**20
    assert ok(api.put(f"{DESK}?currency=CHF", content=large))["currency"] == "CHF"
    assert ok(api.put(DESK, json=POSITIONS))["version"] == 2
    both = api.put(f"{DESK}?currency=CHF", json={"currency": "EUR", "positions": POSITIONS})
    assert "different values of currency" in refusal(both)
