"""The dashboard in Chromium."""

import json
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from service.book.schemas import BookRow
from tests.service.web.pages import cells, choose_file, download
from tests.support.api import ok, rows_of, upload
from tests.support.data import simulated_sample
from tests.support.processes import finished

SAMPLE = simulated_sample(400)


def sample_file(measure_header="rv", return_factor=1):
    days = zip(SAMPLE.dates, SAMPLE.log_return, SAMPLE.realized_variance, strict=True)
    lines = [f"{day},{return_factor * r:.10f},{variance:.12f}\n" for day, r, variance in days]
    return f"date,return,{measure_header}\n" + "".join(lines)


def test_from_upload_to_chart(page, client):
    choose_file(page, "^IDX.csv", sample_file())
    expect(cells(page, "How the file was read", 1)).to_have_text(["date", "return", "rv"])
    assert client.get("/v1/series/^IDX").status_code == 404
    assert page.evaluate("'Plotly' in window") is False

    model = page.get_by_role("combobox", name="Model", exact=True)
    expect(model).to_have_value("ensemble")
    model.select_option("thar")
    page.get_by_role("button", name="Store and fit").click()
    expect(page.locator(".chart .scatterlayer")).to_have_count(3)
    forecast = ok(client.get("/v1/series/^IDX/forecast"))
    horizons = forecast["horizons"]
    volatilities = [f"{(252 * h['return_variance'] / h['days']) ** 0.5:.1%}" for h in horizons]
    realized = [f"{horizon['annualized_volatility']:.1%}" for horizon in horizons]
    losses = [
        f"{m['value_at_risk']:.2%}" for m in ok(client.get("/v1/series/^IDX/risk"))["measures"]
    ]
    expect(cells(page, "Forecast", 2)).to_have_text(volatilities)
    expect(cells(page, "Forecast", 3)).to_have_text(realized)
    expect(cells(page, "Risk", 3)).to_have_text(losses)
    days = client.get("/v1/series/^IDX/observations?format=csv").content
    assert download(page, "days as CSV").path().read_bytes() == days

    page.get_by_role("button", name="All", exact=True).click()
    history = page.get_by_role("img", name="Realized volatility of ^IDX by day")
    expect(page.locator(".legend li")).to_have_count(3)
    expect(history.locator(".js-line")).to_have_count(len(SAMPLE))
    *strokes, readout = history.evaluate("chart => chart.data")
    assert readout["y"] == pytest.approx((252 * SAMPLE.realized_variance) ** 0.5, rel=1e-5)
    states = ok(client.get(f"/v1/fits/{forecast['fit_id']}/regimes?limit=1000"))["items"]
    days_by_colour = [stroke["x"][::3] for stroke in strokes]
    for regime in (0, 1):
        assert [state["date"] for state in states if state["regime"] == regime] in days_by_colour

    page.get_by_role("link", name="Book").click()
    row = page.get_by_role("row").filter(has_text="^IDX").get_by_role("cell")
    expect(row).to_contain_text(["^IDX", "stale", losses[0], volatilities[0], realized[0], "thar"])

    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("button", name="Run now").click()
    expect(cells(page, "Runs of nightly", 2).first).to_have_text("succeeded")


def test_a_refusal_is_cured_in_the_form(page, client, refusals):
    refusals.append(422)
    choose_file(page, "percent.csv", sample_file("mine", 100) + "2030-01-02,<b>oops</b>,0.0001\n")
    store = page.get_by_role("button", name="Store only")
    expect(cells(page, "Invalid rows", 1)).to_have_text(["402"])
    expect(cells(page, "Invalid rows", 3)).to_contain_text(["<b>oops</b>"])
    expect(store).to_be_disabled()
    expect(page.locator(".docked")).to_have_count(0)

    page.get_by_label("on_invalid").select_option("skip")
    page.get_by_label("measure_column").fill("mine")
    page.keyboard.press("Tab")
    expect(page.get_by_role("alert")).to_contain_text("return_unit=percent")
    page.get_by_label("return_unit").select_option("percent")
    expect(cells(page, "How the file was read", 1)).to_have_text(["date", "return", "mine"])
    store.click()
    expect(page.get_by_text("as data version 1")).to_be_visible()
    days = ok(client.get("/v1/series/percent/observations?limit=1000"))["items"]
    assert [day["log_return"] for day in days] == pytest.approx(SAMPLE.log_return, abs=1e-11)

    page.get_by_role("link", name="percent").click()
    expect(page.get_by_text("This series has no fit yet")).to_be_visible()
    expect(page.locator(".chart .scatterlayer")).to_have_count(1)


