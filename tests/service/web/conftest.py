import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import Deployment
from tests.support.requirements import unavailable
from tests.support.servers import nginx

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


@pytest.fixture(scope="module", params=["without keys", "with keys, under a prefix"])
def has_keys(request):
    return request.param != "without keys"


@pytest.fixture(scope="module")
def volcast(tmp_path_factory, has_keys):
    with Deployment(tmp_path_factory.mktemp("volcast")) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def key(volcast, has_keys):
    options = ("--name", "browser", "--scope", "admin", "--data-dir", volcast.folder / "data")
    return volcast.run("keys", "create", *options).stdout.strip() if has_keys else None


@pytest.fixture(scope="module")
def client(browser, volcast, key):
    _, client = volcast.listen("serve", "--workers", 1, "--data-dir", volcast.folder / "data")
    if key:
        client.headers["Authorization"] = f"Bearer {key}"
    return client


@pytest.fixture(scope="module")
def address(client, has_keys):
    """Where the browser finds the dashboard. Give `page.goto` addresses relative to it."""
    direct = str(client.base_url.join("/"))
    if not has_keys:
        yield direct
        return
    with nginx(f"location /risk/volcast/ {{ proxy_pass {direct}; }}") as proxy:
        yield f"{proxy}/risk/volcast/"


@pytest.fixture
def refusals():
    """The statuses that a test provokes. The browser logs each as an error."""
    return []


@pytest.fixture
def page(browser, address, key, refusals):
    """A tab that must log no other error, and ask no other server."""
    errors, requests = [], []
    with browser.new_context(base_url=address) as context:
        context.set_default_timeout(PATIENCE_MS)
        if key:
            context.add_init_script(f"if (top === self) sessionStorage['volcast-key'] = '{key}'")
        tab = context.new_page()
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        tab.on("pageerror", lambda error: errors.append(str(error)))
        tab.on("request", lambda request: requests.append(request.url))
        yield tab
    assert [e for e in errors if not any(f"status of {status}" in e for status in refusals)] == []
    assert [url for url in requests if not url.startswith((address, "data:", "blob:"))] == []
