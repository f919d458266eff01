"""A small market in the service, and portfolios on it."""

import numpy as np

from tests.support.api import ok
from tests.support.panels import returns_of, series, weekdays

NAMES = ("A", "B", "C", "X:EURUSD")
DAYS = 700
RETURNS = returns_of(len(NAMES), DAYS, tails=6)
DATES = weekdays(DAYS)
SAMPLES = {name: series(own) for name, own in zip(NAMES, RETURNS, strict=True)}
POSITIONS = [
    {"series": "A", "value": 1e6, "fx": None, "fx_inverted": False},
    {"series": "B", "value": -4e5, "fx": "X:EURUSD", "fx_inverted": True},
]
DESK = "/v1/portfolios/desk"


def upload_days(api, days=slice(None), names=NAMES, returns=RETURNS, dates=DATES):
    rows = [
        f"{name},{date},{value!r}\n"
        for name, own in zip(names, returns, strict=False)
        for date, value in zip(dates[days], own[days].tolist(), strict=True)
        if not np.isnan(value)
    ]
    ok(api.post("/v1/observations", content="series,date,log_return\n" + "".join(rows)))


def put(api, positions=POSITIONS, address=DESK, **labels):
    if isinstance(positions, dict):
        positions = [{"series": name, "value": value} for name, value in positions.items()]
    return ok(api.put(address, json={"positions": positions, **labels}))


def refusal(response, status=422):
    return ok(response, status)["detail"]
