"""Real `volcast` processes on loopback, ended by process id."""

import os
import subprocess
import sys
from contextlib import ExitStack, suppress

import httpx
import psutil

from tests.support.servers import eventually, free_port

VOLCAST = (sys.executable, "-m", "service.cli")


def environment(**settings):
    """This process' environment, with these settings as the only ones of the service."""
    kept = ("VOLCAST_KERNEL_CACHE",)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("VOLCAST_") or k in kept}
    return inherited | _variables(settings)


def _variables(settings):
    return {f"VOLCAST_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    """One command, with its output in a file."""

    def __init__(self, command, folder, env):
        self._log = folder / f"process-{len(list(folder.glob('process-*.log')))}.log"
        self._printed = self._log.with_suffix(".out")
        with self._log.open("wb") as log, self._printed.open("wb") as printed:
            self.popen = psutil.Popen(
                command, env=env, stdin=subprocess.DEVNULL, stdout=printed, stderr=log
            )

    def output(self):
        return self._printed.read_text() + self._log.read_text()

    def log_lines(self):
        """The whole lines of its standard error."""
        return self._log.read_text().split("\n")[:-1]

    def is_running(self):
        return self.popen.poll() is None

    def family(self):
        try:
            return [self.popen, *self.popen.children(recursive=True)]
        except psutil.NoSuchProcess:
            return []

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()


class Deployment(ExitStack):
    """Starts commands with one set of settings, and kills what is left of them at the end."""

    def __init__(self, folder, **settings):
        super().__init__()
        self.folder = folder
        self.env = environment(**settings)
        self.processes = []

    def run(self, *arguments):
        return subprocess.run([*VOLCAST, *arguments], env=self.env, capture_output=True, text=True)

    def start(self, *arguments, **settings):
        env = self.env | _variables(settings)
        process = Process([*VOLCAST, *map(str, arguments)], self.folder, env)
        self.processes.append(process)
        self.callback(process.kill)
        return process

    def listen(self, *arguments, **settings):
        """Start `serve` or `api` on a free port. Returns the process and a client."""
        port = free_port()
        process = self.start(*arguments, "--port", port, **settings)
        client = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=90, trust_env=False)
        self.callback(client.close)

        def answers():
            assert process.is_running(), process.output()
            return client.get("/healthz")

        eventually(answers, 300, ignoring=httpx.TransportError)
        return process, client


def is_gone(process):
    """An orphan's zombie counts: in a container, nothing may ever reap it."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finished(client, response, seconds=300):
    """The job or run that a 202 announced, once it has ended."""
    assert response.status_code == 202, response.text

    def ended():
        state = client.get(response.headers["Location"], headers={"Prefer": "wait=10"}).json()
        return state["status"] not in ("queued", "running") and state

    return eventually(ended, seconds)
