"""The service works when it is installed away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Process, environment, finished
from tests.support.requirements import unavailable
from tests.support.servers import eventually, free_port

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_server_migrates_and_forecasts(source, tmp_path, monkeypatch, request):
    program = os.environ.get("UV") or shutil.which("uv") or unavailable("uv is not installed")
    monkeypatch.chdir(tmp_path)

    def uv(*arguments):
        done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        uv("build", "--wheel", "--out-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif not (ROOT / ".git").exists():
        unavailable("this is no git checkout")
    uv(
        "export",
        "--project",
        ROOT,
        "--frozen",
        "--no-dev",
        "--no-emit-workspace",
        "--no-hashes",
        "-o",
        tmp_path / "locked.txt",
    )
    uv("venv", "--python", sys.executable, "environment")
    uv("pip", "install", "--python", "environment", "--constraint", "locked.txt", package)

    port = free_port()
    command = [tmp_path / "environment/bin/volcast", "serve", f"--port={port}", "--workers=1"]
    server = Process(command, tmp_path, environment())
    request.addfinalizer(server.kill)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=90, trust_env=False) as client:
        eventually(lambda: client.get("/readyz"), 120, ignoring=httpx.TransportError)
        upload(client, "X", simulated_sample(300))
        fit = finished(client, client.post("/v1/series/X/fits"))["result_url"]
        assert len(ok(client.get("/v1/series/X/forecast"))["horizons"]) == 3
        for page in ("/", "/docs", "/openapi.json", f"{fit}/report"):
            assert client.get(page).status_code == 200
