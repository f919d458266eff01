"""Short forms for tests of series."""

import numpy as np

from tests.support.api import ok
from tests.support.data import weekdays


def post(api, rows, series="X", **options):
    path = f"/v1/series/{series}/observations"
    return api.post(path, json={"observations": rows}, params=options)


def send(api, rows, series="X", **options):
    return ok(post(api, rows, series, **options))


def stored(api, series="X", **query):
    path = f"/v1/series/{series}/observations"
    return ok(api.get(path, params={"limit": 10_000, **query}))["items"]


def column(api, name, series="X", **query):
    return np.array([row[name] for row in stored(api, series, **query)], float)


def warnings_about(words, answer):
    return [warning for warning in answer["warnings"] if words in warning]


def bars(days=60, seed=0):
    """Daily prices of a quiet market, as rows."""
    rng = np.random.default_rng(seed)
    paths = 100 * np.exp(np.cumsum(rng.normal(0, 0.002, days * 30)).reshape(days, 30))
    return [
        {
            "date": str(day),
            "open": path[0],
            "high": path.max(),
            "low": path.min(),
            "close": path[-1],
        }
        for day, path in zip(weekdays(days), paths, strict=True)
    ]


def only(rows, *names):
    return [{name: row[name] for name in ("date", *names)} for row in rows]


def scaled(rows, factor, *names):
    """The rows with the named values, or all of them, times `factor`."""
    return [
        row | {name: row[name] * factor for name in names or row.keys() - {"date"}} for row in rows
    ]
