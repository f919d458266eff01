"""The options of the busiest routes. FastAPI's way of reading them takes a quarter of a read."""

from functools import lru_cache
from typing import Any, Generic, TypeVar, get_origin

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import QueryParams

_Query = TypeVar("_Query", bound=BaseModel)


class QuickQuery(Generic[_Query]):
    def __init__(self, kind: type[_Query]) -> None:
        self._kind = kind
        self._lists = [n for n, f in kind.model_fields.items() if get_origin(f.annotation) is list]
        self.read = lru_cache(maxsize=256)(self._read)

    def _read(self, query_string: bytes) -> _Query:
        given = QueryParams(query_string)
        lists = {name: given.getlist(name) for name in self._lists if name in given}
        try:
            return self._kind.model_validate({**given, **lists})
        except ValidationError as error:
            faults = [{**fault, "loc": ("query", *fault["loc"])} for fault in error.errors()]
            raise RequestValidationError(faults) from None

    def in_openapi(self) -> dict[str, Any]:
        options = self._kind.model_json_schema()["properties"]
        return {
            "parameters": [
                {"name": name, "in": "query", "description": each["description"], "schema": each}
                for name, each in options.items()
            ]
        }
