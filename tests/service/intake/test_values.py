"""Units, invalid values and repeated dates."""

import math

import numpy as np
import pandas as pd
import pytest

from service.core.settings import Settings
from service.intake.daily import read_many
from service.intake.options import ManyOptions
from tests.support.data import weekdays
from tests.support.notices import messages
from tests.support.uploads import by_date, daily, many, refused

_RANDOM = np.random.default_rng(1)
VARIANCES = 1e-4 * _RANDOM.lognormal(0, 0.5, 250)
RETURNS = 1.2 * np.sqrt(VARIANCES) * _RANDOM.standard_normal(250)
CLOSES = 100 * np.exp(np.cumsum(RETURNS))
MEASURES = {
    "variance": VARIANCES,
    "percent_variance": 1e4 * VARIANCES,
    "volatility": np.sqrt(VARIANCES),
    "percent_volatility": 100 * np.sqrt(VARIANCES),
    "annualized_volatility": np.sqrt(252 * VARIANCES),
    "annualized_percent_volatility": 100 * np.sqrt(252 * VARIANCES),
}


def table(rows=250, **columns):
    return pd.DataFrame({"date": weekdays(250), **columns})[:rows].to_csv(index=False)


@pytest.mark.parametrize("measure_unit", MEASURES)
@pytest.mark.parametrize(("return_unit", "factor"), [("decimal", 1), ("percent", 100)])
def test_units_convert_and_a_wrong_one_names_its_cure(measure_unit, return_unit, factor):
    text = table(log_return=factor * RETURNS, rv=MEASURES[measure_unit])
    batch = daily(text, measure_unit=measure_unit, return_unit=return_unit)
    np.testing.assert_allclose(batch.values["log_return"], RETURNS, rtol=1e-15)
    np.testing.assert_allclose(batch.values["realized_variance"], VARIANCES, rtol=1e-14)
    cures = {f"return_unit={return_unit}", f"measure_unit={measure_unit}"}
    if cures := cures - {"return_unit=decimal", "measure_unit=variance"}:
        error = refused(daily, text)
        assert all(cure in error.detail for cure in cures)
        assert [fault.column for fault in error.errors] == ["log_return", "rv"]
        assert len(daily(text, check_scale=False).dates) == 250


def test_scale_is_judged_from_twenty_rows():
    assert len(daily(table(19, log_return=100 * RETURNS, rv=VARIANCES)).dates) == 19
    assert "return_unit" in refused(daily, table(20, log_return=100 * RETURNS, rv=VARIANCES)).detail


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (table(log_return=100 * RETURNS), "return_unit=percent"),
        (table(rv=1e4 * VARIANCES), "measure_unit=percent_variance"),
        (table(close=CLOSES, rv=np.sqrt(VARIANCES)), "measure_unit=volatility"),
        (table(rv=VARIANCES, bv=np.sqrt(VARIANCES)), "Bipower"),
        (table(1, Volatility=np.sqrt(VARIANCES)), "measure_unit"),
        ("date,Return (%)\n2024-01-02,-0.8\n", "return_unit=percent"),
    ],
    ids=range(6),
)
def test_wrong_scale_without_a_pair(text, cure):
    assert cure in refused(daily, text).detail


def test_unusually_calm_market_is_pointed_out():
    assert "return_unit" in messages(daily(table(ret=RETURNS), return_unit="percent").report)[0]
    assert (
        "measure_unit" in messages(daily(table(rv=VARIANCES), measure_unit="volatility").report)[0]
    )


def test_each_series_is_judged_by_itself():
    good = table(series="A", log_return=RETURNS, rv=VARIANCES)
    bad = table(20, series="B", log_return=100 * RETURNS, rv=VARIANCES)
    assert refused(many, good + bad).detail.startswith("Series B")


def test_each_series_has_its_own_year():
    text = b"series,date,rv\nA,2024-01-02,0.5\nB,2024-01-02,0.5\n"
    options = ManyOptions(measure_unit="annualized_volatility")
    read = read_many(text, None, options, Settings(), {"B": 365}).series
    assert [read[name].values["realized_variance"][0] for name in "AB"] == [0.25 / 252, 0.25 / 365]


def test_simple_returns():
    text = table(ret=np.expm1(RETURNS), close=CLOSES)
    assert "return_kind=simple" in messages(daily(text).report)[0]
    batch = daily(text, return_kind="simple")
    np.testing.assert_allclose(batch.values["log_return"], RETURNS, rtol=1e-14)
    assert messages(batch.report) == []


@pytest.mark.parametrize("return_unit", ["decimal", "percent"])
def test_a_percent_sign_counts_once(return_unit):
    text = "date,ret\n2024-01-02,1.1%\n2024-01-03,0\n"
    assert daily(text, return_unit=return_unit).values["log_return"].tolist() == [0.011, 0]
    simple = daily(text, return_unit=return_unit, return_kind="simple")
    assert simple.values["log_return"][0] == pytest.approx(math.log(1.011), rel=1e-13)


@pytest.mark.parametrize("unit", ["volatility", "percent_volatility"])
def test_a_percent_sign_on_a_volatility_counts_once(unit):
    batch = daily("date,rv\n2024-01-02,1.1%\n", measure_unit=unit)
    assert batch.values["realized_variance"] == [0.011**2]


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("rv", ("1e-4", "0"), {}),
        ("bv", ("1e-4", "-1e-4"), {}),
        ("rv", ("0.01", "-0.01"), {"measure_unit": "volatility"}),
        ("rv", ("0.01", "1e200"), {"measure_unit": "volatility"}),
        ("rv", ("0.01", "1e-200"), {"measure_unit": "volatility"}),
        ("ret", ("0.01", "-1"), {"return_kind": "simple"}),
        ("ret", ("1.2%", "0.5"), {}),
        ("close", ("1.5", "0"), {}),
        ("close", ("1.5", "2%"), {}),
        ("high,low", ("2.5,1.5", "1.5,2.5"), {}),
    ],
)
def test_invalid_value_is_refused_or_skipped(header, cells, options):
    text = f"date,{header}\n2024-01-02,{cells[0]}\n2024-01-03,{cells[1]}\n"
    (fault,) = refused(daily, text, **options).errors
    assert (fault.row, fault.column) == (3, header.split(",")[0])
    batch = daily(text, on_invalid="skip", **options)
    assert (list(by_date(batch)), batch.report.skipped_rows) == (["2024-01-02"], [fault])


def test_all_invalid_rows_are_counted():
    batch = daily(table(close=[1.5] + [0] * 249), on_invalid="skip")
    assert (batch.report.skipped, len(batch.report.skipped_rows)) == (249, 100)


def test_repeated_date():
    text = "date,ret,rv\n2024-01-03,0.01,\n2024-01-02,0.02,1e-4\n2024-01-03,0.01,2e-4\n"
    merged = {"2024-01-03": {"log_return": 0.01, "realized_variance": 2e-4}}
    assert by_date(daily(text)).items() > merged.items()
    text += "2024-01-02,0.03,1e-4\n"
    assert [(f.row, f.column) for f in refused(daily, text).errors] == [(3, "ret"), (5, "ret")]
    assert by_date(daily(text, on_invalid="skip")) == merged


def test_adjusted_close_beside_raw_range_is_pointed_out():
    text = "Date,High,Low,Close,Adj Close\n2024-01-02,102,99,101,90\n"
    assert messages(daily(text).report) == []
    assert "outside" in messages(daily(text, close_column="Adj Close").report)[0]
