"""The README's examples run as they are written, and the manual's links lead somewhere."""

import json
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from arch import arch_model
from arch.data import nasdaq

from tests.release.manual import PAGES, blocks
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment
from tests.support.requirements import unavailable
from tests.support.servers import eventually


def test_the_demo_and_the_readmes_commands_then_ctrl_c(tmp_path):
    if not shutil.which("curl"):
        unavailable("curl is not installed")
    nasdaq.load().to_csv(tmp_path / "prices.csv")
    commands = "".join(blocks("README.md", "sh")[1:]).splitlines()
    with Deployment(tmp_path) as volcast:
        server, client = volcast.listen("serve", "--demo", "--data-dir", tmp_path / "data")
        eventually(lambda: "Ctrl-C" in server.output() or "demo failed" in server.output(), 300)
        assert "SP500: thar forecast from 2018-12-31" in server.output()
        assert "SP500: ensemble forecast from 2018-12-31" in server.output()
        (at_risk, *_) = ok(client.get("/v1/portfolios/long-short/risk"))["measures"]
        assert f"at 99% is {at_risk['value_at_risk']:,.0f} USD." in server.output()
        assert "Upload the newer days" not in server.output()
        assert f"Open {client.base_url}" in server.output()
        assert ok(client.get("/v1/series/NASDAQ"))["measure_source"] == "garman_klass"

        def run(command):
            command = command.replace("http://127.0.0.1:8000", str(client.base_url))
            command = command.replace("python3 run.py volcast", f"{sys.executable} -m service.cli")
            env = {**volcast.env, "no_proxy": "127.0.0.1"}
            return subprocess.check_output(command, shell=True, cwd=tmp_path, env=env, text=True)

        uploaded, job = (json.loads(run(command)) for command in commands[:2])
        assert uploaded["inserted"] == 5031
        # With a cold cache on a busy machine, compiling can outlast the README's wait.
        eventually(lambda: ok(client.get(f"/v1/jobs/{job['id']}"))["status"] == "succeeded", 300)
        risk, table = map(run, commands[2:])
        assert json.loads(risk)["model"] == "ensemble"
        assert "prices: thar forecast from 2018-12-31" in table

        parent, *children = server.family()
        assert len(children) == 2
        parent.send_signal(signal.SIGINT)
        assert parent.wait(30) == 0
        assert psutil.wait_procs(children, timeout=1)[1] == []
        assert "Traceback" not in server.output()


@pytest.mark.slow
def test_the_demo_leaves_what_its_folder_already_holds(tmp_path):
    def demo():
        server, client = volcast.listen("serve", "--demo", "--workers", 1, "--data-dir", tmp_path)
        eventually(lambda: "Ctrl-C" in server.output() or "demo failed" in server.output(), 300)
        return server, client

    with Deployment(tmp_path) as volcast:
        server, client = demo()
        client.delete("/v1/portfolios/long-short").raise_for_status()
        client.delete("/v1/series/SP500").raise_for_status()
        upload(client, "SP500", simulated_sample(200))
        own = ok(client.get("/v1/series/SP500"))
        server.kill()

        server, client = demo()
        assert ok(client.get("/v1/series/SP500")) == own
        assert len(ok(client.get("/v1/series/NASDAQ/fits"))["items"]) == 2
        assert "NASDAQ: thar forecast" in server.output()


def test_the_notebook_forecasts_what_arch_does(capsys):
    names = {}
    exec(blocks("docs/notebook.md", "python")[0], names)
    percent = 100 * names["sample"].log_return[1:]
    peer = arch_model(percent, o=1).fit(disp="off").forecast(horizon=10).variance.iloc[-1].sum()
    ours = float(capsys.readouterr().out.splitlines()[-1])
    assert ours == pytest.approx(peer**0.5 / 100, rel=0.05)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