def test_a_refit_keeps_the_served_options(page, client):
    upload(client, "kept", SAMPLE)
    body = {"model": {"type": "har", "scale": "log"}, "window": 300}
    finished(client, client.post("/v1/series/kept/fits", json=body))
    page.goto("./#/series/kept")
    page.get_by_role("combobox", name="Model", exact=True).select_option("har")
    page.get_by_role("button", name="Fit and serve").click()
    expect(cells(page, "Fits", 2)).to_have_text(["har served", "har"])
    second, first = ok(client.get("/v1/series/kept/fits"))["items"]
    assert second["request"] == first["request"]


@pytest.mark.slow
@pytest.mark.parametrize("column", [1, 2], ids=["returns", "variances"])
def test_a_file_with_one_field_is_evaluated(page, client, column):
    lines = (line.split(",") for line in sample_file().splitlines())
    choose_file(page, f"only{column}.csv", "".join(f"{row[0]},{row[column]}\n" for row in lines))
    page.get_by_role("button", name="Store and evaluate").click()
    expect(page.get_by_role("heading", name="Evaluation of only")).to_be_visible()
    scores = ok(client.get("/v1" + page.url.partition("#")[2]))["scores"]
    scores.sort(key=lambda score: score["horizon"])
    expect(cells(page, "Accuracy", 6)).to_have_text([f"{score['qlike']:.4f}" for score in scores])


def test_a_job_shows_its_progress_and_can_be_cancelled(page):
    job = {"id": "1", "status": "running", "progress": 0.4, "finished_at": None, "error": None}

    def answer(route):
        if route.request.url.endswith("/cancel"):
            job.update(status="cancelled", finished_at="2024-01-08T10:00:00Z")
        route.fulfill(json=job)

    for pattern in ("**/v1/series/*/fits", "**/v1/jobs/**"):
        page.route(pattern, answer)
    choose_file(page, "slow.csv", sample_file())
    page.get_by_role("button", name="Store and fit").click()
    expect(page.get_by_role("progressbar")).to_have_attribute("value", "0.4")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_text("The job was cancelled.")).to_be_visible()
    expect(page.get_by_role("button", name="Store and fit")).to_be_focused()


def mock_book(page, size):
    """Series whose volatility rises with their number. Every hundredth has no fit."""
    rows = []
    for number in range(size):
        model = None if number % 100 == 0 else ("markov", "thar")[number % 2]
        figures = {
            "fit_id": "lagged" if number == 3 else model,
            "next_regime": int(number == 4),
            "return_volatility": number / 1000,
        }
        row = BookRow(series=f"S{number}", model=model, notices=[], **(figures if model else {}))
        rows.append(row.model_dump())
    # The Markov model's regimes are numbered against the volatility of their days.
    markov = {"regimes": [{"mean_volatility": 0.02}, {"mean_volatility": 0.01}]}
    answers = {
        "series?*": {"items": []},
        "book?*": {"items": rows},
        "fits/markov": {"model": {}, "threshold": None, "diagnostics": markov},
        "fits/thar": {"threshold": {"trigger": "return", "lag": 0, "values": [-0.01]}},
        "fits/lagged": {"threshold": {"trigger": "return", "lag": 2, "values": [-0.01]}},
    }
    for path, answer in answers.items():
        page.route(f"**/v1/{path}", lambda route, _, a=answer: route.fulfill(body=json.dumps(a)))


