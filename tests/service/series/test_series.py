"""Versions, corrections, settings and lists."""

import csv
import datetime as dt
import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from service.core.database import new_id, now
from service.core.problems import NotFoundError
from service.series.store import find_series, load_sample, versions_at
from tests.support.api import fit, ok, on_both_databases, rows_of, upload
from tests.support.data import simulated_sample, weekdays
from tests.support.series import column, only, post, scaled, send, stored, warnings_about

SAMPLE = simulated_sample(60)
ROWS = rows_of(SAMPLE)
MONDAY = {"date": "2024-01-08", "log_return": -0.01, "realized_variance": 1e-4}


def counts(answer):
    return [answer[name] for name in ("data_version", "inserted", "updated", "unchanged")]


@on_both_databases
def test_a_sample_comes_back_bit_for_bit(api, context):
    answer = upload(api, "^GSPC", SAMPLE)
    assert counts(answer) == [1, 60, 0, 0]
    assert (answer["measure_source"], answer["warnings"]) == ("uploaded", [])
    with context.database.read() as connection:
        loaded = load_sample(connection, find_series(connection, "^GSPC"), 1)
    assert rows_of(loaded) == ROWS


def test_the_version_rises_only_when_something_changes(api):
    send(api, ROWS[:40])
    assert counts(send(api, ROWS[:40])) == [1, 0, 0, 40]
    correction = ROWS[38] | {"log_return": 0.001}
    assert counts(send(api, [correction, *ROWS[39:]])) == [2, 20, 1, 1]
    assert column(api, "log_return")[38] == 0.001
    assert column(api, "log_return", data_version=1).tolist() == SAMPLE.log_return[:40].tolist()
    assert api.get("/v1/series/X/observations?data_version=3").status_code == 404


cell = st.sampled_from([None, 1e-4, 2e-4])
row = st.fixed_dictionaries(
    {},
    optional={
        "log_return": cell,
        "realized_variance": cell,
        "covariates": st.none() | st.dictionaries(st.sampled_from(["vix", "skew"]), cell),
    },
).filter(lambda row: any(value != {} for value in row.values()))
uploads = st.lists(st.dictionaries(st.integers(1, 4), row, min_size=1), max_size=4)


def plain_merge(days, rows):
    days = {date: dict(values) for date, values in days.items()}
    for row in rows:
        day = days.setdefault(row["date"], {})
        day |= {name: row[name] for name in ("log_return", "realized_variance") if name in row}
        covariates = row.get("covariates", {})
        day |= {"vix": None, "skew": None} if covariates is None else covariates
    days = {date: {k: v for k, v in day.items() if v is not None} for date, day in days.items()}
    return {date: day for date, day in days.items() if day}


@on_both_databases
@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(uploads=uploads)
def test_every_version_equals_a_plain_merge(api, uploads):
    series, versions = new_id(), [{}]
    for days in [{1: {"log_return": 1e-4}}, *uploads]:
        rows = [{"date": f"2024-01-0{day}", **values} for day, values in days.items()]
        if (merged := plain_merge(versions[-1], rows)) != versions[-1]:
            versions.append(merged)
        assert send(api, rows, series)["data_version"] == len(versions) - 1
    for number, expected in enumerate(versions[1:], 1):
        assert plain_merge({}, stored(api, series, data_version=number)) == expected


def test_a_withdrawn_day_stays_in_older_versions_and_can_return(api):
    send(api, ROWS[:3])
    path = f"/v1/series/X/observations/{ROWS[2]['date']}"
    answer = ok(api.delete(path))
    assert (answer["data_version"], answer["last_date"]) == (2, ROWS[1]["date"])
    assert (len(stored(api)), len(stored(api, data_version=1))) == (2, 3)
    assert api.delete(path).status_code == 404
    assert counts(send(api, only(ROWS[2:3], "log_return"))) == [3, 1, 0, 0]
    assert stored(api)[2]["realized_variance"] is None


@on_both_databases
def test_version_at(api, context):
    instants = [now()]
    for row in ROWS[:2]:
        send(api, [row])
        instants.append(now().astimezone(dt.timezone(dt.timedelta(hours=-5))))
    with context.database.read() as connection:
        series = find_series(connection, "X")
        found = [versions_at(connection, [series], instant) for instant in instants]
        assert found == [{}, {series.key: 1}, {series.key: 2}]
        assert versions_at(connection, [series], series.updated_at) == {series.key: 2}


