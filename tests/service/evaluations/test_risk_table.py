import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from tests.support.api import ok, on_both_databases, result_of, upload
from tests.support.data import simulated_sample

SAMPLE = simulated_sample(700)
MODELS = {"har": {"type": "har"}, "ewma": {"type": "ewma"}}
BODY = {"models": MODELS, "horizons": [1, 5], "risk_levels": [0.95, 0.99]}
COLUMNS = ["model", "origin", "horizon", "level", "value_at_risk", "expected_shortfall", "loss"]


def evaluated(api, sample=SAMPLE, series="X", **changes):
    upload(api, series, sample)
    return result_of(api, f"/v1/series/{series}/evaluations", BODY | changes)


def table(api, result, **query):
    path = f"/v1/evaluations/{result['id']}/risk"
    return ok(api.get(path, params={"limit": 10_000, **query}))["items"]


@on_both_databases
@pytest.mark.parametrize(("side", "sign"), [("long", -1), ("short", 1)])
def test_the_table_holds_the_days_that_were_scored(api, side, sign):
    result = evaluated(api, risk_side=side)
    rows = table(api, result)
    assert len(result["risk"]) == 8
    for score in result["risk"]:
        own = [r for r in rows if all(r[k] == score[k] for k in ("model", "horizon", "level"))]
        assert len(own) == score["n"] > 100
        assert sum(r["loss"] > r["value_at_risk"] for r in own) == score["violations"]
    for row in rows[::37]:
        after = SAMPLE.log_return[SAMPLE.dates > np.datetime64(row["origin"])]
        assert row["loss"] == pytest.approx(sign * after[: row["horizon"]].sum())
        assert row["expected_shortfall"] > row["value_at_risk"] > 0
    assert f"for a {side} position" in api.get(f"/v1/evaluations/{result['id']}/report").text


def test_a_short_position_is_a_long_one_in_the_mirrored_series(api):
    short = evaluated(api, risk_side="short")
    mirrored = evaluated(api, replace(SAMPLE, log_return=-SAMPLE.log_return), "Y")
    assert table(api, short) == table(api, mirrored) != table(api, evaluated(api))


def test_filters_pages_and_csv_give_the_same_rows(api):
    result = evaluated(api)
    rows, path = table(api, result), f"/v1/evaluations/{result['id']}/risk"
    keys = [(list(MODELS).index(r["model"]), r["origin"], r["horizon"], r["level"]) for r in rows]
    assert keys == sorted(set(keys))
    day = rows[40]["origin"]
    wanted = [r for r in rows if (r["model"], r["horizon"], r["origin"]) == ("ewma", 5, day)]
    assert table(api, result, model="ewma", horizon=5, start=day, end=day) == wanted != []
    cursor = ok(api.get(path, params={"limit": 7}))["next_cursor"]
    assert table(api, result, cursor=cursor) == rows[7:]
    lines = list(csv.reader(io.StringIO(api.get(path, headers={"Accept": "text/csv"}).text)))
    assert lines == [COLUMNS, *([str(row[name]) for name in COLUMNS] for row in rows)]


def test_an_evaluation_without_risk_levels_has_an_empty_table(api):
    assert table(api, evaluated(api, risk_levels=[])) == []
