import datetime as dt
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from engine.basics import InputError
from engine.evaluation.design import Design
from engine.evaluation.evaluate import evaluate
from engine.evaluation.timeline import estimated_seconds, resolve
from engine.models.fitting import fit
from engine.models.garch.spec import GarchSpec, GjrSpec
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.sample import Sample
from tests.support.data import reference_sample, simulated_sample
from tests.support.notices import messages

FOUR = {"thar": ThresholdHarSpec(), "har": HarSpec(), "garch": GarchSpec(), "gjr": GjrSpec()}
HAR, GARCH = {"har": HarSpec()}, {"garch": GarchSpec()}
SAMPLE = simulated_sample(700)


def from_row(row, **options):
    return Design(first_forecast=SAMPLE.date(row), **options)


def rows(table, **wanted):
    return [row for row in table if all(getattr(row, k) == v for k, v in wanted.items())]


def without(sample, name, missing):
    values = sample.column(name).copy()
    values[missing] = np.nan
    return replace(sample, **{name: values})


def check_nulls_have_reasons(result):
    for table in (result.scores, result.comparisons, result.confidence_sets, result.regime_scores):
        for row in table:
            values = row.model_dump(mode="json")
            json.dumps(values, allow_nan=False)
            assert (values.pop("reason") is not None) == (None in values.values())


@pytest.fixture(scope="module")
def pypko():
    design = Design(
        first_forecast="2008-01-03",
        end="2014-06-11",
        window=1989,
        rescale=False,
        periods={"2008": ["2008-01-03", "2008-12-31"]},
    )
    return evaluate(FOUR, design, reference_sample("spx_kernel.csv"))


# From a separate implementation: RMSE, MAE, R², then RMSE and MAE over HAR's, GARCH's and GJR's.
@pytest.mark.parametrize(
    ("period", "horizon", "n", "figures", "ratios"),
    [
        ("all", 1, 1614, (3.80, 2.24, 0.752), (0.978, 0.988, 0.77, 0.67, 0.84, 0.73)),
        ("all", 5, 1610, (16.61, 9.53, 0.776), (0.989, 0.981, 0.76, 0.64, 0.84, 0.71)),
        ("all", 10, 1605, (33.81, 19.33, 0.752), (0.993, 0.973, 0.78, 0.63, 0.85, 0.71)),
        ("2008", 1, 245, (7.05, 4.17, 0.700), (0.962, 0.974, 0.78, 0.68, 0.87, 0.77)),
    ],
)
def test_the_out_of_sample_table_on_the_sp500(pypko, period, horizon, n, figures, ratios):
    thar, *rivals = rows(pypko.scores, period=period, horizon=horizon)
    found = [ratio for rival in rivals for ratio in (thar.rmse / rival.rmse, thar.mae / rival.mae)]
    assert thar.n == n
    assert (1e3 * thar.rmse, 1e3 * thar.mae, thar.mz_r2) == pytest.approx(figures, rel=0.004)
    assert found[:2] == pytest.approx(ratios[:2], rel=0.004)
    assert found[2:] == pytest.approx(ratios[2:], rel=0.02)


def test_garch_loses_significantly_on_the_sp500_and_har_does_not(pypko):
    tests = rows(pypko.comparisons, period="all", loss="absolute", test="giacomini_white")
    against_har = [row.p_value for row in rows(tests, against="har")]
    assert against_har[0] == pytest.approx(0.46, abs=0.005)
    assert all(0.05 < p < 0.1 for p in against_har[1:])
    assert all(r.p_value < 1e-4 and r.mean_difference < 0 for r in rows(tests, against="garch"))
    members = rows(pypko.confidence_sets, period="all", horizon=1, loss="absolute")
    assert [row.included for row in members] == [True, True, False, False]


