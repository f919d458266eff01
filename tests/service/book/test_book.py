import csv
import io
from dataclasses import replace
from math import sqrt

import numpy as np
import openpyxl
import pytest
from prometheus_client.parser import text_string_to_metric_families

from engine.sample import Sample
from service.book import counts, reading
from service.core.database import now
from tests.support.api import fit, ok, on_both_databases, upload, work
from tests.support.data import simulated_sample
from tests.support.series import send

DAYS = 500
TODAY = np.busday_offset(np.datetime64(now().date()), -1, "backward")
SAMPLE = replace(simulated_sample(DAYS), dates=np.busday_offset(TODAY, np.arange(-DAYS, 0)))


def book(api, **query):
    return {row["series"]: row for row in ok(api.get("/v1/book", params=query))["items"]}


def served(api, name, kind="thar", sample=SAMPLE):
    upload(api, name, sample)
    return fit(api, name, model={"type": kind})


def close_with(api, name, log_return, day=TODAY):
    send(api, [{"date": str(day), "log_return": log_return}], name)


def next_day(api, name, **query):
    forecast, risk = (
        ok(api.get(f"/v1/series/{name}/{part}", params=query)) for part in ("forecast", "risk")
    )
    volatility = sqrt(252 * forecast["horizons"][0]["return_variance"])
    return volatility, risk["measures"][0]["value_at_risk"]


def run_night(api):
    ok(api.post("/v1/schedules/nightly/runs"), 202)
    work(api.app.state.context)


