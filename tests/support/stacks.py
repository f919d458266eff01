"""A whole running service, in either mode, that the fault tests break and put right again."""

import json
import signal
from contextlib import suppress
from itertools import count

import psutil
import sqlalchemy as sa

from benchmarks.book import build_book
from service.inference.schemas import MAX_REPLICATIONS
from service.inference.tables import tests
from service.jobs import queue
from service.jobs.schemas import UNFINISHED
from service.jobs.tables import jobs
from service.keys.store import create_key
from service.schedules.tables import schedules
from tests.support.api import ok
from tests.support.processes import Deployment
from tests.support.servers import eventually

LEASE_SECONDS = 4
SLOTS = 2  # jobs that run at a time
PASSWORD = "never-in-a-log"
SERIES = "/v1/series/S00000"
PATIENCE = 180  # seconds; enough to compile kernels on a busy machine

# Linearity tests that take a moment, a few seconds, and minutes.
QUICK = {"replications": 10}
LONG = {"replications": 10_000}
ENDLESS = {"replications": MAX_REPLICATIONS, "null_regimes": 2}

_UNFINISHED_JOBS = sa.select(jobs.c.id).where(jobs.c.status.in_(UNFINISHED))


class Stack(Deployment):
    """`self.client` asks its API, and `self.workers` is the parent of the processes with jobs."""

    def __init__(self, folder, url, **settings):
        super().__init__(folder, lease_seconds=LEASE_SECONDS, **settings)
        self.book = build_book(url, count=60)
        self.database = self.book.database
        self.callback(self.database.close)
        with self.database.write() as connection:
            self.key = create_key(connection, "tests", "admin")
            connection.execute(schedules.update().values(enabled=False))
        self.workers = None
        self._seeds = count()

    def start_api(self, *arguments, **settings):
        self.api, self.client = self.listen(*arguments, **settings)
        self.client.headers["Authorization"] = f"Bearer {self.key}"

    def stop_workers(self):
        self.workers.popen.send_signal(signal.SIGTERM)
        assert self.workers.popen.wait(PATIENCE) == 0

    def calm(self):
        """End a test's faults and jobs, however far it came."""
        for process in self.processes:
            for member in process.family() if process.is_running() else ():
                with suppress(psutil.NoSuchProcess):
                    member.resume()
        with self.database.write() as connection:
            for job in connection.scalars(_UNFINISHED_JOBS).all():
                queue.cancel(connection, job)

    def make_ready(self):
        self.start_missing()
        eventually(lambda: not self.rows(_UNFINISHED_JOBS), PATIENCE)

    def rows(self, query):
        with self.database.read() as connection:
            return connection.execute(query).all()

    def post_test(self, size=QUICK, headers=None):
        body = {"type": "linearity", "seed": next(self._seeds), **size}
        return self.client.post(f"{SERIES}/tests", json=body, headers=headers)

    def quick_job(self):
        return ok(self.post_test(QUICK), 202)["id"]

    def long_job(self):
        return ok(self.post_test(LONG), 202)["id"]

    def endless_job(self):
        return ok(self.post_test(ENDLESS), 202)["id"]

    def occupy_workers(self):
        running = [self.endless_job() for _ in range(SLOTS)]
        for job in running:
            self.runner_of(job)
        return running

    def state(self, job):
        """Status and attempts, from the database: the API may be down."""
        return tuple(self.rows(sa.select(jobs.c.status, jobs.c.attempts).filter_by(id=job))[0])

    def ended(self, job):
        eventually(lambda: self.state(job)[0] not in UNFINISHED, PATIENCE)
        return ok(self.client.get(f"/v1/jobs/{job}"))

    def results_of(self, job):
        ((request,),) = self.rows(sa.select(jobs.c.request).filter_by(id=job))
        stored = self.rows(sa.select(tests.c.id, tests.c.request))
        return [f"/v1/tests/{row.id}" for row in stored if row.request == request]

    def check_one_result(self, job, attempts):
        ended = self.ended(job)
        assert (ended["status"], ended["attempts"], ended["error"]) == ("succeeded", attempts, None)
        assert self.results_of(job) == [ended["result_url"]]
        assert 0 <= ok(self.client.get(ended["result_url"]))["p_value"] <= 1

    def logged(self, event, **fields):
        wanted = {"event": event, **fields}.items()
        lines = (line for process in self.processes for line in process.log_lines())
        entries = (json.loads(line) for line in lines if event in line)
        return [entry for entry in entries if wanted <= entry.items()]

    def runner_of(self, job, start=1):
        """The process that started the job for the `start`th time, once one has."""
        later = eventually(lambda: self.logged("job_started", job_id=job)[start - 1 :], PATIENCE)
        return psutil.Process(later[0]["process"])

    def await_progress(self, job):
        """Until then it may be compiling, and too busy to be handed back in time."""
        progress = sa.select(jobs.c.progress).filter_by(id=job)
        eventually(lambda: self.rows(progress)[0].progress > 0, PATIENCE)

    def freeze(self, process):
        # Under SQLite's write lock, so that the process cannot freeze while it holds that.
        with self.database.write():
            process.suspend()
            eventually(lambda: process.status() == psutil.STATUS_STOPPED)

    def check_logs(self):
        for process in self.processes:
            for line in process.log_lines():
                assert line.startswith("{"), line
                assert {"event", "level", "timestamp"} <= json.loads(line).keys(), line
            assert self.key not in process.output()
            assert PASSWORD not in process.output()


class Embedded(Stack):
    def __init__(self, folder):
        super().__init__(folder, f"sqlite:///{folder / 'volcast.db'}", data_dir=folder)

    def start_workers(self, **settings):
        self.start_api("serve", "--workers", SLOTS, **settings)
        self.workers = self.api

    def start_missing(self):
        if not (self.workers and self.workers.is_running()):
            self.start_workers()


class Distributed(Stack):
    """Two API processes, two schedulers and one Celery worker."""

    def __init__(self, folder, postgres, redis):
        url = postgres.new_database().replace("@", f":{PASSWORD}@")
        super().__init__(folder, url, database_url=url, broker_url=redis.url)
        self.postgres, self.redis, self.api = postgres, redis, None
        self.schedulers = [self.start("scheduler") for _ in range(2)]

    def start_workers(self, **settings):
        self.workers = self.start("worker", "--concurrency", SLOTS, **settings)

    def restore_servers(self):
        for server in (self.postgres, self.redis):
            if server.process.poll() is not None:
                server.start()
        self.redis.process.send_signal(signal.SIGCONT)

    def calm(self):
        self.restore_servers()
        super().calm()

    def start_missing(self):
        if not (self.workers and self.workers.is_running()):
            self.start_workers()
        if not (self.api and self.api.is_running()):
            self.start_api("api", "--workers", 2)
