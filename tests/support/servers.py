"""Throwaway Postgres and Redis servers on loopback, ended by process id."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psycopg
import redis

from tests.support.requirements import unavailable


def free_port():
    """Below the range of outgoing connections, which could take the port of a stopped server."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 10_000 + secrets.randbelow(22_000)))
            return probe.getsockname()[1]


def eventually(condition, seconds=60, ignoring=()):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := condition():
                return value
        except ignoring:
            if time.monotonic() > deadline:
                raise
        assert time.monotonic() < deadline, f"not true within {seconds} s"
        time.sleep(0.05)


def postgres_programs():
    on_path = shutil.which("initdb")
    installed = [Path(on_path)] if on_path else Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(installed, default=None)
    if newest is None:
        unavailable("Postgres is not installed: initdb was not found")
    return newest.parent


class Postgres:
    def __init__(self, durable=False):
        self._programs = postgres_programs()
        self._folder = Path(tempfile.mkdtemp(prefix="volcast-postgres-"))
        self._durable = durable
        self.port = free_port()
        # Postgres refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        subprocess.run(
            [self._programs / "initdb", "-D.", "-Uvolcast", "-Atrust", "-EUTF8", "--no-sync"],
            cwd=self._folder,
            user=self._user,
            check=True,
            capture_output=True,
        )
        self.start()

    def url(self, name="postgres"):
        return f"postgresql://volcast@127.0.0.1:{self.port}/{name}"

    def start(self):
        options = [f"-p{self.port}", "-h127.0.0.1", "-k", "", *([] if self._durable else ["-F"])]
        self.process = subprocess.Popen(
            [self._programs / "postgres", "-D.", *options],
            cwd=self._folder,
            user=self._user,
            stderr=subprocess.DEVNULL,
        )
        eventually(lambda: psycopg.connect(self.url()), ignoring=psycopg.OperationalError).close()

    def new_database(self, name=None):
        name = name or f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self._folder)


class Redis:
    def __init__(self, password=""):
        if not shutil.which("redis-server"):
            unavailable("Redis is not installed: redis-server was not found")
        self.port = free_port()
        self.url = f"redis://{password and f':{password}@'}127.0.0.1:{self.port}/0"
        self._options = ["--save", "", "--requirepass", password]
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), *self._options],
            cwd=tempfile.gettempdir(),
            stdout=subprocess.DEVNULL,
        )
        with redis.Redis.from_url(self.url) as client:
            eventually(client.ping, ignoring=redis.ConnectionError)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()
