"""What an operator relies on, seen on real processes: runs, logs and metrics."""

import datetime as dt

import pytest
import sqlalchemy as sa

from service.core.database import now
from service.jobs.tables import jobs
from service.schedules.tables import schedules
from tests.support.api import ok
from tests.support.servers import eventually
from tests.support.stacks import PATIENCE, SERIES

pytestmark = pytest.mark.slow


def test_missed_nights_make_one_run_and_a_users_fit_passes_its_queue(stack):
    def runs():
        return ok(stack.client.get("/v1/schedules/missed/runs"))["items"]

    stack.book.add_day()
    blocker, other_blocker = stack.occupy_workers()
    noon = now() - dt.timedelta(hours=12)
    ok(stack.client.put("/v1/schedules/missed", json={"cron": f"0 {noon.hour} * * *"}))
    with stack.database.write() as connection:
        missed = schedules.update().filter_by(name="missed")
        connection.execute(missed.values(next_due_at=now() - dt.timedelta(days=3)))
    assert eventually(runs)[0]["pending"] == len(stack.book.ids)

    mine = ok(stack.client.post(f"{SERIES}/fits", json={"serve": False}), 202)["id"]
    ok(stack.client.post(f"/v1/jobs/{blocker}/cancel"))
    assert stack.ended(mine)["status"] == "succeeded"
    ok(stack.client.post(f"/v1/jobs/{other_blocker}/cancel"))
    eventually(lambda: runs()[0]["finished_at"], PATIENCE)
    (run,) = runs()
    assert (run["succeeded"], run["failed"], run["skipped"]) == (len(stack.book.ids), 0, 0)
    both = (jobs.c.run_id == run["id"]) | (jobs.c.id == mine)
    assert stack.rows(sa.select(jobs.c.id).where(both).order_by(jobs.c.started_at))[0].id == mine


def test_logs_lead_from_a_request_to_its_job_and_hide_a_misplaced_key(stack):
    answer = stack.post_test()
    job, request_id = ok(answer, 202)["id"], answer.headers["X-Request-ID"]
    assert stack.logged("job_accepted", request_id=request_id, job_id=job)
    eventually(lambda: stack.logged("request", request_id=request_id, status=202))
    eventually(lambda: stack.logged("job_ended", job_id=job, outcome="succeeded"), PATIENCE)
    stack.client.get(f"/v1/jobs/{stack.key}?key={stack.key}", headers={"X-Request-ID": stack.key})
    eventually(lambda: stack.logged("request", path="/v1/jobs/[hidden]", request_id="[hidden]"))


@pytest.mark.parametrize("stack", ["distributed"], indirect=True)
def test_the_processes_of_one_api_pool_their_metrics(stack):
    # A new connection each time, so that the process which is awake takes it.
    def get(path):
        return stack.client.get(path, headers={"Connection": "close"})

    def counted():
        lines = get("/metrics").text.splitlines()
        mine = [line for line in lines if "_count{" in line and '"/v1/models"' in line]
        return sum(float(line.split()[-1]) for line in mine)

    servers = [p for p in stack.api.family() if "--multiprocessing-fork" in p.cmdline()]
    assert len(servers) == 2
    before = counted()
    for total, sleeper in zip((3, 6), servers, strict=True):
        stack.freeze(sleeper)
        for _ in range(3):
            ok(get("/v1/models"))
        eventually(lambda total=total: counted() == before + total)
        sleeper.resume()
