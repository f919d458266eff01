import re
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from engine.evaluation.tables import Comparison
from engine.models.registry import SPECS
from service.evaluations.schemas import Evaluation
from service.reports.axes import Axis
from service.reports.charts import Trace, chart
from service.reports.verdict import _Contest, verdict_of
from service.reports.wording import figure
from tests.support.api import fit, result_of, upload
from tests.support.data import reference_sample, simulated_sample
from tests.support.reports import ODD_NAMES, Page
from tests.support.requirements import unavailable

SAMPLE = simulated_sample(700)
HAR = {"type": "har"}
quick = settings(max_examples=100, deadline=None, derandomize=True)


def report_of(api, kind, result):
    response = api.get(f"/v1/{kind}/{result['id']}/report")
    page = Page(response)
    policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert ("content", policy) in page.attributes
    assert not page.tags & {"script", "img", "iframe", "a"}
    names = {name for name, _ in page.attributes}
    assert not any(name.startswith("on") or name == "src" for name in names)
    assert [value for name, value in page.attributes if name == "href"] == ["data:,"]
    assert not re.search(r"\b(nan|inf|None)\b|url\(|@import", page.html)
    assert page.texts("h2")[0] == "Verdict"
    return page


def evaluation(api, **body):
    upload(api, "X", SAMPLE)
    return result_of(api, "/v1/series/X/evaluations", body)


def odd_evaluation(api):
    span = [str(SAMPLE.dates[500]), str(SAMPLE.dates[650])]
    models = dict.fromkeys(ODD_NAMES, HAR) | {ODD_NAMES[0]: {"type": "thar"}}
    periods = dict.fromkeys(ODD_NAMES, span) | {"<i>empty": ["2001-01-01", "2001-01-02"]}
    return evaluation(api, models=models, periods=periods, horizons=[1], risk_levels=[0.95])


def test_an_evaluations_report_shows_its_figures(api):
    result = evaluation(api, risk_levels=[0.95], in_sample=True, seed=77)
    page = report_of(api, "evaluations", result)
    thar, har = result["scores"][:2]
    shown = [f"{1e3 * har['rmse']:.3f}", f"{thar['rmse'] / har['rmse']:.3f}"]
    assert ["", "har", "350", *shown] in [row[:5] for row in page.rows]
    p_values = [f"{row['p_value']:.3f}"[1:] for row in result["comparisons"][:4]]
    assert p_values in [row[4:8] for row in page.rows if row[:3] == ["1", "thar", "har"]]
    lead = ["1", "thar", "350"]
    assert ["95%", *lead, str(result["risk"][0]["violations"])] in [row[:5] for row in page.rows]
    assert ["90%", *lead, f"{result['coverage'][0]['observed']:.1%}"] in [r[:5] for r in page.rows]
    assert ["Seed", "77"] in page.rows
    assert ["Data version", "1"] in page.rows
    rivals = ["har", "garch", "gjr"]
    assert page.texts("figcaption") == ["thar", *rivals, *(f"thar against {r}" for r in rivals)]


def test_names_stay_text_in_a_report(api):
    page = report_of(api, "evaluations", odd_evaluation(api))
    assert set(page.texts("bdi")) == set(ODD_NAMES)
    assert any("<i>empty" in warning for warning in page.texts("li"))
    assert page.texts("figcaption")[: len(ODD_NAMES)] == list(ODD_NAMES)
    assert "i" not in page.tags


@pytest.mark.parametrize(
    ("names", "words"), [("a", "nothing to compare"), ("ab", "no significant difference between")]
)
def test_the_verdict_on_one_model_and_on_twins(api, names, words):
    page = report_of(api, "evaluations", evaluation(api, models=dict.fromkeys(names, HAR)))
    assert words in page.texts("p")[1]


