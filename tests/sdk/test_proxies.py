"""The environment's proxy is for other machines: it would see the key."""

import asyncio
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import volcast_client as vc


class Listener(BaseHTTPRequestHandler):
    def do_DELETE(self):
        self.server.asked.append(self.path)
        self.send_response(204)
        self.end_headers()


@pytest.fixture
def listener(monkeypatch):
    """Both the proxy and the server. Only a proxy is asked for a whole URL."""
    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


def delete_with_both_clients(url):
    async def awaited():
        async with vc.AsyncClient(url, "key") as client:
            await client.delete_series("X")

    with vc.Client(url, "key") as client:
        client.delete_series("X")
    asyncio.run(awaited())


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "LOCALHOST"])
def test_loopback_is_asked_directly(listener, host):
    delete_with_both_clients(f"http://{host}:{listener.server_port}")
    assert listener.asked == ["/v1/series/X"] * 2


def test_another_host_is_asked_through_the_proxy(listener):
    delete_with_both_clients("http://volcast.invalid")
    assert listener.asked == ["http://volcast.invalid/v1/series/X"] * 2
