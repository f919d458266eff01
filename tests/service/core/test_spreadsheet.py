import csv
import datetime as dt
import io

import openpyxl
import pytest

from service.core import spreadsheet
from service.core.problems import InvalidInputError
from service.core.spreadsheet import TableFile
from tests.support.api import fit, ok, result_of, upload, work
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(520)
TEXTS = [
    "=1+1",
    "+SUM(A1)",
    "@x",
    "-2",
    "{=A1}",
    "http://a.example",
    "0700",
    "<b>&",
    "日本",
    "a\nb",
]


def sheet(content):
    return list(openpyxl.load_workbook(io.BytesIO(content)).active.iter_rows())


def lines(api, path):
    return list(csv.DictReader(io.StringIO(api.get(path).text)))


def test_text_stays_text_and_numbers_stay_numbers():
    rows = [[text, -0.25, dt.date(2024, 2, 29), dt.date(1800, 1, 1), None] for text in TEXTS]
    header = ["=name", "number", "day", "old", "none"]
    head, *cells = sheet(TableFile("xlsx", "t").of_rows(header, rows).body)
    assert [(cell.value, cell.data_type) for cell in (head[0], *(row[0] for row in cells))] == [
        (text, "s") for text in ("=name", *TEXTS)
    ]
    assert not any(row[0].hyperlink for row in cells)
    number, day, old, none = (cell.value for cell in cells[0][1:])
    assert (number, day.date(), old, none) == (-0.25, rows[0][2], "1800-01-01", None)
    written = list(
        csv.reader(io.StringIO(TableFile("csv", "t").of_rows(header, rows).body.decode()))
    )
    assert [row[0] for row in written[:6]] == ["'=name", *(f"'{t}" for t in TEXTS[:4]), "{=A1}"]
    assert written[1][1:] == ["-0.25", "2024-02-29", "1800-01-01", ""]


def test_a_table_that_no_sheet_holds_is_refused_and_not_cut(monkeypatch):
    monkeypatch.setattr(spreadsheet, "_SHEET_ROWS", 3)
    assert len(sheet(TableFile("xlsx", "t").of_rows(["a"], [[1], [2]]).body)) == 3
    with pytest.raises(InvalidInputError, match="format=csv"):
        TableFile("xlsx", "t").of_rows(["a"], [[1], [2], [3]])


def test_every_table_comes_whole_in_both_formats(api):
    for name in "XY":
        upload(api, name, SAMPLE[:-2])
    ok(api.put("/v1/series/X/events", json={"events": [{"date": "2030-01-02", "kind": "a"}]}))
    ok(api.put("/v1/portfolios/P", json={"positions": [{"series": "X", "value": 1e6}]}))
    made = fit(api, "X", model={"type": "thar"})
    body = {"models": {"ewma": {"type": "ewma"}}, "horizons": [1], "risk_levels": [0.99]}
    evaluation = result_of(api, "/v1/series/X/evaluations", body)
    result_of(api, "/v1/portfolios/P/evaluations", {"horizons": [1]})
    ok(api.post("/v1/schedules/nightly/runs"), 202)
    work(api.app.state.context)
    ids = {"series_id": "X", "portfolio_id": "P", "name": "nightly"}
    ids |= {"fit_id": made["id"], "evaluation_id": evaluation["id"]}
    tables = {
        path.format(**ids): {each["name"] for each in methods["get"]["parameters"]}
        for path, methods in ok(api.get("/openapi.json"))["paths"].items()
        if "text/csv"
        in methods.get("get", {"responses": {"200": {}}})["responses"]["200"].get("content", ())
    }
    assert len(tables) > 20
    for path, options in tables.items():
        assert "format" in options
        query = {"limit": 1} if "limit" in options else {}
        text, book = (api.get(path, params=query | {"format": kind}) for kind in ("csv", "xlsx"))
        assert book.headers["content-disposition"].endswith('.xlsx"'), (path, book.text)
        header, *rows = csv.reader(io.StringIO(text.text))
        head, *cells = sheet(book.content)
        assert ([cell.value for cell in head], len(cells)) == (header, len(rows)), path
        items = ok(api.get(path, params={"format": "json"})).get("items", [0])
        assert len(rows) >= len(items) > 0, path
        assert api.get(path, params={"format": "pdf"}).status_code == 422


def test_exports_lose_no_column(api):
    upload(api, "X", SAMPLE[:-12])
    fit(api, "X", model={"type": "thar"})
    upload(api, "X", SAMPLE)
    forecast, line = ok(api.get("/v1/series/X/forecast")), lines(api, "/v1/forecasts?format=csv")[0]
    assert int(line["regime"]) == forecast["regime"]["current"]
    assert float(line["next_probability_1"]) == forecast["regime"]["next_probabilities"][1]
    assert list(line)[-1] == "severity"
    assert lines(api, "/v1/series/X/risk?side=short&format=csv")[0]["side"] == "short"

    (issued,) = ok(api.get("/v1/series/X/track-record"))["items"]
    one_day, five_days, _ = lines(api, "/v1/series/X/track-record?format=csv")
    first, second = issued["measures"][:2]
    assert (one_day["violated"], five_days["violated"]) == (str(first["violated"]), "")
    found = float(one_day["value_at_risk"]), float(one_day["value_at_risk_0.975"])
    assert found == (first["value_at_risk"], second["value_at_risk"])


def test_a_number_that_json_gives_as_null_is_an_empty_cell():
    header, rows = ["a", "b", "c"], [[float("nan"), float("-inf"), 1.5]]
    _, cells = sheet(TableFile("xlsx", "t").of_rows(header, rows).body)
    assert [cell.value for cell in cells] == [None, None, 1.5]
    assert TableFile("csv", "t").of_rows(header, rows).body.splitlines()[1] == b",,1.5"