@on_both_databases
def test_concurrent_uploads_to_a_new_series_lose_nothing(api):
    parts = [only([row], name) for row in ROWS[:8] for name in ("log_return", "covariates")]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda rows: send(api, rows), parts))
    assert sorted(answer["data_version"] for answer in answers) == list(range(1, 17))
    assert only(stored(api), "log_return", "covariates") == only(
        ROWS[:8], "log_return", "covariates"
    )


@on_both_databases
def test_concurrent_uploads_to_many_series_in_opposite_orders(api):
    def upload_day(day):
        names = "ABCD" if day % 2 else "DCBA"
        rows = [ROWS[day] | {"series": name} for name in names]
        answer = ok(api.post("/v1/observations", json={"observations": rows}))
        assert [item["series"] for item in answer["items"]] == list(names)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(upload_day, range(6)))
    assert [item["n_obs"] for item in ok(api.get("/v1/series"))["items"]] == [6] * 4


@on_both_databases
@pytest.mark.parametrize("settings", [{"max_rows_per_series": 3}], indirect=True)
def test_a_refused_series_undoes_the_whole_upload(api):
    send(api, ROWS[:3], "B")
    rows = [ROWS[3] | {"series": name} for name in "AB"]
    problem = ok(api.post("/v1/observations", json={"observations": rows}), 413)
    assert "VOLCAST_MAX_ROWS_PER_SERIES" in problem["detail"]
    items = ok(api.get("/v1/series"))["items"]
    assert [(item["id"], item["data_version"]) for item in items] == [("B", 1)]


def test_a_dry_run_answers_the_same_and_stores_nothing(api):
    for rows in (ROWS[:30], ROWS[20:]):
        before = ok(api.get("/v1/series"))
        rehearsal = send(api, rows, dry_run=True)
        assert ok(api.get("/v1/series")) == before
        assert send(api, rows) == rehearsal


def test_nulls_alone_create_no_series(api):
    assert post(api, [{"date": "2024-01-08", "close": None}]).status_code == 422
    assert api.get("/v1/series/X").status_code == 404


@pytest.mark.parametrize(
    ("name", "factor", "cure"),
    [
        ("realized_variance", 1e4, "measure_unit"),
        ("realized_variance", 1e-4, "measure_unit"),
        ("log_return", 100, "return_unit"),
    ],
)
def test_a_short_upload_out_of_scale_is_warned_of(api, name, factor, cure):
    send(api, ROWS[:57])
    wrong = scaled(only(ROWS[57:], name), factor)
    assert send(api, ROWS[57:], dry_run=True)["warnings"] == []
    assert not warnings_about("out of scale", send(api, wrong, dry_run=True, check_scale=False))
    [warning] = warnings_about("out of scale", send(api, wrong))
    assert cure in warning
    assert ROWS[57]["date"] in warning


def test_returns_and_variances_sent_apart_must_fit_together(api):
    send(api, only(ROWS, "realized_variance"))
    assert send(api, only(ROWS, "log_return"), dry_run=True)["warnings"] == []
    too_large = scaled(only(ROWS, "log_return"), 10)
    assert "return_unit=percent" in ok(post(api, too_large), 422)["detail"]
    assert send(api, too_large, check_scale=False)["updated"] == 60


def test_pages_keep_to_one_version(api):
    send(api, ROWS)
    query = {"start": ROWS[5]["date"], "end": ROWS[44]["date"], "limit": 20}
    first = ok(api.get("/v1/series/X/observations", params=query))
    send(api, scaled(ROWS, 1.1, "realized_variance"))
    query["cursor"] = first["next_cursor"]
    second = ok(api.get("/v1/series/X/observations", params=query))
    assert second["next_cursor"] is None
    assert only(first["items"] + second["items"], "realized_variance") == only(
        ROWS[5:45], "realized_variance"
    )
    assert api.get("/v1/series/X/observations?cursor=YWJj").status_code == 422


def test_the_csv_table_is_whole_and_uploads_again_unchanged(api):
    send(api, ROWS)
    table = api.get("/v1/series/X/observations?limit=5", headers={"Accept": "text/csv"}).text
    assert len(list(csv.DictReader(io.StringIO(table)))) == 60
    again = ok(api.post("/v1/series/X/observations?covariates=vix", content=table))
    assert counts(again) == [1, 0, 0, 60]