def gauges(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {family.name: family.samples[0].value for family in families if family.samples}


@on_both_databases
def test_the_morning_after_a_crash(api):
    for name in ("CALM", "DOWN", "WORSE"):
        served(api, name)
    upload(api, "FX", SAMPLE)
    volatility, limit = next_day(api, "DOWN")
    assert book(api)["DOWN"]["as_of"] == str(SAMPLE.dates[-1])
    for name, size in (("CALM", 0.0001), ("DOWN", -1.2 * limit), ("WORSE", -2 * limit)):
        close_with(api, name, size)

    for _ in ("before the refits", "after them"):
        rows = book(api)
        assert list(rows) == ["CALM", "DOWN", "FX", "WORSE"]
        assert [row["breached"] for row in rows.values()] == [False, True, None, True]
        down = rows["DOWN"]
        assert (down["as_of"], down["last_return"]) == (str(TODAY), -1.2 * limit)
        before = down["previous_return_volatility"], down["previous_value_at_risk"]
        assert before == pytest.approx((volatility, limit))
        today = down["return_volatility"], down["value_at_risk"]
        assert today == pytest.approx(next_day(api, "DOWN"))
        assert (down["next_regime"], down["attention"][0]) == (0, "breach")
        assert "serves no model" in rows["FX"]["error"]["detail"]
        assert list(book(api, order="attention")) == ["WORSE", "DOWN", "CALM", "FX"]
        assert book(api) == rows  # now from the kept rows
        run_night(api)
    record = ok(api.get("/v1/series/DOWN/track-record"))["items"][0]
    assert record["measures"][0]["violated"] is True


def test_without_an_issued_figure_the_served_fit_gives_the_day_before(api):
    made = served(api, "X", "gjr")
    row = book(api)["X"]
    path, day = f"/v1/fits/{made['id']}", {"as_of": str(SAMPLE.dates[-2])}
    risk = ok(api.get(f"{path}/risk", params=day))["measures"][0]["value_at_risk"]
    variance = ok(api.get(f"{path}/forecast", params=day))["horizons"][0]["return_variance"]
    assert row["previous_value_at_risk"] == pytest.approx(risk)
    assert row["previous_return_volatility"] == pytest.approx(sqrt(252 * variance))
    assert row["last_return"] == SAMPLE.log_return[-1]
    assert (row["realized_volatility"], row["next_regime"]) == (None, None)
    ok(api.patch("/v1/series/X", json={"days_per_year": 260}))
    assert book(api)["X"]["previous_return_volatility"] == pytest.approx(sqrt(260 * variance))


def test_a_return_across_missing_days_is_no_breach(api):
    served(api, "X", "ewma", SAMPLE[:-8])
    close_with(api, "X", -0.2)
    row = book(api)["X"]
    assert (row["last_return"], row["breached"]) == (-0.2, None)


def test_each_other_reason_for_attention_is_named(api):
    served(api, "OLD", "ewma", SAMPLE[:-30])
    weeks = Sample.of(TODAY + 7 * np.arange(-DAYS + 1, 1), log_return=SAMPLE.log_return)
    served(api, "WEEKLY", "ewma", weeks)
    served(api, "UP", "ewma")
    close_with(api, "UP", 0.06)
    served(api, "FAILS", "har")
    cleared = [{"date": str(day), "realized_variance": None} for day in SAMPLE.dates]
    send(api, cleared, "FAILS")
    run_night(api)
    rows = book(api, order="attention")
    assert {name: row["attention"] for name, row in rows.items()} == {
        "FAILS": ["no_figures", "failed_refit"],
        "WEEKLY": ["unreliable"],
        "OLD": ["stale_data"],
        "UP": ["volatility_rise"],
    }
    assert list(rows) == ["FAILS", "WEEKLY", "OLD", "UP"]
    assert rows["WEEKLY"]["severity"] == "unreliable"
    assert gauges(api)["volcast_unreliable_series"] == 2

    upload(api, "FAILS", SAMPLE)
    assert "failed_refit" in book(api)["FAILS"]["attention"]
    run_night(api)
    assert "failed_refit" not in book(api)["FAILS"]["attention"]


def test_a_refit_that_changes_what_the_regimes_mean_says_so(api):
    def fitted_with(threshold):
        made = fit(api, "X", model={"type": "thar", "thresholds": [threshold]}, name="thar")
        codes = [notice["code"] for notice in made["notices"]]
        return "regimes_changed" in codes, "regimes_changed" in book(api)["X"]["attention"]

    upload(api, "X", SAMPLE)
    low, near, middle = np.quantile(SAMPLE.log_return, [0.15, 0.18, 0.5])
    assert [fitted_with(each) for each in (low, near, middle)] == [
        (False, False),
        (False, False),
        (True, True),
    ]


def test_series_model_and_pages_are_those_of_the_other_lists(api):
    for name in "ABC":
        served(api, name, "ewma")
    fit(api, "B", model={"type": "har"})
    assert list(book(api, series="C,NONE,A")) == ["C", "NONE", "A"]
    assert book(api, series="NONE")["NONE"]["error"]["status"] == 404
    assert [row["model"] for row in book(api, model="har").values()] == [None, "har", None]
    for order in ("series", "attention"):
        first = ok(api.get("/v1/book", params={"limit": 2, "order": order}))
        rest = book(api, order=order, cursor=first["next_cursor"])
        assert [*first["items"], *rest.values()] == list(book(api, order=order).values())


def test_the_book_downloads_with_every_column(api):
    served(api, "=A1")
    close_with(api, "=A1", -0.1)
    upload(api, "B", SAMPLE)
    row = book(api)["=A1"]
    lines = list(csv.DictReader(io.StringIO(api.get("/v1/book?format=csv").text)))
    sheet = openpyxl.load_workbook(io.BytesIO(api.get("/v1/book?format=xlsx").content)).active
    header, first, second = ([cell.value for cell in line] for line in sheet.iter_rows())
    assert set(header) == set(lines[0]) == row.keys() - {"notices"}
    assert header[-1] == "severity"
    cells = dict(zip(header, first, strict=True))
    assert (cells["series"], sheet["A2"].data_type, lines[0]["series"]) == ("=A1", "s", "'=A1")
    assert (cells["as_of"].date(), cells["breached"]) == (TODAY.item(), True)
    assert cells["value_at_risk"] == pytest.approx(row["value_at_risk"], rel=1e-15)
    assert float(lines[0]["last_return"]) == cells["last_return"] == -0.1
    assert "serves no model" in second[header.index("error")] == lines[1]["error"]


def test_the_gauges_are_current_without_a_reader_and_name_no_series(api, monkeypatch):
    for name in ("SECRET1", "SECRET2", "SECRET3"):
        served(api, name, "ewma")
        close_with(api, name, 0.001 if name == "SECRET2" else -0.1)
    monkeypatch.setattr(counts, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(counts, "SERIES_A_QUERY", 2)
    scrapes = [gauges(api) for _ in range(2)]
    assert [each["volcast_unchecked_series"] for each in scrapes] == [1, 0]
    assert scrapes[1]["volcast_breached_series"] == 2
    assert "SECRET" not in api.get("/metrics").text


@pytest.mark.parametrize("step", ["_computed", "_from_day"])
def test_a_bug_in_one_series_costs_only_its_row(api, monkeypatch, step):
    for name in ("BAD", "GOOD"):
        served(api, name)
    for name in ("BAD", "GOOD"):
        days = [{"date": str(np.busday_offset(TODAY, n)), "log_return": 0.001} for n in (0, 1)]
        send(api, days, name)
    sound = getattr(reading._Lot, step)

    def faulty(lot, source, *more):
        return 1 / 0 if source.series.id == "BAD" else sound(lot, source, *more)

    monkeypatch.setattr(reading._Lot, step, faulty)
    rows = book(api)
    assert rows["GOOD"]["value_at_risk"] > 0
    assert rows["BAD"]["attention"] == ["no_figures"]
    assert "ZeroDivisionError" in rows["BAD"]["error"]["detail"]
    assert gauges(api)["volcast_unreliable_series"] == 1
    monkeypatch.setattr(reading._Lot, step, sound)
    assert book(api)["BAD"]["value_at_risk"] == rows["GOOD"]["value_at_risk"]
