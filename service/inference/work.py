import sqlalchemy as sa
from pydantic import TypeAdapter

from engine.basics import Progress
from service.core.context import Context
from service.inference.schemas import AnyTestRequest
from service.inference.tables import tests
from service.jobs.queue import Claim
from service.jobs.results import storing
from service.jobs.runner import Store
from service.jobs.submission import pinned_version, sample_of
from service.series.store import Series, load_sample

_REQUEST: TypeAdapter[AnyTestRequest] = TypeAdapter(AnyTestRequest)


def prepare_test(
    request: AnyTestRequest, connection: sa.Connection, series: Series
) -> AnyTestRequest:
    version = pinned_version(series, request.data_version)
    request.check(request.select(load_sample(connection, series, version)))
    return request.model_copy(update={"data_version": version})


def inference_work(context: Context, claim: Claim, progress: Progress) -> Store:
    request = _REQUEST.validate_python(claim.request)
    result = request.run(request.select(sample_of(context, claim)), progress)
    return storing(tests, claim, {"type": request.type, **result.model_dump(mode="json")})