def test_a_multipart_file_adds_a_covariate_by_date(api):
    send(api, [MONDAY])
    file = {"file": ("vix.csv", b"DATE,OPEN,CLOSE\n2024-01-08,13.5,13.08\n")}
    ok(api.post("/v1/series/X/observations?covariates=CLOSE:vix", files=file))
    [day] = stored(api)
    assert (day["covariates"], day["close"], day["log_return"]) == ({"vix": 13.08}, None, -0.01)


@on_both_databases
def test_series_are_listed_in_byte_order(api):
    names = ["b", "A", "^X", ".Y", "a", "B"]
    ok(api.post("/v1/observations", json={"observations": [MONDAY | {"series": n} for n in names]}))
    first = ok(api.get("/v1/series?limit=4"))
    second = ok(api.get("/v1/series", params={"cursor": first["next_cursor"]}))
    assert [item["id"] for item in first["items"] + second["items"]] == sorted(names)


def test_settings_change_one_by_one(api):
    upload(api, "X", simulated_sample(100))
    for kind in ("ewma", "har"):
        fit(api, "X", model={"type": kind})
    ok(api.patch("/v1/series/X", json={"calendar": "XNYS", "days_per_year": 250}))
    ok(api.patch("/v1/series/X", json={"default_model": "har", "description": "<b>ü"}))
    expected = {"calendar": None, "days_per_year": 250, "default_model": "har", "data_version": 1}
    assert ok(api.patch("/v1/series/X", json={"calendar": None})).items() >= expected.items()
    for change in (
        {"default_model": "thar"},
        {"default_model": None},
        {"calendar": "Narnia"},
        {"days_per_year": None},
        {"description": "\0"},
        {"id": "Y"},
    ):
        assert ok(api.patch("/v1/series/X", json=change), 422)["errors"][0]["field"] in change


@on_both_databases
def test_a_deleted_series_leaves_nothing_to_its_successor(api, context):
    send(api, ROWS)
    with context.database.read() as connection:
        old = find_series(connection, "X")
    assert api.delete("/v1/series/X").status_code == 204
    assert counts(send(api, [MONDAY])) == [1, 1, 0, 0]
    with context.database.read() as connection:
        assert find_series(connection, "X").key != old.key
        assert connection.exec_driver_sql("SELECT count(*) FROM observations").scalar() == 1
        with pytest.raises(NotFoundError):
            load_sample(connection, old, 1)


@on_both_databases
def test_days_sent_in_any_order_come_back_sorted(api):
    days = weekdays(5, "1899-12-28")
    for day in days[[3, 0, 4, 2, 1]]:
        send(api, [MONDAY | {"date": str(day)}])
    assert np.array_equal(np.array([row["date"] for row in stored(api)], days.dtype), days)


def test_the_summary_covers_the_days_asked_for(api):
    send(api, ROWS)
    summary = ok(api.get("/v1/series/X/summary", params={"end": ROWS[19]["date"]}))
    means = {variable["name"]: variable["mean"] for variable in summary["variables"]}
    assert (summary["series"], summary["data_version"], summary["n_obs"]) == ("X", 1, 20)
    assert means["log_return"] == pytest.approx(SAMPLE.log_return[:20].mean())
    assert api.get("/v1/series/X/summary?start=2011-01-01&end=2010-01-01").status_code == 422


def test_annualized_volatility_is_read_with_the_series_own_year(api):
    send(api, [MONDAY])
    ok(api.patch("/v1/series/X", json={"days_per_year": 365}))
    row = {"date": "2024-01-09", "realized_variance": 0.2}
    send(api, [row], measure_unit="annualized_volatility")
    rows = [row | {"date": "2024-01-10", "series": "X"}]
    ok(api.post("/v1/observations?measure_unit=annualized_volatility", json={"observations": rows}))
    assert column(api, "realized_variance")[1:] == pytest.approx([0.04 / 365] * 2)


def test_the_documented_examples_are_accepted(api):
    paths = ok(api.get("/openapi.json"))["paths"]
    for path in ("series/{series_id}/observations", "series/{series_id}/intraday", "observations"):
        content = paths[f"/v1/{path}"]["post"]["requestBody"]["content"]
        address = f"/v1/{path.format(series_id='X')}?dry_run=true"
        assert ok(api.post(address, json=content["application/json"]["example"]))["warnings"] == []
        assert ok(api.post(address, content=content["text/csv"]["example"]))["warnings"] == []


def test_days_in_the_future(api):
    assert warnings_about("future", send(api, [MONDAY | {"date": "2204-01-08"}]))
    assert post(api, [MONDAY | {"date": "9999-12-31"}]).status_code == 422
