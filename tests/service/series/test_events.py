import datetime as dt

import numpy as np
import pytest

from engine.sample import Sample
from service.core.database import now
from tests.support.api import fit, ok, on_both_databases, upload
from tests.support.data import simulated_sample
from tests.support.series import stored

SAMPLE = simulated_sample(400)
PATH = "/v1/series/X/events"
EARNINGS = {"date": "2027-01-28", "kind": "earnings"}
MEETING = {"date": "2020-03-18", "kind": "=FOMC <b>"}


@pytest.fixture
def x(api):
    for name in ("X", "NA", "0700"):
        upload(api, name, SAMPLE[:30])
    return api


def put(api, *events):
    return ok(api.put(PATH, json={"events": events}))


def listed(api, series="X", **query):
    return ok(api.get(f"/v1/series/{series}/events", params=query))["events"]


@on_both_databases
def test_a_list_is_replaced_versioned_and_survives_uploads(x):
    days = stored(x)
    assert listed(x) == []
    first = put(x, EARNINGS, MEETING, EARNINGS)
    assert first == {"series": "X", "data_version": 2, "events": [MEETING, EARNINGS]}
    assert put(x, MEETING, EARNINGS) == first == ok(x.get(PATH))
    assert stored(x) == days
    then = now().isoformat()
    upload(x, "X", SAMPLE[30:31])
    assert listed(x) == [MEETING, EARNINGS]
    assert put(x) == {"series": "X", "data_version": 4, "events": []}
    assert listed(x, known_at=then) == [MEETING, EARNINGS]
    assert x.delete("/v1/series/X").status_code == 204
    assert x.put(PATH, json={"events": []}).status_code == 404
    upload(x, "X", SAMPLE[:30])
    assert listed(x) == []


@on_both_databases
def test_rows_add_to_many_lists(x):
    put(x, EARNINGS)
    rows = [{"series": "X", **MEETING}, {"series": "X", **EARNINGS}, {"series": "NA", **MEETING}]
    assert ok(x.post("/v1/events", json={"events": rows}))["items"] == [
        {"series": "X", "data_version": 3, "inserted": 1},
        {"series": "NA", "data_version": 2, "inserted": 1},
    ]
    assert (listed(x), listed(x, "NA")) == ([MEETING, EARNINGS], [MEETING])
    again = ok(x.post("/v1/events", json=rows))["items"]
    assert [(item["data_version"], item["inserted"]) for item in again] == [(3, 0), (2, 0)]


@pytest.mark.parametrize(
    ("text", "query"),
    [
        ("series,date,kind\n0700,2027-01-28,earnings\n", ""),
        ("\ufeffTicker;Event;Date;EPS\r\n0700;earnings;28.01.2027;1,5\r\n\r\n", ""),
        ("Calendar\n\nDate\tType\tSymbol\n2027-01-28 16:30-05:00\t earnings \t0700\n", ""),
        ("who,when,why\n0700,01/28/2027,earnings", "?series_column=who&kind_column=why"),
    ],
)
def test_files_are_read_as_people_save_them(x, text, query):
    ok(x.post(f"/v1/events{query}", content=text.encode()))
    assert listed(x, "0700") == [EARNINGS]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Z,2027-01-28,earnings", "'Z' is no stored series"),
        ("NA,2027-02-30,earnings", "is not a date"),
        ("NA,2027-01-28,", "is no kind of event"),
        (",2027-01-28,earnings", "is not a series id"),
    ],
)
def test_a_bad_row_stores_nothing_unless_it_may_be_skipped(x, row, cause):
    text = f"series,date,kind\nX,2027-01-28,earnings\n{row}\n"
    refused = ok(x.post("/v1/events", content=text), 422)
    assert cause in refused["detail"]
    assert (refused["errors"][0]["row"], listed(x)) == (3, [])
    assert ok(x.post("/v1/events?on_invalid=skip", content=text))["skipped"] == 1
    assert (listed(x), listed(x, "NA")) == ([EARNINGS], [])


def test_events_with_two_digit_years_may_lie_years_ahead_and_apart(x):
    text = "series,date,kind\nX,15/01/29,vote\nX,15/01/30,vote\n"
    assert "date_order=dmy" in ok(x.post("/v1/events", content=text), 422)["detail"]
    ok(x.post("/v1/events?date_order=dmy", content=text + "X,15-Jan-98,vote\n"))
    assert [event["date"] for event in listed(x)] == ["1998-01-15", "2029-01-15", "2030-01-15"]


def test_refusals_name_their_cause(x):
    no_kind = ok(x.post("/v1/events", content="series,date\nX,2027-01-28"), 422)
    assert "kind_column" in no_kind["detail"]
    kinds = [EARNINGS | {"kind": f"Q{number}"} for number in range(51)]
    assert "51 kinds" in ok(x.put(PATH, json={"events": kinds}), 422)["detail"]
    for bad in ({"date": "soon"}, {"kind": " "}, {"kind": "a\0b"}):
        assert x.put(PATH, json={"events": [EARNINGS | bad]}).status_code == 422
        assert x.post("/v1/events", json=[{"series": "X"} | EARNINGS | bad]).status_code == 422


def test_a_path_names_its_events_and_moves_them_off_holidays(api):
    dates = np.busday_offset("2023-06-30", np.arange(-399, 1))
    upload(api, "X", Sample.of(dates, log_return=SAMPLE.log_return))
    ok(api.patch("/v1/series/X", json={"calendar": "XNYS"}))
    fit(api, "X", model={"type": "ewma"})

    def path(**query):
        steps = ok(api.get("/v1/series/X/forecast", params=query))["path"]
        return {step["date"]: step["events"] for step in steps if step["events"]}

    assert path() == {}
    before = now() + dt.timedelta(microseconds=1)
    days = {"2023-06-30": "past", "2023-07-01": "vote", "2023-07-04": "b", "2023-07-05": "a"}
    put(api, *({"date": date, "kind": kind} for date, kind in days.items()))
    assert path() == {"2023-07-03": ["vote"], "2023-07-05": ["a", "b"]}
    assert path(known_at=before.isoformat()) == {}
