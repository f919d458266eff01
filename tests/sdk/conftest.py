import time
from typing import NamedTuple

import pytest

from tests.support.processes import Deployment
from volcast_client import Client, _clients, _progress, _session
from volcast_client._routes import jobs


class Server(NamedTuple):
    url: str
    key: str
    read_key: str


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One `volcast serve` with keys, for all the client's tests. Each uses series of its own."""
    folder = tmp_path_factory.mktemp("sdk")
    data = ("--data-dir", str(folder / "data"))
    with Deployment(folder) as deployment:
        keys = [
            deployment.run("keys", "create", "--name", scope, "--scope", scope, *data).stdout
            for scope in ("admin", "read")
        ]
        _, http = deployment.listen("serve", "--workers", 1, *data)
        yield Server(str(http.base_url), *map(str.strip, keys))


@pytest.fixture(scope="session")
def client(server):
    with Client(server.url, api_key=server.key) as client:
        yield client


class Clock:
    """Time that passes only in sleeps, or when a test moves it."""

    def __init__(self):
        self.now = time.monotonic()
        self.sleeps = []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (_clients, _progress, _session, jobs):
        monkeypatch.setattr(module, "time", clock)
    return clock
