"""Throwaway Postgres, PgBouncer, nginx and Redis servers on loopback, ended by process id."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import psutil
import psycopg
import redis

from tests.support.requirements import unavailable

# Postgres and PgBouncer refuse to run as root.
_PLAIN_USER = "nobody" if os.geteuid() == 0 else None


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
    return newest.resolve().parent


class Postgres:
    def __init__(self, durable=False, standby_of=None):
        self._programs = postgres_programs()
        self._folder = Path(tempfile.mkdtemp(prefix="volcast-postgres-"))
        self._durable = durable
        self.port = free_port()
        self._user = _PLAIN_USER
        if self._user:
            shutil.chown(self._folder, self._user)
        program, *options = ("initdb", "-Atrust", "-EUTF8")
        if standby_of:
            program, *options = ("pg_basebackup", f"-d{standby_of.url()}", "-R", "-cfast")
        subprocess.run(
            [self._programs / program, "-D.", "-Uvolcast", "--no-sync", *options],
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

    def new_database(self, name=None, options=""):
        name = name or f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait(60)

    def crash(self):
        """Kill every process of the server at once."""
        server = psutil.Process(self.process.pid)
        server.suspend()  # So that it starts no further process
        for process in [*server.children(), server]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
                eventually(lambda process=process: process.status() == psutil.STATUS_ZOMBIE)
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self._folder)


@contextmanager
def _proxy(name, port, configuration, *options):
    """Runs a program on a configuration file, in a folder of its own."""
    program = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    program = program or unavailable(f"{name} is not installed")
    with tempfile.TemporaryDirectory(prefix=f"volcast-{name}-") as folder:
        if _PLAIN_USER:
            shutil.chown(folder, _PLAIN_USER)
        Path(folder, "configuration").write_text(configuration)
        process = subprocess.Popen(
            [program, *options, "configuration"], cwd=folder, user=_PLAIN_USER
        )

        def listens():
            assert process.poll() is None, f"{name} did not start"
            return socket.create_connection(("127.0.0.1", port))

        try:
            eventually(listens, ignoring=ConnectionError).close()
            yield
        finally:
            process.terminate()
            process.wait(60)


@contextmanager
def pgbouncer(postgres):
    """Yields a function that turns a database's URL into its URL through a transaction pool."""
    port = free_port()
    lines = (
        "[databases]",
        f"* = host=127.0.0.1 port={postgres.port} user=volcast",
        "[pgbouncer]",
        "listen_addr = 127.0.0.1",
        f"listen_port = {port}",
        "unix_socket_dir =",
        "auth_type = any",
        "pool_mode = transaction",
        # So that a client seldom gets the same server session twice.
        "server_round_robin = 1",
    )
    with _proxy("pgbouncer", port, "\n".join(lines), "--quiet"):
        yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")


@contextmanager
def nginx(location):
    """Yields the address of an nginx that has this `location` block, and its defaults."""
    port = free_port()
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    configuration = (
        "daemon off; master_process off; pid pid; error_log stderr; events {}"
        f"http {{ access_log off; {folders} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    with _proxy("nginx", port, configuration, "-p", ".", "-c"):
        yield f"http://127.0.0.1:{port}"


def private_certificate(folder):
    """Makes ca.crt, and server.crt and server.key for 127.0.0.1."""
    new = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    for command in (
        f"{new} -subj /CN=authority -keyout ca.key -out ca.crt -addext keyUsage=keyCertSign",
        f"{new} -subj /CN=server -keyout server.key -out server.crt -CA ca.crt -CAkey ca.key"
        " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


class Redis:
    """With `tls`, a folder for a private certificate, it also speaks TLS on `tls_port`."""

    def __init__(self, password="", tls=None):
        if not shutil.which("redis-server"):
            unavailable("Redis is not installed: redis-server was not found")
        self.port = free_port()
        login = password and f":{quote(password, safe='')}@"
        self.url = f"redis://{login}127.0.0.1:{self.port}/0"
        self._options = ["--save", "", "--requirepass", password]
        if tls:
            private_certificate(tls)
            self.tls_port = free_port()
            self._options += ["--tls-port", str(self.tls_port), "--tls-auth-clients", "no"]
            self._options += ["--tls-cert-file", tls / "server.crt"]
            self._options += ["--tls-key-file", tls / "server.key"]
        self.start()

    def client(self):
        return redis.Redis.from_url(self.url)

    def start(self):
        self.process = subprocess.Popen(
            ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), *self._options],
            cwd=tempfile.gettempdir(),
            stdout=subprocess.DEVNULL,
        )
        with self.client() as client:
            eventually(client.ping, ignoring=redis.ConnectionError)

    @contextmanager
    def as_replica(self):
        """Read-only, as after a failover. Its primary never answers, so no file is written."""
        with socket.create_server(("127.0.0.1", 0)) as primary, self.client() as client:
            client.replicaof(*primary.getsockname())
            try:
                yield
            finally:
                client.replicaof("NO", "ONE")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()
