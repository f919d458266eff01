"""HEAD, Allow, Prefer and content types, and a real server behind nginx."""

import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

import volcast_client as vc
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment
from tests.support.servers import eventually, nginx

SAMPLE = simulated_sample(300)
MANUAL = Path(__file__).parents[3] / "docs" / "proxies.md"


def test_allow_lists_every_method_of_every_path(api):
    documented = ok(api.get("/openapi.json"))["paths"]
    files = ("/", "/docs", "/static/main.js", "/static-offline-docs/swagger-ui.css")
    for path, operations in (documented | {file: ["get"] for file in files}).items():
        methods = {*map(str.upper, operations), *(["HEAD"] if "get" in operations else [])}
        refused = api.request("OPTIONS", re.sub(r"{\w+}", "x", path))
        assert (refused.status_code, set(refused.headers["Allow"].split(", "))) == (405, methods)
    assert api.head("/v1/observations").status_code == 405


def test_every_prefer_header_is_read(api):
    upload(api, "X", SAMPLE)
    started = time.monotonic()
    preferences = [("Prefer", "respond-async"), ("Prefer", "wait=1"), ("Prefer", "return=minimal")]
    assert ok(api.post("/v1/series/X/fits", headers=preferences), 202)["status"] == "queued"
    assert time.monotonic() - started >= 1


@pytest.mark.parametrize(
    ("sent", "prefix"),
    [("/risk", "/risk"), ("/a/b/", "/a/b"), ("/", ""), ("//other.example", ""), ("/a?b", "")],
)
def test_a_redirect_stays_under_the_prefix_and_on_this_host(api, sent, prefix):
    moved = api.get("/healthz/?a=1", headers={"X-Forwarded-Prefix": sent}, follow_redirects=False)
    assert moved.url.join(moved.headers["Location"]) == f"http://127.0.0.1{prefix}/healthz?a=1"


def test_scripts_keep_their_type_whatever_the_system_calls_them():
    program = """
import mimetypes
mimetypes.add_type("text/plain", ".js")
from fastapi import FastAPI
from fastapi.testclient import TestClient
from service.web.routes import router
app = FastAPI()
app.include_router(router)
for file in ("main.js", "plotly.js"):
    print(TestClient(app).get(f"/static/{file}").headers["Content-Type"])
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.splitlines() == ["text/javascript; charset=utf-8"] * 2


@pytest.fixture
def volcast(tmp_path):
    with Deployment(tmp_path, data_dir=tmp_path) as deployment:
        yield deployment


@pytest.fixture
def client(volcast):
    client = volcast.listen("serve", "--workers", 1)[1]
    upload(client, "X", SAMPLE)
    return client


def create_key(volcast):
    key = volcast.run("keys", "create", "--name", "desk", "--scope", "admin").stdout.strip()
    return {"Authorization": f"Bearer {key}"}


def test_head_is_get_without_the_body(client):
    paths = ("/", "/docs", "/healthz", "/static/main.js", "/v1/series/X", "/v1/series/NONE")
    for path in paths:
        # On one connection, where a stray body would spoil the next answer.
        head, get = client.head(path), client.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert int(head.headers["Content-Length"]) == len(get.content) > 0
        assert head.headers["Content-Type"] == get.headers["Content-Type"]


def test_a_plain_proxy_pass_is_refused_until_there_is_a_key(volcast, client):
    assert "before you add a proxy" in volcast.processes[0].output()
    as_before_1_29_7 = f"proxy_pass http://127.0.0.1:{client.base_url.port}; proxy_http_version 1.0"
    with (
        nginx(f"location / {{ {as_before_1_29_7}; }}") as address,
        httpx.Client(base_url=address, trust_env=False, timeout=90) as outsider,
    ):
        for method, path in (("GET", "X"), ("DELETE", "X"), ("POST", "Y/observations")):
            refusal = ok(outsider.request(method, f"/v1/series/{path}"), 403)
            assert "volcast keys create" in refusal["detail"]
        key = create_key(volcast)
        eventually(lambda: outsider.get("/v1/series/X", headers=key).status_code == 200)
        ok(outsider.delete("/v1/series/X"), 401)


def test_the_manuals_nginx_serves_under_a_prefix(volcast, client):
    (location,) = re.findall(r"```nginx\n(.+?)```", MANUAL.read_text(), re.S)
    key = create_key(volcast)
    with (
        nginx(location.replace(":8000", f":{client.base_url.port}")) as address,
        httpx.Client(
            base_url=f"{address}/volcast", headers=key, trust_env=False, timeout=90
        ) as outsider,
    ):
        eventually(lambda: client.get("/v1/series").status_code == 401)
        accepted = outsider.post("/v1/series/X/fits")
        job = outsider.get(accepted.url.join(accepted.headers["Location"]))
        assert ok(job)["id"] == ok(accepted, 202)["id"]
        assert ok(outsider.get("/v1/series/", follow_redirects=True))["items"]
        over_the_default_limit = b"date,close\n2024-01-08,100\n2024-01-09,101" + b"\n" * 2**21
        ok(outsider.post("/v1/series/Y/observations", content=over_the_default_limit))
        with vc.Client(f"{address}/volcast", key["Authorization"].split()[1]) as sdk:
            assert sdk.fit("X").id == sdk.forecast("X").fit_id
