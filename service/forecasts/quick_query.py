"""The options of the busiest route. FastAPI's way of reading them costs a quarter of its time."""

from functools import lru_cache
from typing import Any, get_origin

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.datastructures import QueryParams

from service.forecasts.schemas import ForecastQuery

_LISTS = [n for n, f in ForecastQuery.model_fields.items() if get_origin(f.annotation) is list]


@lru_cache(maxsize=256)
def read_query(query_string: bytes) -> ForecastQuery:
    given = QueryParams(query_string)
    lists = {name: given.getlist(name) for name in _LISTS if name in given}
    try:
        return ForecastQuery.model_validate({**given, **lists})
    except ValidationError as error:
        faults = [{**fault, "loc": ("query", *fault["loc"])} for fault in error.errors()]
        raise RequestValidationError(faults) from None


def query_in_openapi() -> dict[str, Any]:
    options = ForecastQuery.model_json_schema()["properties"]
    return {
        "parameters": [
            {"name": name, "in": "query", "description": schema["description"], "schema": schema}
            for name, schema in options.items()
        ]
    }
