"""Uploads that read only the last weeks, and that are planned before they are locked."""

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
from numpy.testing import assert_allclose

from service.series.uploads import ingest, planning
from tests.support.api import ok, on_both_databases
from tests.support.series import bars, column, only, post, scaled, send, stored

BARS = bars(200)
LAST = BARS[-1]["date"]
VARIANCES = [{"date": row["date"], "realized_variance": 1e-4} for row in BARS]
SPLIT = scaled(BARS[190:196], 0.5)
NIGHTS = {
    "new days": [BARS[:195], BARS[195:196], BARS[197:]],
    "a correction": [BARS, scaled(BARS[150:151], 1.001, "close")],
    "a split, and a night after it": [BARS[:195], SPLIT, scaled(BARS[195:], 0.5)],
    "a null": [BARS, [{"date": LAST, "close": None}]],
    "a covariate": [BARS, [{"date": LAST, "covariates": {"vix": 17.0}}]],
    "variances that stopped long ago": [VARIANCES[:50], BARS[:199], BARS[199:]],
    "variances for the last weeks of ranges": [BARS, VARIANCES[150:]],
    "a return over a long hole": [BARS[:50], BARS[199:]],
}


@pytest.mark.parametrize("uploads", NIGHTS.values(), ids=NIGHTS)
def test_reading_the_last_weeks_gives_what_reading_all_days_does(api, monkeypatch, uploads):
    def outcome(series):
        answers = [post(api, rows, series).json() for rows in uploads]
        info = ok(api.get(f"/v1/series/{series}"))
        details = [answer.pop("detail", "")[1:] for answer in answers]
        same = [
            answer | {"series": None, "request_id": None, "instance": None} for answer in answers
        ]
        return same, details, stored(api, series), info["n_obs"], info["first_date"]

    recent = outcome("X")
    monkeypatch.setattr(planning, "_RECENT", np.timedelta64(10_000, "D"))
    assert recent == outcome("Y")


@on_both_databases
def test_a_night_reads_a_few_weeks_however_long_the_history(api, monkeypatch):
    send(api, BARS[:-1])
    load, lengths = planning.load_history, []

    def counted(*arguments, **options):
        lengths.append(len(history := load(*arguments, **options)))
        return history

    monkeypatch.setattr(planning, "load_history", counted)
    assert send(api, BARS[-1:])["first_date"] == BARS[0]["date"]
    assert lengths == [36]
    assert ok(api.get("/v1/series/X"))["n_obs"] == 200


@on_both_databases
@pytest.mark.parametrize("deleted", [False, True])
def test_a_write_between_plan_and_lock_is_not_lost(api, monkeypatch, deleted):
    send(api, only(BARS, "open"))

    def interrupted(*arguments):
        monkeypatch.undo()
        planned = planning.plan(*arguments)
        if deleted:
            api.delete("/v1/series/X")
        send(api, only(BARS[-1:], "high"))
        return planned

    monkeypatch.setattr(ingest, "plan", interrupted)
    assert send(api, only(BARS[-1:], "close"))["data_version"] == (2 if deleted else 3)
    day = stored(api)[-1]
    assert (day["high"], day["close"]) == (BARS[-1]["high"], BARS[-1]["close"])
    assert day["open"] == (None if deleted else BARS[-1]["open"])


@on_both_databases
def test_a_delete_during_an_upload_waits_and_leaves_no_rows(api, context, monkeypatch):
    send(api, BARS[:100])
    send(api, BARS[:7], "Y")
    pack, deletions = ingest.pack_versions, []

    def interrupted(*arguments):  # The new rows are written, and not yet committed.
        deletions.append(pool.submit(api.delete, "/v1/series/X"))
        assert not wait(deletions, timeout=0.5).done
        pack(*arguments)

    monkeypatch.setattr(ingest, "pack_versions", interrupted)
    with ThreadPoolExecutor(1) as pool:
        assert send(api, BARS[100:])["inserted"] == 100
    assert deletions[0].result().status_code == 204
    with context.database.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM observations").scalar() == 7


@on_both_databases
def test_series_with_other_fields_and_versions_are_written_together(api):
    send(api, VARIANCES[:2], "A")
    rows = [
        VARIANCES[2] | {"series": "A"},
        *(row | {"series": "B"} for row in VARIANCES[:2]),
        BARS[0] | {"series": "C", "covariates": {"vix": 17.0}},
    ]
    answer = ok(api.post("/v1/observations", json={"observations": rows}))
    assert [item["data_version"] for item in answer["items"]] == [2, 1, 1]
    assert_allclose(column(api, "realized_variance", "A"), [1e-4] * 3)
    assert len(stored(api, "A", data_version=1)) == len(stored(api, "B")) == 2
    [day] = stored(api, "C")
    assert (day["close"], day["covariates"]) == (BARS[0]["close"], {"vix": 17.0})
