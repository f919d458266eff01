import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import Deployment
from tests.support.requirements import unavailable

# A first fit may compile its kernels, on a machine that is busy with other tests.
PATIENCE_MS = 240_000
QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
)


@pytest.fixture(scope="module")
def browser():
    # Playwright keeps an event loop running, so it must end before other modules' tests start.
    program = shutil.which("chromium") or unavailable("install chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def volcast(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("volcast")) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def client(browser, volcast):
    return volcast.listen("serve", "--workers", 1, "--data-dir", volcast.folder / "data")[1]


@pytest.fixture
def refusals():
    """The statuses that a test provokes. The browser logs each as an error."""
    return []


@pytest.fixture
def page(browser, client, refusals):
    """A tab that must log no other error, and ask no other server."""
    address = str(client.base_url)
    errors, requests = [], []
    with browser.new_context(base_url=address) as context:
        context.set_default_timeout(PATIENCE_MS)
        tab = context.new_page()
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        tab.on("pageerror", lambda error: errors.append(str(error)))
        tab.on("request", lambda request: requests.append(request.url))
        yield tab
    assert [e for e in errors if not any(f"status of {status}" in e for status in refusals)] == []
    assert [url for url in requests if not url.startswith((address, "data:", "blob:"))] == []
