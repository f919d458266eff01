"""One call of every route, on simulated data. It gives the examples and the released database."""

from dataclasses import replace

import numpy as np

from tests.support.api import ok, result_of, rows_of, upload, work
from tests.support.data import simulated_sample

DAYS = 520


def _ticks():
    prices = 100 * np.exp(np.cumsum(3e-4 * np.random.default_rng(0).standard_normal(390)))
    minutes = np.datetime64("2024-01-02T09:30") + np.arange(390)
    return "timestamp,price\n" + "".join(
        f"{t},{p:.4f}\n" for t, p in zip(minutes, prices, strict=True)
    )


def _prices(days, factor):
    closes = factor * 50 * np.exp(np.cumsum(simulated_sample(30).log_return))
    return [
        {"date": str(date), "close": close, "high": 1.01 * close, "low": 0.99 * close}
        for date, close in list(zip(simulated_sample(30).dates, closes, strict=True))[days]
    ]


def take_tour(api, types=("thar",)):
    """Returns the addresses whose answers must never change."""
    sample, series = simulated_sample(DAYS + 12), "/v1/series/SIM"
    upload(api, "SIM", sample[:DAYS])
    many = [{"series": name, **rows_of(sample[:1])[0]} for name in ("A", "B")]
    ok(api.post("/v1/observations", json={"observations": many}))
    ok(api.post("/v1/series/TICKS/intraday?timezone=America/New_York", content=_ticks()))
    for rows in (_prices(slice(0, 20), 1), _prices(slice(15, 30), 0.5)):  # a split
        ok(api.post("/v1/series/PRICES/observations", json={"observations": rows}))
    event = {"date": "2027-01-28", "kind": "earnings"}
    ok(api.put("/v1/series/PRICES/events", json={"events": [event]}))
    ok(api.post("/v1/events", json={"events": [{"series": "A", **event}]}))
    ok(api.patch(series, json={"description": "Simulated", "return_definition": "close_to_close"}))

    fits = [result_of(api, f"{series}/fits", {"model": {"type": kind}}) for kind in types]
    ok(api.put(f"{series}/models/trial", json={"fit_id": fits[0]["id"]}))
    assert api.delete(f"{series}/models/trial").status_code == 204
    upload(api, "SIM", sample[DAYS:])
    upload(api, "SIM", replace(sample, log_return=-sample.log_return)[DAYS : DAYS + 1])
    ok(api.delete(f"{series}/observations/{sample.dates[-1]}"))

    upload(api, "PEER", simulated_sample(DAYS + 11, seed=7))
    desk, positions = "/v1/portfolios/desk", [{"series": "SIM", "value": 1_000_000}]
    ok(api.put(desk, json={"currency": "USD", "positions": positions}))
    ok(api.put(desk, content="series,value\nSIM,1000000\nPEER,-400000\n"))
    ok(api.put("/v1/portfolios/trial", json={"positions": positions}))
    assert api.delete("/v1/portfolios/trial").status_code == 204

    timetable = {"cron": "0 18 * * 1-5", "timezone": "Europe/London", "series": ["*"]}
    ok(api.put("/v1/schedules/london", json=timetable))
    run = api.post("/v1/schedules/london/runs").headers["Location"]
    work(api.app.state.context)
    book = api.post("/v1/fits", json={"series": ["A"], "model": {"type": "har"}})
    work(api.app.state.context)
    assert api.delete("/v1/schedules/nightly").status_code == 204
    assert api.delete("/v1/series/B").status_code == 204
    cancelled = ok(api.post(f"{series}/fits", json={"model": {"type": "har"}}), 202)["id"]
    ok(api.post(f"/v1/jobs/{cancelled}/cancel"))

    test = result_of(api, f"{series}/tests", {"type": "linearity", "replications": 200})
    models = {"thar": {"type": "thar"}, "har": {"type": "har"}}
    body = {"models": models, "horizons": [1, 5], "risk_levels": [0.975]}
    evaluation = f"/v1/evaluations/{result_of(api, f'{series}/evaluations', body)['id']}"

    backtest = result_of(api, f"{desk}/evaluations", {"first_forecast": str(sample.dates[-40])})

    fit = f"/v1/fits/{fits[0]['id']}"
    for address in (
        *("/healthz", "/readyz", "/metrics", "/v1/models", "/v1/forecasts", "/v1/risk", "/v1/book"),
        *(f"{series}/{part}" for part in ("summary", "forecast", "risk")),
        *("/v1/covariance?series=SIM,PEER", f"{desk}/risk", f"{desk}/stress"),
        f"{fit}/risk?side=short&next_return=0.02",
        *(f"{fit}/report", f"{evaluation}/report", f"{evaluation}/risk?limit=5"),
    ):
        assert api.get(address).status_code == 200
    return [
        *("/v1/series", "/v1/jobs", "/v1/schedules", "/v1/schedules/london"),
        *(book.headers["Location"], "/v1/portfolios", desk),
        *(f"{desk}/evaluations", f"{desk}/track-record", f"/v1/evaluations/{backtest['id']}"),
        *(series, run, "/v1/schedules/london/runs", f"/v1/jobs/{cancelled}"),
        *(f"{series}/{part}" for part in ("fits", "models", "evaluations", "track-record")),
        f"{series}/observations?start={sample.dates[DAYS - 2]}",
        f"{series}/observations?start={sample.dates[DAYS - 2]}&data_version=2",
        *(f"/v1/series/{name}/observations" for name in ("TICKS", "PRICES")),
        "/v1/series/PRICES/events",
        *(fit, f"{fit}/profile?limit=5", f"/v1/tests/{test['id']}"),
        *(evaluation, f"{evaluation}/forecasts?limit=5"),
        *(f"/v1/fits/{made['id']}/regimes?limit=5" for made in fits),
        *(f"/v1/fits/{made['id']}/forecast?horizons=1,3" for made in fits),
    ]