def test_the_replication_page_holds_its_two_tables_once():
    page = (Path(__file__).parents[3] / "docs/replication/pypko.md").read_text(encoding="utf-8")
    blocks = re.findall(r"<!-- table-(\d) -->(.*?)<!-- end -->", page, re.DOTALL)
    assert [(number, text.count("\n| ---")) for number, text in blocks] == [(n, 1) for n in "35"]


@pytest.mark.parametrize("days", [300, 6000])
def test_an_empty_design_works_on_short_and_long_series(days):
    sample = simulated_sample(days)
    design = resolve(FOUR, Design(), sample)
    result = evaluate(FOUR, Design(), sample)
    assert result.timeline.design == design == resolve(FOUR, design, sample)
    assert (design.first_forecast, design.end) == (sample.date(design.window), sample.date(-1))
    assert result.scores[0].n == days - design.window == {300: 100, 6000: 2520}[days]
    check_nulls_have_reasons(result)


def test_a_window_alone_starts_the_forecasts_right_after_it():
    assert resolve(HAR, Design(window=250), SAMPLE).first_forecast == SAMPLE.date(250)
    assert resolve(HAR, Design(window=None), SAMPLE).window is None


@pytest.mark.parametrize(
    ("proxy", "daily"),
    [
        ("realized", lambda row: SAMPLE.realized_variance[row]),
        ("squared_return", lambda row: SAMPLE.log_return[row] ** 2),
        ("rolling_daily_volatility", lambda row: np.var(SAMPLE.log_return[row - 5 : row + 6])),
    ],
)
@pytest.mark.parametrize(("target", "power"), [("variance", 1), ("volatility_sum", 0.5)])
def test_outcomes_and_rescaling(proxy, daily, target, power):
    design = from_row(650, proxy=proxy, target=target, horizons=[3])
    table = evaluate(HAR | GARCH, design, SAMPLE).forecasts
    window = SAMPLE[4:654]
    ratio = np.sum(window.log_return**2) / np.sum(window.realized_variance)
    factors = (1, 1 / ratio) if proxy == "realized" else (ratio, 1)
    chosen = table.origin == SAMPLE.dates[653]
    assert len(table.actual) == 2 * (43 if proxy == "rolling_daily_volatility" else 48)
    np.testing.assert_allclose(
        table.actual[chosen], sum(daily(r) ** power for r in (654, 655, 656))
    )
    paths = [fit(spec, window).fitted.forecast(window, 3) for spec in (HarSpec(), GarchSpec())]
    sums = [(path.variance if target == "variance" else path.volatility).sum() for path in paths]
    np.testing.assert_allclose(table.forecast[chosen], sums * np.power(factors, power), rtol=1e-7)


def test_a_forecast_belongs_to_the_period_of_its_first_day():
    periods = {
        "<b>early</b>": (SAMPLE.date(0), SAMPLE.date(649)),
        "late": (SAMPLE.date(650), SAMPLE.date(699)),
        "never": (dt.date(1, 1, 1), dt.date(1990, 1, 1)),
    }
    result = evaluate(HAR, from_row(600, periods=periods), SAMPLE)
    assert [row.n for row in rows(result.scores, horizon=10)] == [91, 50, 41, 0]
    assert any("'never'" in warning for warning in messages(result))
    check_nulls_have_reasons(result)


def test_scores_split_by_the_regime_of_the_first_model_that_has_one():
    specs = HAR | {"thar": ThresholdHarSpec(lag=0, thresholds=(-0.005,))}
    result = evaluate(specs, from_row(600, horizons=[1]), SAMPLE)
    fell = SAMPLE.log_return[599:699] < -0.005
    errors = np.abs(result.forecasts.forecast - result.forecasts.actual)[:100]
    low, high = rows(result.regime_scores, model="har", regime_model="thar")
    assert (low.regime, low.n, high.n) == (0, fell.sum(), 100 - fell.sum())
    assert (low.mae, high.mae) == pytest.approx((errors[fell].mean(), errors[~fell].mean()))


