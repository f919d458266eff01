import inspect
import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from service import cli
from service.series.schemas import UploadOptions
from tests.support.api import fit, ok
from tests.support.data import simulated_sample


@pytest.fixture
def file(tmp_path):
    sample = simulated_sample(400)
    columns = {"Day": sample.dates, "ret": 100 * sample.log_return, "rv5": sample.realized_variance}
    pd.DataFrame(columns).to_csv(tmp_path / "index.csv", index=False)
    return tmp_path / "index.csv"


def forecast(*arguments):
    return CliRunner().invoke(cli.app, ["forecast", *map(str, arguments)])


def test_the_command_gives_the_services_forecast(api, file):
    ok(api.post("/v1/series/X/observations?return_unit=percent", content=file.read_bytes()))
    fit(api, "X", model={"type": "gjr"})
    served = ok(api.get("/v1/series/X/forecast"))["horizons"]
    options = (file, "--return-unit", "percent", "--model", "gjr")
    assert json.loads(forecast(*options, "--json").stdout)["horizons"] == served
    assert f"{served[2]['annualized_volatility']:.2%}" in forecast(*options).stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "return_unit=percent"),
        (("--return-unit", "pct"), "--return-unit: Input should be"),
        (("--model", "arima"), "--model: Input tag 'arima'"),
        (("--model", "{oops"), "valid JSON"),
        (("--horizons", "0"), "--horizons"),
    ],
)
def test_errors_name_the_cause(file, options, cause):
    result = forecast(file, *options)
    assert result.exit_code == 1
    assert cause in result.output


def test_every_upload_option_is_a_flag():
    assert set(UploadOptions.model_fields) - set(inspect.signature(cli.forecast).parameters) == {
        "dry_run"
    }
