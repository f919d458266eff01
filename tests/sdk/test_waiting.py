"""Deadlines, ended jobs and the progress bar, against scripted answers."""

import io
import pickle
import sys

import httpx
import pytest

import volcast_client as vc
from tests.support.sdk import REGIME_COUNT, job, problem, refusal, scripted

DOWN = httpx.ConnectError("refused")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_server_holds_the_polls_until_the_deadline(clock):
    def held(request):
        seconds = float(request.headers["Prefer"].removeprefix("wait="))
        assert request.extensions["timeout"]["read"] > seconds
        clock.now += seconds + 0.001
        return job("running")

    client, sent = scripted(job(), held)
    started = clock.now
    with pytest.raises(TimeoutError, match="test job j1 of SPX was last seen running") as raised:
        client.fit("SPX", timeout=50)
    assert clock.now - started == pytest.approx(50, abs=0.01)
    assert [request.method for request in sent] == ["POST", "GET", "GET", "GET"]
    assert pickle.loads(pickle.dumps(raised.value)).job.id == "j1"


def test_polls_are_spaced_where_a_proxy_drops_the_preference(clock):
    client, sent = scripted(job())
    with pytest.raises(vc.WaitTimeoutError):
        client.fit("SPX", timeout=10)
    assert len(sent) <= 43


def test_a_wait_outlasts_a_restart_of_the_server(clock):
    client, _ = scripted(job(), *[DOWN] * 10, refusal(503), job("succeeded"), REGIME_COUNT)
    assert client.test_regime_count("SPX").posterior == {"1": 0.25, "2": 0.75}


def test_an_outage_until_the_deadline_keeps_the_job_and_the_cause(clock):
    started = clock.now
    with pytest.raises(vc.WaitTimeoutError) as raised:
        scripted(job(), DOWN)[0].fit("SPX", timeout=60)
    assert 52 <= clock.now - started <= 60
    assert raised.value.job.id == "j1"
    assert isinstance(raised.value.__cause__, vc.TransportError)


def test_a_job_that_is_gone_ends_the_wait(clock):
    with pytest.raises(vc.NotFoundError):
        scripted(job(), refusal(404))[0].fit("SPX")


def test_failed_and_cancelled_jobs_raise(clock):
    failed = job("failed", error=problem(422, "The series is constant."))
    with pytest.raises(vc.JobFailedError, match=r"failed\. The series is constant") as raised:
        scripted(job(), failed)[0].fit("SPX")
    assert raised.value.problem.status == 422
    with pytest.raises(vc.JobCancelledError):
        scripted(job("cancelled"))[0].wait("j1")


def test_a_result_is_read_from_the_clients_own_server(clock):
    client, sent = scripted(job("succeeded", result_url="@elsewhere.invalid/t1"), REGIME_COUNT)
    client.wait("j1")
    assert sent[1].url.host == "127.0.0.1"


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_the_bar_shows_on_a_terminal_only(clock, monkeypatch, stream, progress, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    states = (job(), job("running", progress=0.5), job("succeeded"), REGIME_COUNT)
    scripted(*states, progress=progress)[0].test_regime_count("SPX")
    written = sys.stderr.getvalue()
    assert bool(written) == shown
    assert ("[##########----------]  50% test SPX: running" in written) == shown


def test_the_bar_of_a_book_counts_the_fits_that_have_ended(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    run = {"id": "r1", "schedule": None, "due_at": "2024-01-02T03:04:05Z", "finished_at": None}
    run |= {"skipped": 0, "failed": 1, "failures": []}
    client, sent = scripted(
        run | {"status": "running", "succeeded": 2, "pending": 1},
        run | {"status": "succeeded", "succeeded": 3, "pending": 0},
        progress=True,
    )
    assert client.fit_book().succeeded == 3
    assert [request.url.path for request in sent] == ["/v1/fits", "/v1/fit-runs/r1"]
    assert "75% 3 of 4 fits: running" in sys.stderr.getvalue()


def test_an_interrupt_clears_the_bar(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with pytest.raises(KeyboardInterrupt):
        scripted(job(), KeyboardInterrupt())[0].fit("SPX")
    bar, blank, _ = sys.stderr.getvalue().split("\r")
    assert blank == " " * len(bar)
