"""Pours jobs into the distributed mode while it kills one part after another.

python -m benchmarks.soak [--jobs 10000] [--kills 30] [--seed 0]

The seed chooses the order of the victims, and after how many results each dies. Each is killed
with SIGKILL and started again at once. There is one worker, so that no other can hide its stall.
The exit status is 0 if every job has exactly one result, results never paused for longer than the
lease plus 20 seconds, and the worker still takes messages. Otherwise the logs are kept.
"""

import argparse
import datetime as dt
import random
import shutil
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from itertools import cycle, islice, pairwise
from pathlib import Path

import httpx
import psutil
import sqlalchemy as sa

from benchmarks.measure import report
from service.core.database import OUTAGES, Database, now
from service.core.migrate import migrate
from service.fits.tables import fits
from service.jobs.tables import jobs
from service.workers.broker import QUEUE, Broker
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment, finished
from tests.support.servers import Postgres, Redis

# Shorter than the default, so that the pause allowed is too.
_LEASE_SECONDS = 10
_MOST_PAUSE_SECONDS = _LEASE_SECONDS + 20
_GIVE_UP_SECONDS = 180
_ROLES = {"worker": ("--concurrency", 2), "scheduler": ()}
_VICTIMS = ("worker", "job process", "scheduler", "redis", "postgres")
_FITS = "/v1/series/X/fits"
# The cheapest real job, so that the time goes to the protocol, and most kills land in it.
_JOB = {"model": {"type": "ewma"}, "serve": False}
_ENDED = sa.select(sa.func.count()).where(jobs.c.finished_at.is_not(None))


class Soak(Deployment):
    def __init__(self, folder: Path, postgres: Postgres, redis: Redis) -> None:
        url = postgres.new_database()
        super().__init__(
            folder, database_url=url, broker_url=redis.url, lease_seconds=_LEASE_SECONDS
        )
        self.postgres, self.redis, self.database = postgres, redis, Database(url)
        self.callback(self.database.close)
        self.own_exits = 0
        self.killed = [(now(), "nothing")]

    def prepare(self) -> None:
        migrate(self.database)
        self.roles = {role: self.start(role, *options) for role, options in _ROLES.items()}
        _, self.client = self.listen("api")
        upload(self.client, "X", simulated_sample(60))
        ok(self.client.put("/v1/schedules/nightly", json={"cron": "0 0 * * *", "enabled": False}))
        finished(self.client, self.client.post(_FITS, json=_JOB))  # It may compile.
        with self.database.write() as connection:
            connection.execute(fits.delete())
            connection.execute(jobs.delete())

    def pour(self, count: int, stop: threading.Event) -> None:
        """Submit as a careful client does: again, under the same key, until it is accepted."""
        for number in range(count):
            key = {"Idempotency-Key": str(number)}
            while not stop.is_set():
                with suppress(httpx.TransportError):
                    answer = self.client.post(_FITS, json=_JOB, headers=key)
                    if answer.status_code not in (429, 503):
                        ok(answer, 202)
                        break
                time.sleep(0.5)

    def await_results(self, count: int) -> bool:
        """False if they stopped coming. Meanwhile, act as the roles' supervisor."""
        ended, changed = -1, time.monotonic()
        while time.monotonic() - changed < _GIVE_UP_SECONDS:
            with suppress(*OUTAGES), self.database.read() as connection:
                if (latest := connection.scalar(_ENDED)) != ended:
                    ended, changed = latest, time.monotonic()
            if ended >= count:
                return True
            for role, process in self.roles.items():
                if not process.is_running():
                    self.own_exits += 1
                    self.kill_and_restart(role)
            time.sleep(0.2)
        return False

    def kill_and_restart(self, victim: str) -> None:
        self.killed.append((now(), victim))
        if victim == "redis":
            self.redis.stop()
            self.redis.start()
        elif victim == "postgres":
            self.postgres.crash()
            self.postgres.start()
        elif victim == "job process":
            for process in self.roles["worker"].family()[-1:]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        else:
            self.roles[victim].kill()
            self.roles[victim] = self.start(victim, *_ROLES[victim])

    def takes_messages(self) -> bool:
        """Results alone would not show a deaf worker, which finds its jobs by itself."""
        Broker(self.redis.url).wake_workers_for(10)
        deadline = time.monotonic() + _MOST_PAUSE_SECONDS
        with self.redis.client() as client:
            while (waiting := client.llen(QUEUE)) and time.monotonic() < deadline:
                time.sleep(0.2)
        report("messages that were never taken", waiting, at_most=0)
        return not waiting

    def longest_pause(self, times: list[dt.datetime]) -> float:
        """Also prints the longest that followed each kind of kill."""
        longest: dict[str, float] = defaultdict(float)
        for earlier, later in pairwise(times):
            _, victim = max(kill for kill in self.killed if kill[0] <= later)
            longest[victim] = max(longest[victim], (later - earlier).total_seconds())
        for victim, seconds in sorted(longest.items()):
            report(f"longest pause after killing {victim}, seconds", seconds)
        return max(longest.values())

    def run_through(self, count: int, kills: list[tuple[int, str]]) -> bool:
        started, stop = now(), threading.Event()
        threading.Thread(target=self.pour, args=(count, stop), daemon=True).start()
        self.callback(stop.set)
        for results, victim in kills:
            if not self.await_results(results):
                break
            print(f"after {results} results: {victim}", flush=True)
            self.kill_and_restart(victim)
        else:
            self.await_results(count)
        stopped = now()
        with self.database.read() as connection:
            rows = connection.execute(jobs.select()).all()
            results = {f"/v1/fits/{fit}" for fit in connection.scalars(sa.select(fits.c.id))}
        claimed = {job.result_url for job in rows if job.status == "succeeded"}
        sound = len(claimed & results)
        times = sorted([started, stopped, *(job.finished_at for job in rows if job.finished_at)])
        pause = self.longest_pause(times)
        print(f"{count} submitted, {len(rows)} jobs, {len(results)} results")
        report("jobs without a result of their own", count - sound, at_most=0)
        report("results of no job", len(results - claimed), at_most=0)
        report("longest pause, seconds", pause, at_most=_MOST_PAUSE_SECONDS)
        report("jobs that ran again", sum(job.attempts > 1 for job in rows))
        report("exits that no kill caused", self.own_exits)
        report("seconds", (stopped - started).total_seconds())
        return count == len(rows) == len(results) == sound and pause <= _MOST_PAUSE_SECONDS


def plan_kills(count: int, kills: int, seed: int) -> list[tuple[int, str]]:
    """After how many results each victim dies. Each kind has its turn equally often."""
    chance = random.Random(seed)
    victims = list(islice(cycle(_VICTIMS), kills))
    chance.shuffle(victims)
    return list(zip(sorted(chance.randrange(count) for _ in victims), victims, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="volcast-soak-"))
    with Postgres() as postgres, Redis() as redis, Soak(folder, postgres, redis) as soak:
        soak.prepare()
        kills = plan_kills(options.jobs, options.kills, options.seed)
        passed = all((soak.run_through(options.jobs, kills), soak.takes_messages()))
    if not passed:
        raise SystemExit(f"FAILED. The logs are in {folder}.")
    shutil.rmtree(folder)
    print("passed")


if __name__ == "__main__":
    main()
