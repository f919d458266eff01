"""Short forms for tests that drive the API."""

import math

import pytest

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
