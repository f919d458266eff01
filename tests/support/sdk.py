"""Data and scripted servers for the client's tests."""

import httpx
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from volcast_client import Client

URL = "http://127.0.0.1:8000"  # Never reached: scripted clients have a mock transport.


def market(days=600, seed=0):
    rng = np.random.default_rng(seed)
    variance = 1e-4 * np.exp(lfilter([0.2], [1, -0.95], rng.standard_normal(days)))
    columns = {
        "log_return": np.sqrt(variance) * rng.standard_normal(days),
        "realized_variance": variance * rng.lognormal(0, 0.3, days),
    }
    return pd.DataFrame(columns, index=pd.bdate_range("2020-01-01", periods=days))


def script(*outcomes):
    """A transport that gives these outcomes in turn, the last for ever, and what it was sent.

    An outcome is a response, an exception, a function of the request, or a JSON body.
    """
    sent = []

    def answer(request):
        outcome = outcomes[min(len(sent), len(outcomes) - 1)]
        sent.append(request)
        outcome = outcome(request) if callable(outcome) else outcome
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome if isinstance(outcome, httpx.Response) else httpx.Response(200, json=outcome)

    return httpx.MockTransport(answer), sent


def scripted(*outcomes, url=URL, **options):
    transport, sent = script(*outcomes)
    return Client(url, transport=transport, **options), sent


def problem(status, detail="Not now."):
    return {
        "type": "urn:test",
        "title": "Trouble",
        "status": status,
        "detail": detail,
        "errors": [],
    }


def refusal(status, retry_after=None):
    headers = {} if retry_after is None else {"Retry-After": str(retry_after)}
    return httpx.Response(status, json=problem(status), headers=headers)


def job(status="queued", **fields):
    return {
        "id": "j1",
        "kind": "test",
        "series": "SPX",
        "status": status,
        "progress": 0,
        "attempts": 1,
        "result_url": "/v1/tests/t1" if status == "succeeded" else None,
        "error": None,
        "created_at": "2024-01-02T03:04:05Z",
        "started_at": None,
        "finished_at": None,
    } | fields


REGIME_COUNT = {
    "id": "t1",
    "series": "SPX",
    "data_version": 1,
    "engine_version": "1",
    "created_at": "2024-01-02T03:04:05.25Z",
    "request": {},
    "type": "regime_count",
    "posterior": {"1": 0.25, "2": 0.75},
    "mode": 2,
    "n_obs": 500,
    "warnings": [],
    "notices": [],
}
