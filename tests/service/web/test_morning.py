"""A risk analyst's morning and the controls that it takes, on a server without keys."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.service.web.pages import (
    card,
    cells,
    choose_file,
    closes,
    download,
    money,
    saved,
    sheet_of,
    text_file,
)
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import finished

MARKUP = "=1+<b>x</b>"


@pytest.fixture(scope="module")
def has_keys():
    return False


def store_closes(page, frame, button):
    choose_file(page, "book.csv", frame.to_csv())
    page.get_by_role("button", name="Closes", exact=True).click()
    page.get_by_role("button", name=button).click()


def test_the_morning_after_a_crash(page, client, refusals):
    refusals.append(422)
    prices = closes("BANK", "CALM", "OIL", days=701)
    prices.iloc[-1] = prices.iloc[-2] * np.exp([-0.09, 0.001, -0.14])
    store_closes(page, prices[:-1], "Store and fit all")
    expect(page.get_by_text("Stored 3 series, and fitted 3.")).to_be_visible()
    evening = {row["series"]: row for row in ok(client.get("/v1/book"))["items"]}
    assert {row["model"] for row in evening.values()} == {"ensemble"}

    page.get_by_role("link", name="Portfolios").click()
    page.get_by_label("Paste or type the positions").fill(
        "BANK\t1000000\nCALM\t-400000\nOIL\t250000\n"
    )
    page.get_by_label("Name").fill("desk")
    page.get_by_role("button", name="Save positions").click()
    expect(page.get_by_role("heading", name="desk")).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("button", name="Run now").click()
    expect(cells(page, "Runs of nightly", 2).first).to_have_text("succeeded")
    expect(cells(page, "Jobs", 2).first).to_have_text("desk portfolio")

    store_closes(page, prices[-1:], "Store all")
    page.get_by_role("link", name="See them all").click()
    expect(cells(page, "Book", 1).last).to_have_text("CALM")
    page.get_by_role("button", name="2 VaR breaches").click()
    expect(cells(page, "Book", 1)).to_have_count(2)
    page.set_viewport_size({"width": 390, "height": 844})
    row = page.get_by_role("row").filter(has_text="BANK")
    expect(row.get_by_text("breach", exact=True)).to_be_visible()
    for figure in ("\N{MINUS SIGN}9.00%", f"{evening['BANK']['value_at_risk']:.2%}"):
        row.scroll_into_view_if_needed()
        expect(row.get_by_text(figure, exact=True)).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    workbook = download(page, "the whole book as Excel")
    assert workbook.suggested_filename == "book.xlsx"
    sheet = sheet_of(workbook).set_index("series")
    assert sheet["breached"].to_dict() == {"BANK": True, "OIL": True, "CALM": False}

    page.get_by_role("link", name="Portfolios").click()
    at_risk = money(ok(client.get("/v1/portfolios/desk/risk"))["measures"][0]["value_at_risk"])
    expect(cells(page, "Portfolios", 2)).to_have_text([at_risk])
    assert list(map(money, saved(page, "portfolios")["value_at_risk"])) == [at_risk]
    page.get_by_role("link", name="desk").click()
    expect(page.get_by_role("region", name="Summary")).to_contain_text(f"{at_risk} USD")
    losses = page.get_by_role("img", name="Losses against VaR")
    expect(losses.locator(".scatterlayer")).to_be_attached()
    *_, breaches = losses.evaluate("chart => chart.data")
    lost = -np.expm1([-0.09, 0.001, -0.14]) @ [1_000_000, -400_000, 250_000]
    assert breaches["y"] == pytest.approx([lost], rel=1e-5)

    page.goto("./#/series/BANK")
    record = ok(client.get("/v1/series/BANK/track-record"))
    assert saved(page, "violations")[list(record["risk"][0])].to_dict("records") == record["risk"]
    shown = saved(page, "forecast").iloc[0]
    (row,) = ok(client.get("/v1/book?series=BANK"))["items"]
    assert shown["series"] == "BANK"
    assert shown["return_volatility"] == pytest.approx(row["return_volatility"])
    assert saved(page, "scores")["qlike"][0] == pytest.approx(record["scores"][0]["qlike"])


def test_a_portfolio_is_dropped_in_traded_stressed_and_backtested(page, client, refusals):
    refusals.append(422)
    for seed, name in enumerate(("P", "Q")):
        upload(client, name, simulated_sample(700, seed))
    path = "/v1/portfolios/pair"
    ok(client.put(path, json={"positions": [{"series": "P", "value": 5e5}]}))
    page.goto("./#/portfolios/pair")
    for second in ("<b>R</b>", "Q"):
        file = text_file("pair.csv", f"series,value\nP,1000000\n{second},-300000\n")
        page.get_by_label("Drop a file here").set_input_files(file)
        page.get_by_role("button", name="Save positions").click()
        if second != "Q":
            expect(cells(page, "Invalid rows", 3).first).to_contain_text(second)
            assert second in saved(page, "the rows listed")["message"][0]
    expect(cells(page, "Contributions", 2)).to_have_text([money(1e6), money(-3e5)])
    parts = ok(client.get(f"{path}/risk?horizons=1&levels=0.99"))["contributions"]
    expect(cells(page, "Contributions", 4)).to_have_text([money(p["value_at_risk"]) for p in parts])
    (p, both), (_, q) = ok(client.get("/v1/covariance?series=P,Q"))["covariance"]
    correlation = f"{both / (p * q) ** 0.5:.2f}".replace("-", "\N{MINUS SIGN}")
    expect(page.locator(".figures span")).to_have_text(["1.00", correlation, correlation, "1.00"])

    page.get_by_label("Series", exact=True).fill("P")
    page.get_by_label("Amount").fill("-250000")
    page.get_by_role("button", name="Add trade").click()
    traded = ok(client.get(f"{path}/risk?trades=P:-250000"))["measures"]
    expect(cells(page, "Risk after the trades", 2)).to_have_text(
        [money(measure["value_at_risk"]) for measure in traded]
    )
    case = saved(page, "after the trades").iloc[0]
    assert case["trades"] == "P:-250000"
    assert case["change.value_at_risk"] == pytest.approx(
        traded[0]["value_at_risk"] - sum(part["value_at_risk"] for part in parts)
    )
    assert saved(page, "contributions")["share"].sum() == pytest.approx(1)
    assert saved(page, "correlations")["P"].min() == pytest.approx(both / (p * q) ** 0.5)

    start, end = map(str, simulated_sample(700).dates[[100, 160]])
    expect(cells(page, "Worst days", 1)).to_have_count(10)
    page.get_by_label("From").fill(start)
    page.get_by_label("To", exact=True).fill(end)
    page.get_by_role("button", name="Replay", exact=True).click()
    worst = ok(client.get(f"{path}/stress?start={start}&end={end}"))["worst_days"]
    expect(cells(page, "Worst days", 3)).to_have_text([money(day["loss"]) for day in worst])

    page.get_by_role("button", name="Run a backtest").click()
    losses = page.get_by_role("img", name="Losses against VaR")
    expect(losses.locator(".scatterlayer")).to_be_attached()
    (backtest,) = ok(client.get(f"{path}/evaluations"))["items"]
    rows = f"/v1/evaluations/{backtest['id']}/risk?model=default&horizon=1&limit=1000"
    limits = [row["value_at_risk"] for row in ok(client.get(rows))["items"]]
    assert losses.evaluate("chart => chart.data[1].y") == limits
    page.get_by_role("link", name="Scores").click()
    expect(page.get_by_role("heading", name="Evaluation of pair")).to_be_visible()
    scored = ok(client.get(f"/v1/evaluations/{backtest['id']}"))
    violations = saved(page, "violations")
    assert list(violations["violations"]) == [row["violations"] for row in scored["risk"]]
    assert violations["kupiec.p_value"][0] == pytest.approx(scored["risk"][0]["kupiec"]["p_value"])
    assert len(saved(page, "tests")) == len(scored["comparisons"])
    assert len(saved(page, "confidence sets")) == len(scored["confidence_sets"])


def test_the_controls_of_a_series(page, client):
    path = "/v1/series/IDX"
    upload(client, "IDX", simulated_sample(400))
    for model in ({"type": "ensemble"}, {"type": "thar", "lag": 0}):
        finished(client, client.post(f"{path}/fits", json={"model": model}))
    page.goto("./#/series/IDX?model=thar")

    forecast = ok(client.get(f"{path}/forecast?model=thar"))
    (threshold,) = ok(client.get(f"/v1/fits/{forecast['fit_id']}"))["threshold"]["values"]
    curve = page.get_by_role("img", name="against tomorrow's return")
    expect(curve.locator(".scatterlayer")).to_be_attached()
    below, above = curve.evaluate("chart => chart.data.filter(({ name }) => name === 'curve')")
    assert threshold - 1e-4 < below["x"][-1] < threshold < above["x"][0] < threshold + 1e-4
    page.get_by_label("Log return, in %").fill("-3.5")
    page.keyboard.press("Enter")
    day = ok(client.get(f"{path}/forecast?model=thar&next_return=-0.035"))["horizons"][0]
    volatility = f"{(252 * day['return_variance']) ** 0.5:.1%}"
    expect(card(page, "If tomorrow").locator("dd").first).to_have_text(volatility)
    case = saved(page, "what if").iloc[0]
    assert (case["supposed_return"], f"{case['return_volatility']:.1%}") == (-0.035, volatility)

    page.get_by_role("button", name="Short").click()
    short = ok(client.get(f"{path}/risk?model=thar&side=short"))["measures"]
    expect(cells(page, "Risk", 3)).to_have_text([f"{m['value_at_risk']:.2%}" for m in short])

    date = forecast["path"][2]["date"]
    page.get_by_label("Date", exact=True).fill(date)
    page.get_by_label("Kind").fill(MARKUP)
    page.get_by_role("button", name="Add event").click()
    expect(card(page, "Forecast").first).to_contain_text(f"{date}: {MARKUP}")
    expect(page.get_by_role("button", name="Short")).to_have_attribute("aria-pressed", "true")
    assert list(sheet_of(download(page, "events as Excel"))["kind"]) == [MARKUP]
    page.get_by_role("button", name="Remove").click()
    expect(page.get_by_role("table", name="Events")).to_have_count(0)
    assert ok(client.get(f"{path}/events"))["events"] == []

    page.get_by_role("button", name="Make default").click()
    expect(page.get_by_label("Served model")).to_contain_text("thar (default)")
    assert ok(client.get(path))["default_model"] == "thar"

    ground = page.get_by_role("img", name="Forecast volatility").locator(".main-svg").first
    expect(ground).to_have_css("background-color", "rgb(255, 255, 255)")
    page.emulate_media(color_scheme="dark")
    expect(ground).to_have_css("background-color", "rgb(24, 33, 43)")