def test_in_sample_scores_are_those_of_the_first_fit():
    result = evaluate(HAR, from_row(600, window=500, in_sample=True), SAMPLE)
    first, _, tenth = rows(result.scores, period="in_sample")
    r_squared = fit(HarSpec(), SAMPLE[100:600]).description.statistics.r_squared
    assert (first.n, tenth.n) == (478, 469)
    assert first.mz_r2 == pytest.approx(r_squared)
    assert result.forecasts.origin.min() == SAMPLE.dates[599]


def test_results_do_not_depend_on_scale():
    tiny = replace(
        SAMPLE,
        log_return=1e-3 * SAMPLE.log_return,
        realized_variance=1e-6 * SAMPLE.realized_variance,
    )
    design = from_row(600, target="variance", horizons=[5])
    base, scaled = evaluate(FOUR, design, SAMPLE), evaluate(FOUR, design, tiny)
    assert scaled.scores[0].mae < 1e-9
    for table, name in [
        ("scores", "qlike"),
        ("comparisons", "statistic"),
        ("confidence_sets", "p_value"),
    ]:
        figures = [[getattr(row, name) for row in getattr(r, table)] for r in (base, scaled)]
        assert figures[1] == pytest.approx(figures[0], rel=1e-5)


def test_two_identical_models_and_every_pair():
    specs = {"a": HarSpec(), "b": HarSpec(), **GARCH}
    result = evaluate(specs, from_row(600, compare="all", horizons=[1]), SAMPLE)
    pairs = {(row.model, row.against) for row in result.comparisons}
    assert pairs == {("a", "b"), ("a", "garch"), ("b", "garch")}
    assert all("identical" in row.reason for row in rows(result.comparisons, against="b"))
    a, b, _ = rows(result.confidence_sets, loss="qlike")
    assert a.p_value == b.p_value
    check_nulls_have_reasons(result)


def test_a_single_model_is_scored_and_is_its_own_confidence_set():
    result = evaluate(HAR, from_row(600), SAMPLE)
    assert (result.comparisons, result.regime_scores, result.notices) == ((), (), ())
    assert {(row.included, row.p_value) for row in result.confidence_sets} == {(True, 1)}


def test_fewer_forecasts_than_the_horizon():
    result = evaluate(FOUR, from_row(688, horizons=[10, 22]), SAMPLE)
    assert [row.n for row in rows(result.scores, model="har")] == [3, 0]
    assert all("Too few" in row.reason for row in (*result.comparisons, *result.confidence_sets))
    assert any("22-day" in warning for warning in messages(result))
    check_nulls_have_reasons(result)


def test_returns_alone_need_a_proxy_made_of_returns():
    sample = Sample.of(SAMPLE.dates, log_return=np.append(np.nan, SAMPLE.log_return[1:]))
    specs = GARCH | {"gjr": GjrSpec()}
    result = evaluate(specs, from_row(600, window=600, proxy="squared_return"), sample)
    assert result.scores[0].n == 100
    with pytest.raises(InputError, match='Set proxy to "squared_return"'):
        resolve(specs, Design(), sample)
    with pytest.raises(InputError, match=r"'har'.*needs realized_variance"):
        resolve(HAR, Design(proxy="squared_return"), sample)


def test_a_missing_day_drops_the_same_forecasts_from_every_model():
    sample = without(SAMPLE, "realized_variance", [300, 650])
    result = evaluate(HAR | GARCH, from_row(600, window=400, horizons=[1, 5], repair=False), sample)
    assert [row.n for row in result.scores] == [98, 98, 90, 90]
    assert sum("1 day(s)" in warning for warning in messages(result)) == 2
    window = sample[:661].having(["realized_variance"])[-400:]
    expected = fit(HarSpec(), window).fitted.forecast(window, 1).volatility[0, 0]
    found = result.forecasts.forecast[result.forecasts.origin == SAMPLE.dates[660]][0]
    assert found == pytest.approx(expected)


