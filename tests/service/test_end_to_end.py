"""The main job on real processes, in both modes."""

import pytest

from engine.models.fitting import fit
from engine.models.har.spec import ThresholdHarSpec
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


def test_the_embedded_mode_says_that_it_compiles_at_its_first_start(tmp_path):
    with Deployment(tmp_path, kernel_cache=tmp_path / "empty") as volcast:
        server, _ = volcast.listen("serve", "--workers", 1, "--data-dir", tmp_path)
        eventually(lambda: "Compiling numerical kernels" in server.output())
