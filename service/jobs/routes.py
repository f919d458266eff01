from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from service.core.context import AppContext
from service.core.paging import read_page
from service.core.schemas import Id, Page
from service.core.spreadsheet import ALSO_FILES, DownloadByFormat
from service.jobs import queue
from service.jobs.schemas import Job, JobQuery
from service.jobs.tables import jobs
from service.jobs.waiting import WaitSeconds, wait_for_end

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


@router.get("", response_model=Page[Job], responses=ALSO_FILES)
def list_jobs(
    context: AppContext, query: Annotated[JobQuery, Query()], file: DownloadByFormat
) -> Page[Job] | Response:
    """Jobs, newest first."""
    found = sa.select(jobs.c.number, *queue.JOB_COLUMNS).select_from(jobs)
    if query.status is not None:
        found = found.where(jobs.c.status == query.status)
    for kind, subject in (("series", query.series), ("portfolio", query.portfolio)):
        if subject is not None:
            found = found.where(jobs.c.subject_kind == kind, jobs.c.subject == subject)
    with context.database.read() as connection:
        rows, cursor = read_page(connection, found, jobs.c.number, query.whole_if(file))
    items = [Job(**row._mapping) for row in rows]
    return file.of_answers(Job, items) if file else Page(items=items, next_cursor=cursor)


@router.get("/{job_id}")
async def get_job(context: AppContext, job_id: Id, wait: WaitSeconds) -> Job:
    """A job's state. When it has succeeded, `result_url` holds the address of its result."""
    return await wait_for_end(context.database, lambda c: queue.find_job(c, job_id), wait)


@router.post("/{job_id}/cancel")
def cancel_job(context: AppContext, job_id: Id) -> Job:
    """Cancel a job: a queued one at once, a running one at its next step. An ended job stays."""
    with context.database.write() as connection:
        queue.cancel(connection, job_id)
        return queue.find_job(connection, job_id)
