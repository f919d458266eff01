from functools import partial
from typing import Any

from fastapi import APIRouter

from service.core.context import AppContext
from service.core.schemas import Id, Name
from service.inference.schemas import AnyTest, AnyTestRequest
from service.inference.tables import tests
from service.inference.work import prepare_test
from service.jobs.results import find_result
from service.jobs.schemas import Job
from service.jobs.submission import Submitter

router = APIRouter(prefix="/v1", tags=["Tests"])


@router.post("/series/{series_id}/tests", status_code=202)
async def create_test(submitter: Submitter, series_id: Name, body: AnyTestRequest) -> Job:
    """Start a job that tests for regimes. One seed gives one answer."""
    return await submitter.submit("test", series_id, body, partial(prepare_test, body))


@router.get("/tests/{test_id}", response_model=AnyTest)
def get_test(context: AppContext, test_id: Id) -> dict[str, Any]:
    """A test's result, with the request that made it."""
    with context.database.read() as connection:
        return find_result(connection, tests, test_id)
