"""The dashboard on a server that gets its first key."""

import pytest
from playwright.sync_api import expect

from tests.service.web.pages import saved
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import finished
from tests.support.servers import eventually

MARKUP = '<img src="x" class="injected"> & <b>bold</b>'


@pytest.fixture(scope="module")
def has_keys():
    return False


def test_the_key_is_asked_for_and_text_stays_text(page, client, volcast, refusals):
    refusals.extend([401, 403])
    upload(client, "X", simulated_sample(300))
    ok(client.patch("/v1/series/X", json={"description": MARKUP}))
    body = {"models": {MARKUP: {"type": "har"}}}
    job = finished(client, client.post("/v1/series/X/evaluations", json=body))
    assert job["status"] == "succeeded"
    options = ("--name", "desk", "--scope", "read", "--data-dir", volcast.folder / "data")
    key = volcast.run("keys", "create", *options).stdout.strip()
    eventually(lambda: client.get("/v1/series").status_code == 401, 60)
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))

    page.goto("./")
    prompt = page.get_by_label("API key", exact=True)
    expect(prompt).to_be_focused()
    prompt.fill("wrong")
    prompt.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("unknown or revoked")
    prompt.fill(key)
    prompt.press("Enter")
    expect(page.get_by_role("table")).to_contain_text(MARKUP)
    assert page.evaluate("[Object.values(sessionStorage), localStorage.length]") == [[key], 0]

    page.reload()
    page.get_by_role("link", name="X", exact=True).click()
    expect(page.get_by_text(MARKUP)).to_have_count(2)
    page.get_by_role("button", name="Fit and serve").click()
    expect(page.get_by_role("alert")).to_contain_text("needs a key with the scope write")
    page.get_by_role("link", name="Scores").click()
    expect(page.get_by_role("table", name="Accuracy")).to_contain_text(MARKUP)
    assert set(saved(page, "coverage")["model"]) == {MARKUP}

    page.get_by_role("link", name="Full report").click()
    report = page.frame_locator("iframe")
    expect(report.locator("body")).to_contain_text(MARKUP)
    expect(report.locator("table").first).to_have_css("border-collapse", "collapse")
    expect(report.locator(".injected")).to_have_count(0)
    assert MARKUP in saved(page, "its tables").to_numpy()
    with page.expect_download() as download:
        page.get_by_role("link", name="Save as HTML").click()
    served = client.get(f"{job['result_url']}/report", headers={"Authorization": f"Bearer {key}"})
    assert download.value.path().read_bytes() == served.content
    assert not any(key in address for address in [*addresses, page.url])

    page.get_by_role("button", name="Forget key").click()
    expect(prompt).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.get_by_role("alert")).to_contain_text("No valid API key")
    assert page.evaluate("sessionStorage.length") == 0
