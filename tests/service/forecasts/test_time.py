"""Time is counted in trading days, and a day that has not come is never used."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine.sample import Sample
from service.core.database import now
from service.forecasts import answers, ready
from service.series import calendars, today
from service.series.spacing import Spacing
from tests.support.api import fit, ok, result_of, upload, work
from tests.support.data import simulated_sample
from tests.support.notices import codes

SAMPLE = simulated_sample(400)
HAR, GARCH = {"type": "har"}, {"type": "garch"}
X = "/v1/series/X"


def dated(dates, sample=SAMPLE):
    return replace(sample[: len(dates)], dates=np.array(dates, "datetime64[D]"))


def ending(day):
    return dated(pd.bdate_range(end=day, periods=400))


def severities(answer):
    return {notice["code"]: notice["severity"] for notice in answer["notices"]}


def run_nightly(api):
    started = api.post("/v1/schedules/nightly/runs")
    work(api.app.state.context)
    return ok(api.get(started.headers["Location"]))


@pytest.mark.parametrize(
    ("instant", "day"),
    [
        ("2024-03-04T09:59Z", "2024-03-04"),
        ("2024-03-04T10:00Z", "2024-03-05"),
        ("2024-03-04T17:00+09:00", "2024-03-04"),
    ],
)
def test_a_day_has_come_once_it_has_begun_anywhere(instant, day):
    assert str(today.latest_day(dt.datetime.fromisoformat(instant))) == day


def test_a_day_of_the_future_enters_nothing(api):
    last = str(SAMPLE.dates[-1])
    upload(api, "X", SAMPLE)
    first = fit(api, "X", model=GARCH)
    before = ok(api.get(f"{X}/risk"))["measures"]
    wrong = Sample.of(["2162-12-01"], log_return=[-0.05], realized_variance=[2e-3])
    assert "future_days" in codes(upload(api, "X", wrong))
    assert run_nightly(api)["failed"] == 0

    for address in ("forecast", "risk", "risk?horizons=3", "forecast?as_of=2170-01-01"):
        answer = ok(api.get(f"{X}/{address}"))
        assert (answer["as_of"], "future_days" in codes(answer)) == (last, True)
    after = ok(api.get(f"{X}/risk"))["measures"]
    assert after[0] == pytest.approx(before[0], rel=1e-3)
    assert fit(api, "X", model=GARCH)["parameters"] == first["parameters"]
    assert {item["as_of"] for item in ok(api.get(f"{X}/track-record"))["items"]} == {last}
    evaluation = result_of(api, f"{X}/evaluations", {"models": {"har": HAR}, "horizons": [1]})
    assert "2162" not in str(evaluation)
    assert ok(api.get(f"{X}/observations?start={last}"))["items"][-1]["date"] == "2162-12-01"


def test_a_day_of_the_future_is_used_once_it_has_come(api, monkeypatch):
    sample = ending(now().date() + dt.timedelta(days=8))
    upload(api, "X", sample)
    fit(api, "X", model=HAR)
    early, asked_at = ok(api.get(f"{X}/forecast")), now()
    assert early["as_of"] == early["sample_end"] <= str(today.latest_day())
    assert run_nightly(api)["skipped"] == 1

    for module in (today, ready, answers):
        monkeypatch.setattr(module, "now", lambda: asked_at + dt.timedelta(days=8))
    late = ok(api.get(f"{X}/forecast"))
    assert (late["as_of"], "future_days" in codes(late)) == (str(sample.dates[-1]), False)
    assert ok(api.get(f"{X}/forecast", params={"known_at": asked_at.isoformat()})) == early
    assert run_nightly(api)["succeeded"] == 1
    assert ok(api.get(f"{X}/forecast"))["sample_end"] == str(sample.dates[-1])


def test_known_at_sees_the_settings_of_a_series_that_served_nothing(api):
    upload(api, "X", SAMPLE)
    address = f"/v1/fits/{fit(api, 'X', model=HAR, serve=False)['id']}/forecast"
    before, instant = ok(api.get(address)), now().isoformat()
    ok(api.patch(X, json={"days_per_year": 365, "calendar": "24/7"}))
    assert ok(api.get(address, params={"known_at": instant})) == before != ok(api.get(address))


@pytest.mark.parametrize(
    ("rhythm", "a_year"),
    [
        *(("W-FRI", 52), ("2W-MON", 26), ("QE", 4)),
        *((monthly, 12) for monthly in ("ME", "MS", "BME", "BMS")),
        *(("B", 252), ("D", 365)),
    ],
)
def test_the_next_dates_go_on_in_the_rhythm_of_the_rows(rhythm, a_year):
    dates = pd.date_range("2001-01-01", periods=230, freq=rhythm).to_numpy("datetime64[D]")
    spacing = Spacing.of(np.delete(dates[:200], [150, 151, 170]))
    assert spacing.rows_per_year == a_year
    assert spacing.dates_ahead("24/7" if a_year == 365 else None, 30) == dates[200:].tolist()
    assert spacing.skips_rows("24/5" if a_year == 252 else None).sum() == 2


@pytest.mark.parametrize(("rhythm", "a_year"), [("2D", 183), ("3D", 122), ("2B", 130), ("3B", 87)])
def test_rows_a_few_days_apart_are_not_daily(rhythm, a_year):
    dates = pd.date_range("2001-01-01", periods=230, freq=rhythm).to_numpy("datetime64[D]")
    spacing = Spacing.of(dates[:200])
    assert [(n.code, n.severity) for n in spacing.notices(252)] == [("not_daily", "unreliable")]
    assert [(n.code, n.severity) for n in spacing.notices(a_year)] == [("not_daily", "note")]
    assert spacing.dates_ahead(None, 30) == dates[200:].tolist()
    assert not spacing.skips_rows(None).any()


@pytest.mark.parametrize("code", ["XNYS", "XSHG", "XTKS", "XBOM"])
def test_no_exchanges_holidays_make_its_days_look_uneven(code):
    dates = np.array(calendars.trading_days_after(code, dt.date(2015, 1, 1), 2500), "datetime64[D]")
    for end in range(10, len(dates), 7):
        assert list(Spacing.of(dates[:end]).notices(252)) == []


@pytest.mark.parametrize(("rhythm", "a_year"), [("W-FRI", 52), ("ME", 12)])
def test_weeks_and_months_are_unreliable_until_days_per_year_agrees(api, rhythm, a_year):
    dates = pd.date_range(end=now().date(), periods=400, freq=rhythm)
    assert codes(upload(api, "X", dated(dates[:-1]))) == ["not_daily"]
    assert "data_gap" not in codes(fit(api, "X", model=HAR))
    upload(api, "X", dated(dates)[-1:])
    for route in ("forecast", "risk"):
        assert severities(ok(api.get(f"{X}/{route}")))["not_daily"] == "unreliable"

    ok(api.patch(X, json={"days_per_year": a_year}))
    forecast = ok(api.get(f"{X}/forecast?horizons=1,3"))
    assert severities(forecast) == {"not_daily": "note"}
    ahead = pd.date_range(dates[-1], periods=4, freq=rhythm)[1:]
    assert [step["date"] for step in forecast["path"]] == list(ahead.strftime("%Y-%m-%d"))
    first = forecast["horizons"][0]
    assert first["annualized_volatility"] ** 2 == pytest.approx(a_year * first["variance"])
    assert ok(api.get(f"{X}/track-record"))["scores"][0]["n"] == 1


def test_a_history_that_turns_from_weeks_to_days_is_named(api):
    weeks = pd.date_range(end="2020-01-03", periods=100, freq="W-FRI")
    upload(api, "X", dated(weeks.append(pd.bdate_range("2020-01-06", periods=300))))
    fit(api, "X", model=HAR)
    assert "mixed_spacing" in codes(ok(api.get(f"{X}/risk")))
    fit(api, "X", model=HAR, start="2020-01-06")
    assert "mixed_spacing" not in codes(ok(api.get(f"{X}/risk")))


def test_days_per_year_is_held_against_the_data(api):
    upload(api, "X", dated(pd.date_range("2020-01-01", periods=400)))
    fit(api, "X", model=HAR)
    ok(api.patch(X, json={"calendar": "24/7"}))
    assert severities(ok(api.get(f"{X}/forecast")))["days_per_year"] == "caution"
    ok(api.patch(X, json={"days_per_year": 365}))
    assert "days_per_year" not in codes(ok(api.get(f"{X}/forecast")))


def test_a_path_beyond_the_known_holidays_says_so(api, monkeypatch, request):
    known = calendars._sessions("XNYS")
    stop = np.datetime64("2022-01-01")
    cut = known._replace(days=known.days[known.days < stop], stop=stop)
    monkeypatch.setattr(calendars, "_sessions", lambda code: cut)
    for remembered in (calendars.trading_days_after, calendars.trading_days_between):
        request.addfinalizer(remembered.cache_clear)
    upload(api, "X", ending("2021-12-28"))
    fit(api, "X", model=HAR)
    ok(api.patch(X, json={"calendar": "XNYS"}))
    assert "calendar_ends" not in codes(ok(api.get(f"{X}/forecast?horizons=3")))
    assert "calendar_ends" in codes(ok(api.get(f"{X}/forecast?horizons=4")))


@pytest.mark.parametrize(
    ("calendar", "next_day", "scored"),
    [
        ("XNYS", "2023-11-24", True),  # the day after Thanksgiving
        ("XNYS", "2023-11-27", False),
        ("XNYS", "2023-12-06", False),
        (None, "2023-11-27", True),  # two weekdays may have been holidays
        (None, "2023-11-28", False),
    ],
)
def test_a_return_that_spans_missing_days_scores_nothing(api, calendar, next_day, scored):
    upload(api, "X", ending("2023-11-22"))
    ok(api.patch(X, json={"calendar": calendar}))
    fit(api, "X", model=HAR)
    upload(api, "X", Sample.of([next_day], log_return=[-0.06], realized_variance=[1e-3]))
    record = ok(api.get(f"{X}/track-record"))
    assert (record["risk"][0]["violations"], record["scores"][0]["n"]) == (scored, scored)


def test_a_forecast_whose_origin_was_withdrawn_scores_nothing(api):
    upload(api, "X", ending("2023-11-14"))
    fit(api, "X", model=HAR)
    upload(api, "X", Sample.of(["2023-11-15"], log_return=[-0.06], realized_variance=[1e-3]))
    assert ok(api.get(f"{X}/track-record"))["risk"][0]["n"] == 1
    ok(api.delete(f"{X}/observations/2023-11-14"))
    assert ok(api.get(f"{X}/track-record"))["risk"][0]["n"] == 0