def test_a_book_of_2000_series_by_keyboard(page):
    mock_book(page, 2000)
    page.goto("./")
    names = cells(page, "Book", 1)
    expect(names).to_have_text([f"S{number}" for number in range(50)])
    regimes = cells(page, "Book", 8)
    expect(regimes.nth(1).locator(".stressed")).to_have_text("After a fall")
    expect(regimes.nth(2).locator(".stressed")).to_have_text("High volatility")
    expect(regimes.nth(3)).to_have_text("Fall 3 days before")
    expect(regimes.nth(4).locator(".calm")).to_have_text("Low volatility")

    page.get_by_role("button", name="Volatility", exact=True).press("Enter")
    expect(names.first).to_have_text("S1999")
    page.keyboard.press("Enter")
    expect(names.first).to_have_text("S1")
    page.get_by_role("button", name="Next").press("Enter")
    page.reload()
    expect(page.get_by_text("51\N{EN DASH}100 of 2,000")).to_be_visible()

    page.get_by_role("button", name="20 No fit").press("Enter")
    page.get_by_label("Find").fill("s19")
    expect(names).to_have_text(["S1900"])
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_empty_book_and_an_outage(page, refusals):
    refusals.append(503)
    mock_book(page, 0)
    outage = {"title": "The database is unavailable", "detail": "Try again soon."}
    page.route("**/v1/book?*", lambda route: route.fulfill(status=503, json=outage), times=1)
    page.goto("./")
    expect(page.get_by_role("alert")).to_contain_text("Try again soon.")
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("link", name="Upload a file")).to_be_visible()


def test_a_missing_series_leads_back_to_the_book(page, refusals):
    refusals.append(404)
    page.goto("./#/series/NOPE")
    expect(page.get_by_role("heading", name="There is no series NOPE")).to_be_visible()
    expect(page.get_by_role("link", name="Go to the book")).to_have_attribute("href", "#/")


def test_a_report_is_shown(page, client):
    upload(client, "reported", SAMPLE)
    job = finished(client, client.post("/v1/series/reported/fits"))
    page.goto(f"./#{job['result_url'].removeprefix('/v1')}/report")
    report = page.frame_locator("iframe")
    expect(report.get_by_role("heading", level=1)).to_contain_text("reported")
    expect(report.locator("table").first).to_have_css("border-collapse", "collapse")


def test_the_book_a_series_and_a_report_show_severity(page, client):
    returns = SAMPLE.log_return.copy()
    returns[-1] = -2.5
    crashed = replace(SAMPLE, log_return=returns)
    upload(client, "crashed", crashed[:-1])
    finished(client, client.post("/v1/series/crashed/fits", json={"model": {"type": "ewma"}}))
    last_day = {"observations": rows_of(crashed[-1:])}
    ok(client.post("/v1/series/crashed/observations?check_scale=false", json=last_day))
    page.goto("./")
    row = page.get_by_role("row").filter(has_text="crashed")
    expect(row).to_contain_text("unreliable")
    row.get_by_role("link", name="crashed").click()
    expect(page.get_by_role("list", name="Warnings").first).to_contain_text("unreliable: ")

    job = finished(client, client.post("/v1/series/crashed/fits", json={"model": {"type": "ewma"}}))
    page.goto(f"./#{job['result_url'].removeprefix('/v1')}/report")
    expect(page.frame_locator("iframe").locator(".warnings")).to_contain_text("Note: 1 extreme day")


def test_the_reference_sends_its_requests_to_this_server(page, address):
    page.goto("./")
    page.get_by_role("link", name="API", exact=True).click()
    page.get_by_text("/healthz", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/healthz") as answer:
        page.get_by_role("button", name="Execute").click()
    assert (answer.value.url, answer.value.status) == (f"{address}healthz", 200)


def test_files_carry_the_policy_and_can_be_cached(client):
    for path in ("/", "/static/index.html", "/static/report-frame"):
        policy = client.get(path).headers["Content-Security-Policy"]
        assert "default-src 'none'; script-src 'self';" in policy
    for path, caching in (("main.js", "no-cache"), ("plotly.js", "max-age=86400")):
        headers = client.get(f"/static/{path}").headers
        assert headers["Cache-Control"] == caching
        again = client.get(f"/static/{path}", headers={"If-None-Match": headers["ETag"]})
        assert again.status_code == 304
    for path in ("missing.js", "book", "%2e%2e/routes.py", "a%00b"):
        assert client.get(f"/static/{path}").status_code == 404