def test_a_tiny_sample_gets_no_finding_and_no_empty_rows(api):
    periods = {"never": ["2001-01-01", "2001-01-02"]}
    result = evaluation(api, first_forecast=str(SAMPLE.dates[-4]), periods=periods)
    verdict = verdict_of(Evaluation(**result))
    assert "too few forecasts" in verdict.headline
    assert (verdict.findings, verdict.basis) == ([], "")
    page = report_of(api, "evaluations", result)
    assert {row[0] for row in page.rows if row[1:2] == ["thar"]} - {""} == {"1"}


def comparison(p_value, difference, loss="qlike", horizon=1):
    place = {"model": "a", "against": "b", "period": "all", "horizon": horizon, "loss": loss}
    return Comparison(
        **place, test="diebold_mariano", n=99, p_value=p_value, mean_difference=difference
    )


@pytest.mark.parametrize(
    ("tests", "headline", "detail"),
    [
        ([(0.001, -1), (0.04, -1)], "a forecast significantly better than b.", "1 and 5 days"),
        ([(0.001, 1), (0.04, 1)], "a forecast significantly worse than b.", "worse at 1 and 5"),
        ([(0.5, 1), (0.02, -1)], "better than b on some measures.", "better at 5 days under QLIKE"),
        ([(0.001, -1), (None, 1)], "better than b on some measures.", "no test at 5 days"),
        ([(0.001, -1), (0.001, 1)], "better on some measures and worse on others.", "worse at 5"),
        ([(0.03, -1), (0.5, -1)], "no significant difference between a and b.", "1 of 2 tests"),
    ],
)
def test_the_verdict_says_what_the_tests_found(tests, headline, detail):
    made = {"id": "1", "series": "X", "data_version": 1, "engine_version": "1", "created_at": 0}
    empty = ("scores", "confidence_sets", "regime_scores", "risk", "coverage", "warnings")
    result = Evaluation(
        **made,
        portfolio=None,
        **{name: [] for name in empty},
        request={"models": {"a": HAR, "b": HAR}},
        comparisons=[comparison(*test, horizon=h) for test, h in zip(tests, (1, 5), strict=True)],
    )
    verdict = verdict_of(result)
    assert verdict.headline.striptags().endswith(headline)
    assert detail in verdict.findings[0]


@quick
@given(st.lists(st.integers(0, 999).map(lambda n: (n + 0.37) / 10_000), min_size=1, max_size=9))
def test_holms_correction_agrees_with_statsmodels(p_values):
    passed = _Contest("b", [comparison(p, -1) for p in p_values]).significant(better=True)
    with mock.patch("gc.collect"):  # statsmodels calls it each time, which is slow
        rejected = multipletests(p_values, 0.05, "holm")[0]
    assert [test.p_value for test in passed] == sorted(np.array(p_values)[rejected])


@pytest.mark.parametrize("kind", SPECS)
def test_every_model_has_a_report(api, kind):
    upload(api, "X", SAMPLE)
    result = fit(api, "X", model={"type": kind}, serve=False)
    page = report_of(api, "fits", result)
    for parameter in result["parameters"]:
        assert any(
            row[0] == parameter["name"] and figure(parameter["estimate"]) in row
            for row in page.rows
        )
    charts, fits = page.texts("figcaption"), f"/v1/fits/{result['id']}"
    assert {"QQ plot of the residuals", "Standardized returns", "Returns"} <= set(charts)
    for part, words in (("regimes", "by regime"), ("profile", "Likelihood-ratio profile")):
        assert any(words in title for title in charts) == bool(
            api.get(f"{fits}/{part}").json()["items"]
        )
    for regime, row in enumerate(result["diagnostics"].get("transition_matrix", [])):
        assert [str(regime), *(f"{chance:.4f}" for chance in row)] in page.rows
    for member in result["diagnostics"].get("members", []):
        assert [member["name"], figure(member["weight"])] in [row[:2] for row in page.rows]
    assert not any("{" in cell or "[" in cell for row in page.rows[:-1] for cell in row)


