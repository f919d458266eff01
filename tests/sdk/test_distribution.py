"""The client as its users get it: installed alone, type-checked, and in the example."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import Deployment
from tests.support.requirements import unavailable
from tests.support.sdk import market

ROOT = Path(__file__).parents[2]
TYPED = """
from volcast_client import AsyncClient, Client

reveal_type(Client().forecast("SPX", horizons=[1]).horizons[0].annualized_volatility)
reveal_type(Client().observations("SPX")[0].date)

async def main() -> None:
    async with AsyncClient() as client:
        reveal_type((await client.fit(series="SPX", window=500)).sample.n_obs)

Client().forecast("SPX", horizon=1)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_each_run_of_the_example_is_another_night(server, client):
    command = (sys.executable, ROOT / "examples" / "nightly.py", server.url)
    for days in (1001, 1002):
        printed = run(*command, env=os.environ | {"VOLCAST_API_KEY": server.key})
        forecast = client.forecast("DEMO.OIL", horizons=10)
        assert client.get_series("DEMO.OIL").n_obs == days
        assert forecast.sample_end == forecast.as_of
        assert "Refitted 3, failed 0" in printed
        volatility = forecast.horizons[0].annualized_volatility
        assert re.search(rf"DEMO.OIL +{forecast.as_of} +{volatility:.2%}", printed)


@pytest.mark.slow
def test_a_type_checker_sees_through_both_clients(tmp_path):
    (tmp_path / "user.py").write_text(TYPED)
    command = (sys.executable, "-m", "mypy", "--strict", "user.py")
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert re.findall(r'Revealed type is "(?:\w+\.)?(\w+)"', printed) == ["float", "date", "int"]
    (error,) = re.findall("error: .*", printed)
    assert 'Unexpected keyword argument "horizon"' in error


@pytest.mark.slow
def test_installed_alone_from_git_it_runs_the_readme(tmp_path):
    uv = os.environ.get("UV") or shutil.which("uv")
    if not uv or not (ROOT / ".git").exists():
        unavailable("This needs uv and a git checkout.")
    python = tmp_path / "venv" / "bin" / "python"
    run(uv, "venv", "--python", sys.executable, tmp_path / "venv", cwd=tmp_path)
    source = f"git+{ROOT.as_uri()}#subdirectory=sdk"  # The last commit, not the work tree.
    run(uv, "pip", "install", "--python", python, source, cwd=tmp_path)

    installed = {path.name for path in tmp_path.glob("venv/lib/*/site-packages/*")}
    assert {"volcast_client", "httpx"} <= installed
    assert not {"numpy", "pandas", "pydantic", "engine", "service"} & installed
    assert list(tmp_path.glob("venv/lib/*/site-packages/volcast_client/py.typed"))

    market().to_csv(tmp_path / "spx.csv", index_label="date")
    example = re.search(r"```python\n(.*?)```", (ROOT / "sdk/README.md").read_text(), re.S)[1]
    with Deployment(tmp_path) as deployment:
        _, http = deployment.listen("serve", "--workers", 1, "--data-dir", tmp_path / "data")
        example = example.replace("http://127.0.0.1:8000", str(http.base_url))
        printed = run(python, "-I", "-c", example, cwd=tmp_path)
        answer = http.get("/v1/series/SPX/forecast").json()
    assert float(printed) == answer["horizons"][0]["annualized_volatility"]
