from functools import partial

from fastapi import APIRouter

from service.core.schemas import Name
from service.fits.schemas import FitRequest
from service.jobs.schemas import Job
from service.jobs.submission import Submitter
from service.serving.work import prepare_fit

router = APIRouter(prefix="/v1", tags=["Fits"])


@router.post("/series/{series_id}/fits", status_code=202)
async def create_fit(submitter: Submitter, series_id: Name, body: FitRequest | None = None) -> Job:
    """Start a job that fits a model. An empty body fits `thar` to all the data, and serves it."""
    request = body or FitRequest()
    return await submitter.submit("fit", series_id, request, partial(prepare_fit, request))