@pytest.mark.parametrize(("kind", "lacking"), [("har", "log_return"), ("sv", "realized_variance")])
def test_a_fits_report_needs_only_the_models_columns(api, kind, lacking):
    upload(api, "X", replace(SAMPLE, **{lacking: np.full(len(SAMPLE), np.nan)}))
    page = report_of(api, "fits", fit(api, "X", model={"type": kind}))
    assert "Residuals" in page.texts("h2")
    assert "Standardized returns" not in page.texts("figcaption")


def test_the_fitted_distributions_are_those_of_pypkos_table_b1(api):
    upload(api, "X", reference_sample("spx_kernel.csv"))
    legends = report_of(api, "fits", fit(api, "X", end="2014-06-11")).texts("span")
    assert "Normal, μ = 0.0840, σ = 1.09" in legends
    assert "Inverse Gaussian, μ = 0.931%, λ = 2.96%" in legends
    assert "95% critical value, 7.35" in legends


@quick
@given(
    st.sampled_from(["linear", "log"]),
    st.lists(st.floats(-1e12, 1e12).filter(lambda v: not 0 < abs(v) < 1e-30), max_size=3),
)
def test_an_axis_holds_its_values_and_labels_them_truly(scale, values):
    axis = Axis.around(np.array(values), scale, 0, 1000)
    assert all(0 <= pixel <= 1000 for pixel in axis.pixels(np.array(values)) if pixel == pixel)
    ticks = axis.ticks(6)
    assert 1 <= len(ticks) <= 7
    for pixel, label in ticks:
        labelled = np.array([float(label.replace("−", "-"))])
        assert axis.pixels(labelled)[0] == pytest.approx(pixel, abs=0.1)


@quick
@given(st.integers(-100_000, 30_000), st.integers(0, 400) | st.integers(0, 450_000))
def test_a_date_axis_labels_any_span(first, length):
    axis = Axis.around(np.array([first, first + length], float), "date", 0, 1000)
    ticks = axis.ticks(6)
    assert 1 <= len(ticks) <= 7
    for pixel, label in ticks:
        labelled = np.array([label], "datetime64[D]").astype(float)
        assert axis.pixels(labelled)[0] == pytest.approx(pixel, abs=0.1)


def test_a_long_line_is_thinned_and_keeps_its_peaks():
    heights = np.random.default_rng(0).uniform(1, 2, 300_000)
    heights[[1234, 200_001]] = 9, 0.1
    drawn = chart("", [Trace(None, np.arange(300_000.0), heights, "red")], y_title="")
    points = np.array(drawn.paths[0][1][1:].split(), float).reshape(-1, 2)
    assert len(points) < 2 * drawn.width
    extremes = drawn.y.pixels(np.array([9, 0.1]))
    assert (points[:, 1].min(), points[:, 1].max()) == pytest.approx(extremes, abs=0.06)


@pytest.mark.slow
def test_saved_reports_open_offline_and_fit_a_printed_page(api, tmp_path):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        unavailable("install chromium")
    results = {"evaluations": odd_evaluation(api), "fits": fit(api, "X", model={"type": "ms_amem"})}
    too_wide = """[...document.querySelectorAll("table, figure, pre")]
        .filter(each => each.getBoundingClientRect().right > innerWidth + 1).length"""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        # The width of A4 between the margins.
        page = browser.new_page(offline=True, viewport={"width": 688, "height": 1000})
        page.emulate_media(media="print")
        events = []
        for kind in ("console", "dialog", "pageerror", "requestfailed"):
            page.on(kind, lambda event: events.append(event))
        for kind, result in results.items():
            saved = tmp_path / f"{kind}.html"
            saved.write_bytes(api.get(f"/v1/{kind}/{result['id']}/report").content)
            page.goto(saved.as_uri())
            assert page.locator("figure path.trace").count() > 10
            assert page.evaluate(too_wide) == 0
        assert events == []
