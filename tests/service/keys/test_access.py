import json
import re

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from structlog.testing import capture_logs
from typer.testing import CliRunner

from service.app import create_app
from service.cli import app as cli
from service.keys.store import create_key, revoke_key
from service.keys.tables import api_keys
from tests.support.api import ok, on_both_databases, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment
from tests.support.servers import eventually


def new_key(context, scope):
    with context.database.write() as connection:
        return {"Authorization": f"Bearer {create_key(connection, scope, scope)}"}


def test_every_route_needs_a_key_and_every_write_a_write_key(api, context):
    read, write = new_key(context, "read"), new_key(context, "write")
    paths = ok(api.get("/openapi.json"))["paths"]
    routes = [(m, path) for path in paths if path.startswith("/v1") for m in paths[path]]
    assert len(routes) > 30
    admin_only = []
    for method, path in routes:
        address = re.sub(r"{\w+}", "x", path)
        refused = api.request(method, address, content=b"{not json")
        assert (refused.status_code, refused.headers["WWW-Authenticate"]) == (401, "Bearer"), path
        assert (api.request(method, address, headers=read).status_code == 403) == (method != "get")
        if api.request(method, address, headers=write).status_code == 403:
            admin_only.append((method, path))
    assert sorted(admin_only) == [
        ("delete", "/v1/portfolios/{portfolio_id}"),
        ("delete", "/v1/series/{series_id}"),
    ]


@on_both_databases
def test_keys_take_effect_on_a_running_server_and_are_never_kept_or_logged(api, context):
    ok(api.get("/v1/jobs"))
    with capture_logs() as logs:
        key = new_key(context, "admin")
        eventually(lambda: api.get("/v1/jobs").status_code == 401, seconds=5)
        ok(api.get("/v1/jobs", headers=key))
        with context.database.write() as connection:
            revoke_key(connection, "admin")
            stored = str(connection.execute(sa.select(api_keys)).all())
        eventually(lambda: api.get("/v1/jobs", headers=key).status_code == 401, seconds=5)
    assert api.get("/v1/jobs").status_code == 401
    secret = key["Authorization"].removeprefix("Bearer ")
    assert logs
    assert secret not in stored + json.dumps(logs)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000"}, 200),
        ({"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:9"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_without_keys_foreign_hosts_and_origins_are_refused(api, headers, status):
    for path in ("/v1/series", "/metrics", "/"):
        assert api.get(path, headers=headers).status_code == status


def test_without_keys_the_report_frame_gets_its_script(api):
    assert api.get("/static/reports/frame.js", headers={"Origin": "null"}).status_code == 200


@pytest.mark.parametrize(
    "header", ["Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP", "Via"]
)
def test_forwarded_requests_are_refused_until_there_is_a_key(api, context, header):
    forwarded = {header: "127.0.0.1"}
    assert "proxy" in ok(api.get("/v1/series", headers=forwarded), 403)["detail"]
    ok(api.get("/healthz", headers=forwarded))
    forwarded |= new_key(context, "read")
    eventually(lambda: api.get("/v1/series", headers=forwarded).status_code == 200, seconds=5)


def test_a_root_path_hides_no_route_from_the_check(context):
    key = new_key(context, "read")
    with TestClient(create_app(context), base_url="http://127.0.0.1", root_path="/risk") as client:
        ok(client.get("/risk/v1/series"), 401)
        ok(client.get("/risk/v1/series", headers=key))


def test_with_a_key_any_host_name_will_do(context):
    key = new_key(context, "read")
    with TestClient(create_app(context), base_url="http://volcast.example") as client:
        ok(client.get("/healthz"))
        ok(client.get("/v1/series", headers=key))


def test_without_keys_the_server_refuses_to_bind_beyond_loopback(tmp_path):
    with Deployment(tmp_path) as volcast:
        refused = volcast.run("serve", "--host", "0.0.0.0", "--data-dir", tmp_path)
    assert refused.returncode == 1
    assert "volcast keys create" in refused.stderr


def test_the_key_commands(tmp_path):
    def keys(*arguments):
        return CliRunner().invoke(cli, ["keys", *arguments, "--data-dir", str(tmp_path)])

    key = keys("create", "--name", "desk", "--scope", "write").stdout
    assert re.fullmatch(r"volcast_[\w-]{43}\n", key)
    keys("create", "--name", "desk", "--scope", "read")
    assert "several keys" in keys("revoke", "desk").output
    first_id = keys("list").stdout.splitlines()[1].split()[0]
    assert keys("revoke", first_id).exit_code == 0
    listed = keys("list").stdout
    assert [line.split()[3] for line in listed.splitlines()[1:]] == ["revoked", "live"]
    assert key.strip() not in listed


@pytest.mark.parametrize("settings", [{"max_body_bytes": 1000}], indirect=True)
@pytest.mark.parametrize("body", [b"x" * 1001, iter([b"x" * 600] * 2)], ids=["sized", "chunked"])
def test_an_upload_over_the_limit_names_it(api, body):
    refusal = ok(api.post("/v1/series/X/observations", content=body), 413)
    assert "VOLCAST_MAX_BODY_BYTES" in refusal["detail"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b" " * (2**20 + 1), 413, "1048576 bytes"),
        (b"[" * 100_000, 422, "nested deeper"),
        (b'{"name": "\\ud800"}', 422, "not valid JSON"),
        (b"\xff\xfe", 422, "not valid JSON"),
        (b'{"model": {"type": "thar", "trim": NaN}}', 422, "finite"),
        (b'{"model": {"type": "thar", "trim": 1e999}}', 422, "finite"),
    ],
    ids=range(6),
)
def test_bad_json_is_refused(api, body, status, cause):
    assert cause in ok(api.post("/v1/series/X/fits", content=body), status)["detail"]


def test_json_needs_no_content_type(api):
    upload(api, "X", simulated_sample(300))
    as_curl_sends_it = {"Content-Type": "application/x-www-form-urlencoded"}
    ok(api.post("/v1/series/X/fits", content=b'{"window": 200}', headers=as_curl_sends_it), 202)


def test_a_write_never_ignores_a_query_option(api):
    upload(api, "X", simulated_sample(300))
    assert "no query options" in ok(api.post("/v1/series/X/fits?window=200"), 422)["detail"]
    ok(api.delete("/v1/series/X?dry_run=true"), 422)
    ok(api.get("/v1/series/X"))
