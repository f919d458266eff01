"""What is uploaded arrives as it was, at a real server."""

import datetime as dt
import io
from decimal import Decimal
from uuid import uuid4

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volcast_client as vc
from tests.support.sdk import market

FIELDS = ["log_return", "realized_variance"]
DAY = dt.date(2024, 1, 2)


@pytest.fixture
def series():
    return uuid4().hex


def test_a_wide_frame(client, series):
    names = [f"{series}.{ticker}" for ticker in "AB"]
    closes = pd.DataFrame(
        100 * np.exp(market(30)["log_return"].cumsum()).to_numpy()[:, None] * [1, 2]
    )
    closes = closes.set_axis(names, axis=1).set_axis(market(30).index)
    closes.iloc[:10, 1] = np.nan
    assert [item.inserted for item in client.upload_many(closes, wide="close")] == [30, 20]
    client.upload_many(pd.concat({"High": closes + 1, "Low": closes - 1}, axis=1))
    stored = [(day.close, day.high) for day in client.observations(names[1])]
    assert stored == [(close, close + 1) for close in closes[names[1]].dropna()]


def saved(frame, path):
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_csv(path)
    return path


FORMS = {
    "unnamed index": lambda frame, _: frame,
    "date column": lambda frame, _: frame.rename_axis("Date").reset_index().iloc[::-1],
    "index and column": lambda frame, _: frame.assign(date=frame.index).rename_axis("date"),
    "dates": lambda frame, _: frame.set_axis(frame.index.date),
    "periods": lambda frame, _: frame.to_period("D"),
    "Tokyo midnight": lambda frame, _: frame.tz_localize("Asia/Tokyo"),
    "New York night": lambda frame, _: frame.shift(freq="23h").tz_localize("America/New_York"),
    "nullable": lambda frame, _: frame.astype("Float64"),
    "objects": lambda frame, _: frame.astype(object),
    "records": lambda frame, _: (
        frame.tz_localize("Asia/Tokyo").reset_index(names="date").to_dict("records")
    ),
    "numpy rows": lambda frame, _: (
        dict(zip(["date", *FIELDS], [day, *row], strict=True))
        for day, row in zip(frame.index.values, frame.values, strict=True)
    ),
    "path": lambda frame, folder: saved(frame, folder / "a.parquet"),
    "path as text": lambda frame, folder: str(saved(frame, folder / "a.csv")),
    "text file": lambda frame, _: io.StringIO(frame.to_csv()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_days_and_the_same_bits(client, series, tmp_path, form):
    frame = market(70)  # It spans the start of summer time.
    frame.iloc[5, 1] = np.nan
    assert client.upload(series, FORMS[form](frame, tmp_path)).inserted == 70
    stored = client.observations(series)
    assert [day.date for day in stored] == list(frame.index.date)
    np.testing.assert_array_equal(stored.to_pandas()[FIELDS], frame)


@settings(max_examples=15)
@given(
    values=st.lists(st.floats(-1e15, 1e15, allow_subnormal=False), min_size=1, max_size=30),
    dtype=st.sampled_from(["float64", "float32", "Float64", "Float32"]),
)
def test_any_float_arrives_exactly(client, values, dtype):
    series, days = uuid4().hex, pd.bdate_range("2020-01-01", periods=len(values))
    column = pd.Series(values, days, name="x").astype(dtype)
    client.upload(series, column, covariates=["x"])
    assert [day.covariates["x"] for day in client.observations(series)] == list(map(float, column))


def test_nan_leaves_a_value_and_none_in_a_row_clears_it(client, series):
    first = {"date": DAY, "close": Decimal("100.5"), "log_return": 0.01, "covariates": {"vix": 20}}
    client.upload(series, [first | {"realized_variance": 1e-4}])
    for missing in (float("nan"), np.float32("nan"), pd.NA):
        row = first | {"realized_variance": missing, "covariates": {"vix": missing}}
        assert client.upload(series, [row]).unchanged == 1
        assert client.upload(series, pd.DataFrame([row])).unchanged == 1
    assert client.upload(series, pd.DataFrame([first | {"realized_variance": None}])).unchanged == 1
    client.upload(series, [{"date": DAY, "realized_variance": None}])
    (day,) = client.observations(series)
    assert (day.realized_variance, day.close, day.covariates) == (None, 100.5, {"vix": 20})


def test_a_table_that_was_read_uploads_again_with_its_covariates(client, series):
    frame = market(30).assign(covariates=[{"vix": 15.5 + n} for n in range(30)])
    client.upload(series, frame)
    stored = client.observations(series)
    assert stored[1].covariates == {"vix": 16.5}
    client.upload(f"{series}.copy", stored.to_pandas())
    assert client.observations(f"{series}.copy") == stored


def test_a_price_download_with_two_header_rows(client, series):
    close = 100 * np.exp(market(30)["log_return"].cumsum()).rename_axis("Date")
    prices = {"Close": close, "High": close * 1.01, "Low": close * 0.99, "Open": close * 1.002}
    frame = pd.concat({(name, "^GSPC"): p for name, p in prices.items()}, axis=1)
    client.upload(series, frame.rename_axis(columns=["Price", "Ticker"]))
    assert [day.close for day in client.observations(series)] == list(close)


def test_options_reach_the_server(client, series):
    frame = market(30).set_axis(["a", "b"], axis=1) * [100, 1]
    options = {"return_column": "a", "measure_column": "b", "return_unit": "percent"}
    result = client.upload(series, frame, dry_run=True, **options)
    assert (result.inserted, result.read_as["log_return"].column) == (30, "a")
    with pytest.raises(vc.NotFoundError):
        client.get_series(series)
    with pytest.raises(vc.InvalidInputError, match="retrun_unit"):
        client.upload(series, frame, retrun_unit="percent")


def test_a_long_frame_with_symbols_in_its_index(client, series):
    frames = {f"{series}.{n}": market(30, seed=n) for n in range(2)}
    uploads = client.upload_many(pd.concat(frames, names=["symbol", "date"]))
    assert [(one.series, one.inserted) for one in uploads] == [(name, 30) for name in frames]
    assert uploads.skipped == 0


@pytest.mark.parametrize("as_rows", [False, True])
def test_ticks_keep_their_instants(client, series, as_rows):
    stamps = pd.date_range(
        "2024-03-11 09:30", "2024-03-11 16:00", freq="1min", tz="America/New_York"
    )
    returns = 5e-4 * np.random.default_rng(0).standard_normal(len(stamps))
    ticks = pd.DataFrame({"price": 100 * np.exp(returns.cumsum())}, stamps.tz_convert("Asia/Tokyo"))
    data = ticks.reset_index(names="timestamp").to_dict("records") if as_rows else ticks
    options = {"timezone": "America/New_York", "session": "09:30-16:00", "interval": "1min"}
    client.upload_intraday(series, data, estimator="rv", **options)
    (day,) = client.observations(series)
    assert day.date == dt.date(2024, 3, 11)
    assert day.realized_variance == pytest.approx(np.sum(returns[1:] ** 2), rel=1e-9)


def test_bad_data_names_its_cause(client, series, tmp_path):
    with pytest.raises(vc.InvalidInputError) as raised:
        client.upload(series, [{"date": DAY, "close": 1}, {"date": "2024-01-03", "close": -1}])
    assert raised.value.errors[0].row == 2
    with pytest.raises(FileNotFoundError):
        client.upload(series, tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="list of dicts"):
        client.upload(series, {"date": DAY, "close": 1})
    with pytest.raises(ValueError, match="finite"):
        client.upload(series, [{"date": DAY, "close": float("inf")}])
