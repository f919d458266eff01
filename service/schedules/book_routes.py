from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from service.core.context import AppContext
from service.core.schemas import Id
from service.jobs.submission import IdempotencyKey
from service.jobs.waiting import WaitSeconds, wait_for_end
from service.schedules.book_fits import start_book_fits
from service.schedules.runs import find_fit_run
from service.schedules.schemas import BookFitRequest, FitRun

router = APIRouter(prefix="/v1", tags=["Fits"])


@router.post("/fits", status_code=202)
async def fit_book(
    context: AppContext,
    response: Response,
    wait: WaitSeconds,
    body: BookFitRequest | None = None,
    idempotency_key: IdempotencyKey = None,
) -> FitRun:
    """Fit and serve one model on many series. An empty body fits `ensemble` to all of them."""

    def start() -> FitRun:
        request, most_runs = body or BookFitRequest(), context.settings.max_queued_jobs
        with context.database.write() as connection:
            run_id = start_book_fits(connection, request, idempotency_key or None, most_runs)
            run = find_fit_run(connection, run_id)
        context.wake_worker()
        return run

    run = await run_in_threadpool(start)
    response.headers["Location"] = f"/v1/fit-runs/{run.id}"
    return await wait_for_end(context.database, lambda c: find_fit_run(c, run.id), wait, run)


@router.get("/fit-runs/{run_id}")
async def get_fit_run(context: AppContext, run_id: Id, wait: WaitSeconds) -> FitRun:
    """The run that `POST /v1/fits` started, with the cause of each failure."""
    return await wait_for_end(context.database, lambda c: find_fit_run(c, run_id), wait)
