"""How dates and numbers are read."""

import pytest

from tests.support.notices import messages
from tests.support.uploads import by_date, daily, refused


def dates(*cells, **options):
    rows = "".join(f"{cell}\t{n}.5\n" for n, cell in enumerate(cells, 1))
    batch = daily("date\tclose\n" + rows, **options)
    return [str(date) for date in batch.dates[batch.rows.argsort()]]


def column(*cells, header="x", delimiter=";"):
    rows = (f'2024-01-{n:02}{delimiter}"{cell}"\n' for n, cell in enumerate(cells, 1))
    return f"date{delimiter}{header}\n" + "".join(rows)


def numbers(*cells, **options):
    return daily(column(*cells), covariates="x", **options).covariates["x"].tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-15", "2024/3/15", "2024.03.15.", "20240315", "15032024", "2024年3月15日"),
        *("15.03.2024", "15/3/2024", "3/15/2024", "03-15-24", "15-Mar-24", "15MAR2024"),
        *("Mar 15, 2024", "March 15th, 2024", "Friday, March 15, 2024", "Fri 15 Mar 2024"),
        *("15. März 2024", "15 de marzo de 2024", "2024-Mar-15", "45366", "45366.75"),
        *("2024-03-15 00:00:00", "2024-03-15T23:30:00-05:00", "2024-03-15 00:00:00+0900"),
        *("2024-03-15T00:00:00.000Z", "3/15/2024 4:00:00 PM", "2024-03-15 16:00 EDT"),
        *("1710460800", "1710460800000", "20240315 160000", '="2024-03-15"', " 2024-03-15\xa0"),
        *("2024-03-15+01:00", "15MAR2024:16:00:00", "Fri, 15 Mar 2024 00:00:00 GMT", "20240315.0"),
    ],
)
def test_date_spelling(cell):
    assert dates(cell) == ["2024-03-15"]


def test_whole_calendar():
    far = ["1000-01-01", "9999-12-31"]
    assert dates(*far) == dates(*(f"{day} 12:00:00" for day in far)) == far


def test_one_late_row_decides_the_order():
    assert dates("01/02/2024", "02/02/2024", "13/02/2024")[0] == "2024-02-01"
    assert dates("01/02/2024", "02/02/2024", "02/13/2024")[0] == "2024-01-02"


def test_two_digit_years():
    days = ["1999-12-28", "1999-12-29", "1999-12-30", "2000-01-03"]
    assert dates("28/12/99", "29/12/99", "30/12/99", "03/01/00") == days
    assert dates("24-01-15", "24-01-16", "24-01-17")[0] == "2024-01-15"
    assert dates("15-01-24", "16-01-24", "17-01-24")[0] == "2024-01-15"
    assert dates("24-01-15", date_order="ymd") == ["2024-01-15"]


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        (["01/02/2024", "01/03/2024"], {}, "date_order=dmy"),
        (["15/01/24"], {}, "date_order=ymd"),
        (["13/02/2024", "02/14/2024"], {"on_invalid": "skip"}, "mixes"),
        (["01/02/2024", "13/02/2024"], {"date_order": "mdy", "on_invalid": "skip"}, "=dmy"),
        (["28/04/20", "29/04/20", "30/04/20", "31/04/20"], {}, "'31/04/20' is not a date"),
        (["2024-02-01", "2024-03-01", "2024-04-01", "15/01/2024"], {}, "swapped"),
    ],
)
def test_doubtful_order(cells, options, words):
    assert words in refused(lambda _: dates(*cells, **options), None).detail


@pytest.mark.parametrize(
    "cell", ["2023-02-29", "2024-13-01", "2024-01", "2024", "", "soon", "2024-01-03 25:00", "45366"]
)
@pytest.mark.parametrize("row", [2, 3, 4])
def test_bad_date_is_named(cell, row):
    cells = ["2024-01-02", "2024-01-04"]
    cells.insert(row - 2, cell)
    (fault,) = refused(lambda _: dates(*cells), None).errors
    assert (fault.row, fault.column) == (row, "date")


@pytest.mark.parametrize(
    "cell",
    [
        *("-1234.5", "-1,234.50", "-1.234,5", "-1 234,5", "-1\u202f234,50", "-1'234.5"),
        *("−1234,5", "(1,234.5)", "1234.5-", "-$1,234.50", "-1.234,50 €", "-1.2345E+03"),
        *("-1,2345e3", "-123450%", "-123450,0 %", "－１２３４．５"),
    ],
)
def test_number_spelling(cell):
    assert numbers(cell) == [-1234.5]


def test_the_whole_column_decides_the_mark():
    assert numbers("1.234", "987,5") == [1234, 987.5]
    assert numbers("1.234", "987.5") == [1.234, 987.5]
    assert numbers("1,234", "1,234,567") == [1234, 1234567]
    assert numbers("1,234", "0,567") == [1.234, 0.567]


def test_other_columns_decide_the_mark():
    assert daily("date;close;volume\n2024-01-02;9.893;1.764.851\n").values["close"] == [9893]
    assert daily("date;close;change\n2024-01-02;9.893;0.25\n").values["close"] == [9.893]
    assert daily("date,close\n2024-01-02,9.893\n").values["close"] == [9.893]


@pytest.mark.parametrize(
    ("cell", "delimiter", "point", "comma"),
    [("1.234", ";", 1.234, 1234), ("1,234", ";", 1234, 1.234), ("1,234", ",", 1234, 1.234)],
)
def test_doubtful_mark(cell, delimiter, point, comma):
    text = column(cell, "987", header="close", delimiter=delimiter)
    assert "decimal=comma" in refused(daily, text).detail
    assert daily(text, decimal="point").values["close"][0] == point
    assert daily(text, decimal="comma").values["close"][0] == comma


def test_mixed_marks_are_never_guessed():
    text = column("1.5", "2.5", "3,5", "1,234", header="close")
    assert [fault.row for fault in refused(daily, text).errors] == [4, 5]
    assert "contradict" in refused(daily, text, decimal="comma", on_invalid="skip").detail


@pytest.mark.parametrize(
    "cell", ["NaN", "inf", "-Infinity", "1e999", "#DIV/0!", "1.2.3", "12k", "1,23,4"]
)
def test_bad_number_is_named(cell):
    (fault,) = refused(daily, column("0.01", cell, header="log_return")).errors
    assert (fault.row, fault.column) == (3, "log_return")
    assert cell in fault.message


@pytest.mark.parametrize("cell", ["", "null", "NULL", ".", "NA", "#N/A", "n/a", "-"])
def test_missing_value(cell):
    batch = daily(column("0.01", cell, header="log_return"))
    assert by_date(batch) == {"2024-01-01": {"log_return": 0.01}}
    assert not messages(batch.report)


def test_halfway_cases_are_rounded_correctly():
    cells = ["9007199254740993.0", "9007199254740993.0000000001", "2.2250738585072011e-308"]
    expected = [float(cell) for cell in cells]
    assert numbers(*cells) == numbers(*(cell.replace(".", ",") for cell in cells)) == expected
