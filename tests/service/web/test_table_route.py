import io

import openpyxl
import pytest

TABLE = {"name": 'the"\r\ntable', "format": "csv", "header": ["=a", "b"], "rows": []}


def test_cells_keep_their_kind_and_text_stays_text(api):
    rows = [["=1+1", 3], ["007", -0.5], [True, None]]
    text = api.post("/v1/_table", json=TABLE | {"rows": rows})
    assert text.headers["Content-Disposition"] == 'attachment; filename="the-table.csv"'
    assert text.text.splitlines() == ["'=a,b", "'=1+1,3", "007,-0.5", "True,"]
    workbook = api.post("/v1/_table", json=TABLE | {"rows": rows, "format": "xlsx"})
    sheet = openpyxl.load_workbook(io.BytesIO(workbook.content)).active
    assert [list(row) for row in sheet.values] == [TABLE["header"], *rows]
    assert sheet["A2"].data_type == "s"


def test_a_workbook_has_dates_and_tells_of_a_text_that_was_cut(api):
    table = {"header": ["as_of", "note"], "rows": [["2020-03-16", "x" * 40_000], []]}
    workbook = api.post("/v1/_table", json=TABLE | table | {"format": "xlsx"})
    day, note = list(openpyxl.load_workbook(io.BytesIO(workbook.content)).active.values)[1]
    assert (day.isoformat(), note[-13:]) == ("2020-03-16T00:00:00", "has it whole)")


@pytest.mark.parametrize("change", [{"header": []}, {"rows": [[{}]]}, {"rows": [[10**400]]}])
def test_a_bad_table_is_refused(api, change):
    assert api.post("/v1/_table", json=TABLE | {"format": "xlsx"} | change).status_code == 422


def test_the_size_is_bounded(api):
    for rows, status in ((2, 200), (9, 413)):
        table = TABLE | {"rows": rows * [["x" * 2**20]]}
        assert api.post("/v1/_table", json=table).status_code == status
