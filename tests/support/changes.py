"""A seeded run of everything that a user can do to a series' data and settings."""

import numpy as np

from tests.support.api import ok
from tests.support.series import bars, scaled, send

_PRICES = ("open", "high", "low", "close")
_SETTINGS = (
    {"days_per_year": 365},
    {"days_per_year": 252},
    {"calendar": "XNYS"},
    {"calendar": None},
    {"return_definition": "open_to_close"},
)


def random_changes(api, series_id, seed, count, days=100):
    """Makes one change after another, and yields the name of each. The series always exists."""
    rng, path = np.random.default_rng(seed), f"/v1/series/{series_id}"
    rows, first, stop = bars(days + 80 * count + 100, seed), 100, 100 + days

    def post(some, **options):
        send(api, some, series_id, check_scale=False, **options)

    def some_day():
        return rows[rng.integers(first, stop)]

    post(rows[first:stop])
    yield "create"
    kinds = ["day", "day", "days", "older", "correct", "clear", "withdraw", "covariate", "split"]
    for kind in rng.choice([*kinds, "measure", "events", "settings", "again"], count):
        if kind in ("day", "days"):
            more = 1 if kind == "day" else rng.integers(2, 80)
            post(rows[stop : stop + more])
            stop += more
        elif kind == "older" and first:
            post(rows[first - 5 : first])
            first -= 5
        elif kind == "correct":
            post(scaled([some_day()], 1.003))
        elif kind == "clear":
            post([{"date": some_day()["date"], "open": None}])
        elif kind == "withdraw":
            assert api.delete(f"{path}/observations/{some_day()['date']}").status_code in (200, 404)
        elif kind == "covariate":
            value = rng.choice([None, rng.normal()])
            post([{"date": some_day()["date"], "covariates": {f"x{rng.integers(2)}": value}}])
        elif kind == "split":
            rows = scaled(rows, 0.5, *_PRICES)
            post(rows[stop - 10 : stop])
        elif kind == "measure":
            post(rows[stop - 1 : stop], range_estimator=rng.choice(["parkinson", "garman_klass"]))
        elif kind == "events":
            events = [{"date": some_day()["date"], "kind": "news"} for _ in range(rng.integers(3))]
            ok(api.put(f"{path}/events", json={"events": events}))
        elif kind == "settings":
            ok(api.patch(path, json=rng.choice(_SETTINGS)))
        elif kind == "again":
            assert api.delete(path).status_code == 204
            rows, first, stop = bars(len(rows), rng.integers(1000)), 100, 100 + days
            post(rows[first:stop])
        yield kind
