"""The main job on real processes, in both modes."""

import signal

import psutil
import pytest

from engine.models.fitting import fit
from engine.models.har import ThresholdHarSpec
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment, finished
from tests.support.servers import Redis, eventually

SAMPLE = simulated_sample(700)


def check_upload_fit_and_forecast(client):
    expected = fit(ThresholdHarSpec(), SAMPLE).fitted.forecast(SAMPLE, 10).variance.cumsum()
    upload(client, "X", SAMPLE)
    assert finished(client, client.post("/v1/series/X/fits"))["status"] == "succeeded"
    horizons = ok(client.get("/v1/series/X/forecast"))["horizons"]
    assert [h["variance"] for h in horizons] == pytest.approx(expected[[0, 4, 9]], rel=1e-12)


def test_upload_celery_postgres_forecast(postgres, tmp_path):
    with (
        Redis() as redis,
        Deployment(tmp_path, database_url=postgres.new_database(), broker_url=redis.url) as volcast,
    ):
        assert "volcast migrate" in volcast.run("scheduler").stderr
        assert volcast.run("migrate").returncode == 0
        volcast.start("worker", "--concurrency", 1)
        check_upload_fit_and_forecast(volcast.listen("api")[1])


def test_the_demo_serves_and_ctrl_c_ends_every_process(tmp_path):
    with Deployment(tmp_path) as volcast:
        server, client = volcast.listen("serve", "--demo", "--data-dir", tmp_path / "data")
        eventually(lambda: "Ctrl-C" in server.output() or "failed" in server.output(), 300)
        assert "SP500: thar forecast from 2018-12-31" in server.output()
        assert f"Open {client.base_url}" in server.output()
        assert ok(client.get("/v1/series/NASDAQ"))["measure_source"] == "garman_klass"
        check_upload_fit_and_forecast(client)

        parent, *children = server.family()
        assert len(children) == 2
        parent.send_signal(signal.SIGINT)
        assert parent.wait(30) == 0
        assert psutil.wait_procs(children, timeout=1)[1] == []
        assert "Traceback" not in server.output()
