from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool

from service.core.context import AppContext
from service.core.database import now, upsert
from service.core.paging import page_of, read_page
from service.core.schemas import Id, Name, Page, Paging
from service.core.spreadsheet import ALSO_FILES, DownloadByFormat, TablePaging
from service.jobs.submission import IdempotencyKey
from service.jobs.waiting import WaitSeconds, wait_for_end
from service.schedules.runs import find_run, find_schedule, run_of, start_run
from service.schedules.schemas import Run, Schedule, ScheduleRequest
from service.schedules.tables import runs, schedules
from service.schedules.timetable import next_due

router = APIRouter(prefix="/v1/schedules", tags=["Schedules"])


@router.get("")
def list_schedules(context: AppContext, paging: Annotated[Paging, Query()]) -> Page[Schedule]:
    """The schedules, by name. One named `nightly` exists from the start."""
    with context.database.read() as connection:
        rows = connection.execute(sa.select(schedules).order_by(schedules.c.name))
        items, cursor = page_of([Schedule(**row._mapping) for row in rows], paging)
    return Page(items=items, next_cursor=cursor)


@router.put("/{name}")
def put_schedule(context: AppContext, name: Name, body: ScheduleRequest) -> Schedule:
    """Create or replace a schedule. It refits every served name of the matching series."""
    values = body.model_dump(mode="json")
    values["next_due_at"] = next_due(body.cron, body.timezone, now()) if body.enabled else None
    with context.database.write() as connection:
        earlier = sa.select(schedules.c.next_due_at).filter_by(
            name=name, cron=body.cron, timezone=body.timezone, enabled=body.enabled
        )
        # Saving the same timetable again must not forget a run that was missed.
        values["next_due_at"] = (
            connection.scalar(earlier.with_for_update()) or values["next_due_at"]
        )
        insert = upsert(connection, schedules).values(name=name, **values)
        connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=values))
    return Schedule(name=name, **values)


@router.get("/{name}")
def get_schedule(context: AppContext, name: Name) -> Schedule:
    """A schedule, and when it is next due."""
    with context.database.read() as connection:
        return find_schedule(connection, name)


@router.delete("/{name}", status_code=204)
def delete_schedule(context: AppContext, name: Name) -> None:
    """Delete a schedule and its list of runs. Refits that are already queued go on."""
    with context.database.write() as connection:
        find_schedule(connection, name, lock=True)
        connection.execute(schedules.delete().where(schedules.c.name == name))


@router.post("/{name}/runs", status_code=202)
async def run_schedule(
    context: AppContext,
    name: Name,
    response: Response,
    wait: WaitSeconds,
    idempotency_key: IdempotencyKey = None,
) -> Run:
    """Run a schedule now, even if it is disabled."""

    def start() -> Run:
        with context.database.write() as connection:
            schedule = find_schedule(connection, name, lock=True)
            run_id = start_run(connection, schedule, now(), idempotency_key or None)
            run = find_run(connection, name, run_id)
        # One message gets the run going; the scheduler sends the rest.
        context.wake_worker()
        return run

    run = await run_in_threadpool(start)
    response.headers["Location"] = f"/v1/schedules/{name}/runs/{run.id}"
    return await wait_for_end(context.database, lambda c: find_run(c, name, run.id), wait, run)


@router.get("/{name}/runs", response_model=Page[Run], responses=ALSO_FILES)
def list_runs(
    context: AppContext, name: Name, paging: Annotated[TablePaging, Query()], file: DownloadByFormat
) -> Page[Run] | Response:
    """A schedule's runs, newest first, each with its failures."""
    with context.database.read() as connection:
        find_schedule(connection, name)
        of_schedule = sa.select(runs).where(runs.c.schedule == name)
        rows, cursor = read_page(connection, of_schedule, runs.c.number, paging.whole_if(file))
        items = [run_of(connection, row) for row in rows]
    return file.of_answers(Run, items) if file else Page(items=items, next_cursor=cursor)


@router.get("/{name}/runs/{run_id}")
async def get_run(context: AppContext, name: Name, run_id: Id, wait: WaitSeconds) -> Run:
    """One run, with the cause of each failure."""
    return await wait_for_end(context.database, lambda c: find_run(c, name, run_id), wait)