def test_a_day_with_only_a_covariate_is_no_trading_day():
    sample = without(without(SAMPLE, "realized_variance", [650]), "log_return", [650])
    result = evaluate(HAR, from_row(600), sample)
    assert ([row.n for row in result.scores], result.notices) == ([99, 95, 90], ())


@pytest.mark.parametrize(
    ("specs", "design", "message"),
    [
        ({}, Design(), "1 to 20 models"),
        (HAR, from_row(30), "Too few days"),
        (HAR, from_row(600, window=30), "Too few days"),
        (HAR, from_row(600, window=601), "only 600 precede"),
        (HAR, Design(first_forecast="2030-01-01"), "No day is left.*first_forecast is after"),
        (HAR, Design(first_forecast="1990-01-01"), "first_forecast is 1990-01-01, and the data"),
        (HAR, Design(window=700), "window takes 700 days, and the models can use 700"),
        (HAR, Design(end="1990-01-01"), "end is 1990-01-01, and the data start"),
        (
            {str(name): HarSpec() for name in range(20)},
            Design(compare="all", in_sample=True, horizons=range(1, 13)),
            "may not exceed",
        ),
    ],
)
def test_what_cannot_work_is_refused_at_once(specs, design, message):
    with pytest.raises(InputError, match=message):
        resolve(specs, design, SAMPLE)


def test_rescaling_needs_both_columns_in_the_first_window():
    sample = without(SAMPLE, "realized_variance", slice(590))
    with pytest.raises(InputError, match="rescale to false"):
        resolve(GARCH, from_row(600), sample)


@pytest.mark.parametrize(
    "options",
    [
        {"horizons": []},
        {"horizons": [253]},
        {"refit_every": 0},
        {"refit_every": None, "research_every": 5},
        {"first_forecast": "2012-01-02", "end": "2011-01-03"},
        {"periods": {"all": ["2011-01-03", "2012-01-02"]}},
        {"periods": {"a\x00": ["2011-01-03", "2012-01-02"]}},
        {"periods": {"a": ["2012-01-02", "2011-01-03"]}},
        {"seed": -1},
    ],
)
def test_a_design_that_makes_no_sense_is_invalid(options):
    with pytest.raises(ValidationError):
        Design(**options)


@pytest.mark.parametrize("window", [0, "all", 2.5])
def test_a_bad_window_gets_one_complaint(window):
    with pytest.raises(ValidationError, match="null to expand") as caught:
        Design(window=window)
    assert [error["loc"] for error in caught.value.errors()] == [("window",)]


def test_a_models_warnings_are_counted_over_the_whole_backtest(monkeypatch):
    sample, specs = reference_sample("spx_kernel.csv")[:300], {"thar": ThresholdHarSpec()}

    def warnings(**options):
        return messages(evaluate(specs, Design(window=133, horizons=[30], **options), sample))

    in_one_call, in_blocks = warnings(), warnings(refit_every=7)
    monkeypatch.setattr(ThresholdHarSpec, "rolling", lambda *_: None)
    assert set(warnings()) == set(in_one_call)
    for found in (in_one_call, in_blocks):
        assert len({re.sub(r"\d+", "", warning) for warning in found}) == len(found)
        assert set(re.findall(r"of (\d+) origins", " ".join(found))) == {"167"}


def test_squared_returns_warn_against_ranking_by_absolute_error():
    design = from_row(650, proxy="squared_return", target="variance", refit_every=None)
    assert "absolute error favours" in messages(evaluate(HAR | GARCH, design, SAMPLE))[-1]


def test_the_estimate_of_work_follows_the_refits_and_the_window():
    def work(**options):
        return estimated_seconds(HAR, from_row(300, **options), SAMPLE)

    assert work(window=None) > work() > work(window=100) > work(window=100, refit_every=None) > 0
