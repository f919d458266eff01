"""The container files, without a container engine: linted, and their commands run on loopback."""

import os
import re
import shutil
import signal
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment, Process, finished
from tests.support.requirements import unavailable
from tests.support.servers import Postgres, eventually, free_port, postgres_programs

ROOT = Path(__file__).parents[2]
PROGRAMS = Path(sys.executable).parent
COMPOSE = (ROOT / "docker-compose.yml").read_text()
DOCKERFILE = (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
    ],
)
def test_the_linters_pass(command):
    name, *arguments = command.split()
    program = shutil.which(name, path=PROGRAMS) or unavailable(f"{name} is not installed")
    linted = subprocess.run([program, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert linted.returncode == 0, linted.stdout + linted.stderr


def test_the_image_gets_its_files_and_a_writable_kernel_cache():
    sent = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    copied = " ".join(re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.M)).split()
    assert sorted(copied) == sorted(sent)
    assert all((ROOT / name).exists() for name in copied)
    (cache,) = re.findall(r"VOLCAST_KERNEL_CACHE=(\S+)", DOCKERFILE)
    assert re.search(rf"--owner volcast .*{cache}", DOCKERFILE)
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.M)
    assert yaml.safe_load(COMPOSE)["services"]["worker"]["volumes"] == [f"kernels:{cache}"]


def test_only_the_api_is_published_and_no_password_has_a_default():
    services = yaml.safe_load(COMPOSE)["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert [name for name, service in services.items() if "healthcheck" not in service] == [
        "migrate"
    ]
    for service in services.values():
        for name, value in service.get("environment", {}).items():
            assert "PASSWORD" not in name or value.startswith("${POSTGRES_PASSWORD:?")


def test_the_two_urls_of_the_env_file_win():
    """`environment` overrides `env_file`, but is itself filled in from .env."""
    for name in ("migrate", "api", "worker", "scheduler"):
        environment = yaml.safe_load(COMPOSE)["services"][name]["environment"]
        for variable in ("VOLCAST_DATABASE_URL", "VOLCAST_BROKER_URL"):
            assert environment[variable].startswith(f"${{{variable}:-")


def on_loopback(ports):
    """The services, with their variables filled in and every address moved to these ports."""
    text = re.sub(r"\$\{\w+:(?:-|\?)([^}]*)}", r"\1", COMPOSE)
    text = re.sub(r"\b(postgres|redis)(?=:(5432|6379))|0\.0\.0\.0", "127.0.0.1", text)
    text = re.sub(r"\b(5432|6379|8000)\b", lambda port: str(ports[port[0]]), text)
    services = yaml.safe_load(text)["services"]
    services["redis"]["command"] += ["--bind", "127.0.0.1"]
    return services


@pytest.mark.slow
def test_the_first_start_and_the_commands_of_the_compose_file(tmp_path):
    with Postgres() as postgres, Deployment(tmp_path) as host:
        ports = {"5432": postgres.port, "6379": free_port(), "8000": free_port()}
        services = on_loopback(ports)
        # The image of Postgres does this much by itself.
        postgres.new_database(services["postgres"]["environment"]["POSTGRES_DB"])
        path = os.pathsep.join(map(str, (PROGRAMS, postgres_programs(), os.environ["PATH"])))

        def environment(name):
            return host.env | {"PATH": path} | services[name].get("environment", {})

        def run(name, command):
            return subprocess.run(command, env=environment(name), capture_output=True, text=True)

        def is_healthy(name):
            return run(name, services[name]["healthcheck"]["test"][1:]).returncode == 0

        (first_start,) = re.findall(r"docker compose run --rm api (.+)", COMPOSE)
        needs = {name: service.get("depends_on", ()) for name, service in services.items()}
        started = {}
        for name in TopologicalSorter(needs).static_order():
            if name == "migrate":
                assert run(name, services[name]["command"]).returncode == 0
                key = run("api", first_start.split()).stdout.strip()
                continue
            if name != "postgres":
                assert not is_healthy(name)
                started[name] = Process(services[name]["command"], tmp_path, environment(name))
                host.callback(started[name].kill)
            eventually(lambda name=name: is_healthy(name), 180)

        with httpx.Client(base_url=f"http://127.0.0.1:{ports['8000']}", trust_env=False) as client:
            assert client.get("/v1/series").status_code == 401
            client.headers["Authorization"], client.timeout = f"Bearer {key}", 90
            upload(client, "X", simulated_sample(300))
            assert finished(client, client.post("/v1/series/X/fits"))["status"] == "succeeded"
            assert ok(client.get("/v1/series/X/forecast"))["horizons"]
        for name, process in reversed(started.items()):
            process.popen.send_signal(signal.SIGTERM)
            assert process.popen.wait(60) == 0, name
