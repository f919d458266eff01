"""Short forms for tests that drive the API."""

import math

import pytest

from service.jobs.runner import run_next
from service.workers.works import WORKS

on_both_databases = pytest.mark.parametrize("database_url", ["sqlite", "postgres"], indirect=True)


def rows_of(sample):
    """A sample as the JSON rows of an upload."""
    rows = []
    for row in range(len(sample)):
        names = ("log_return", "realized_variance", "bipower_variation")
        values = {name: float(sample.column(name)[row]) for name in names}
        rows.append(
            {
                "date": str(sample.dates[row]),
                **{name: value for name, value in values.items() if not math.isnan(value)},
                "covariates": {
                    name: float(column[row])
                    for name, column in sample.covariates.items()
                    if not math.isnan(column[row])
                },
            }
        )
    return rows


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def upload(api, series, sample):
    return ok(api.post(f"/v1/series/{series}/observations", json={"observations": rows_of(sample)}))


def work(context):
    """Run every queued job in this process."""
    while run_next(context, WORKS, most=32):
        pass


def run_job(api, path, body=None):
    """Submit a job, run it here, and return it as it ended."""
    job = ok(api.post(path, json=body), 202)
    work(api.app.state.context)
    return ok(api.get(f"/v1/jobs/{job['id']}"))


def result_of(api, path, body=None):
    job = run_job(api, path, body)
    assert job["status"] == "succeeded", job["error"]
    return ok(api.get(job["result_url"]))


def fit(api, series, **body):
    return result_of(api, f"/v1/series/{series}/fits", body)
