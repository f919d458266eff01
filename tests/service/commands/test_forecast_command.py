import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from service import cli
from service.series.schemas import ManyUploadOptions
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
    flags = set(inspect.signature(cli.forecast).parameters)
    assert set(ManyUploadOptions.model_fields) - flags == {"dry_run"}


def bars(days=400, seed=0):
    """Prices that move by 1% a day in trading hours, and by 1.5% a night."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.01 / 400**0.5, (days, 400))
    steps[:, 0] = rng.normal(0, 0.015, days)
    paths = 100 * np.exp(steps.cumsum()).reshape(days, -1)
    prices = {"Open": paths[:, 0], "High": paths.max(1), "Low": paths.min(1), "Close": paths[:, -1]}
    return pd.DataFrame(prices, pd.bdate_range("2022-01-03", periods=days, name="Date"))


def printed(tmp_path, frame, *options):
    frame.to_csv(tmp_path / "prices.csv")
    return forecast(tmp_path / "prices.csv", *options)


def figures(text, first_cell):
    rows = [line for line in text.splitlines() if line.split()[:1] == [first_cell]]
    return [[float(figure) for figure in re.findall(r"([\d.]+)%", row)] for row in rows]


def test_the_trading_hours_and_the_whole_return_are_both_named(api, tmp_path):
    hours, whole = printed(tmp_path, bars()).stdout.split("The return, from close to close")
    assert "trading hours (garman_klass), which leaves out the night" in hours
    assert figures(hours, "1")[0][0] == pytest.approx(100 * 0.01 * 252**0.5, rel=0.15)
    [[volatility, *losses]] = figures(whole, "1")
    assert volatility == pytest.approx(100 * np.hypot(0.01, 0.015) * 252**0.5, rel=0.15)
    ok(api.post("/v1/series/X/observations", content=bars().to_csv()))
    fit(api, "X", model={"type": "thar"})
    served = ok(api.get("/v1/series/X/risk?horizons=1"))["measures"]
    names = ("value_at_risk", "expected_shortfall")
    assert losses == [round(100 * measure[name], 2) for measure in served for name in names]


@pytest.mark.parametrize("shape", ["wide", "long", "two header rows"])
def test_a_book_has_one_row_a_series_and_goes_on_past_a_failure(tmp_path, shape):
    book = {"C": bars()[["Close"]], "NEW": bars(seed=1)[["Close"]][-9:], "LOW": bars(seed=2)}
    frame = pd.concat(book, axis=1, names=["Ticker", "Price"], sort=True).swaplevel(axis=1)
    frame, options = {
        "wide": (frame["Close"], ["--wide", "close"]),
        "long": (pd.concat(book, names=["Symbol"])[["Close"]], []),
        "two header rows": (frame[["Close"]], []),
    }[shape]
    result = printed(tmp_path, frame, *options, "--horizons", "5")
    assert (result.exit_code, "NEW has no forecast: Too few days" in result.stdout) == (0, True)
    items = json.loads(printed(tmp_path, frame, *options, "--json").stdout)["items"]
    assert [(item["series"], "error" in item) for item in items] == [
        (name, name == "NEW") for name in book
    ]
    alone = json.loads(printed(tmp_path, book["C"], "--json").stdout)
    assert items[0]["horizons"] == alone["horizons"]
    loss = next(measure for measure in alone["risk"]["measures"] if measure["days"] == 5)
    volatility = (252 * alone["horizons"][1]["return_variance"] / 5) ** 0.5
    expected = (volatility, loss["value_at_risk"], loss["expected_shortfall"])
    assert figures(result.stdout, "C") == [[round(100 * figure, 2) for figure in expected]]


def test_a_wide_file_is_told_its_flag(tmp_path):
    result = printed(tmp_path, bars()[["Close"]].set_axis(["C"], axis=1).assign(JPM=150.5))
    assert (result.exit_code, "--wide close" in result.output) == (1, True)
    assert "POST" not in result.output


def test_a_book_without_any_forecast_fails(tmp_path):
    frame = bars(9)[["Close"]].set_axis(["C"], axis=1)
    assert printed(tmp_path, frame, "--wide", "close").exit_code == 1


@pytest.mark.parametrize(
    ("columns", "days", "model"),
    [(["Close"], 400, "ensemble"), (["Close"], 50, "ewma"), (["High", "Low"], 400, "har")],
)
def test_only_the_default_model_falls_back(tmp_path, columns, days, model):
    frame = bars(days)[columns]
    answer = json.loads(printed(tmp_path, frame, "--json").stdout)
    assert answer["model"] == model
    assert f"Fell back to {model}, because thar" in printed(tmp_path, frame).stdout
    assert printed(tmp_path, frame, "--model", "thar").exit_code == 1


def test_the_uploads_warnings_are_printed_when_the_fit_fails(tmp_path):
    result = printed(tmp_path, bars().rename(columns={"High": "Top"}), "--model", "thar")
    assert (result.exit_code, "were not read: Top" in result.stderr) == (1, True)
