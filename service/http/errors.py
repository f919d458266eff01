"""Turns every exception into a problem response."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from engine.basics import InputError
from service.core.database import OUTAGES, is_disk_full, is_read_only, log_outage
from service.core.problems import (
    Fault,
    InvalidInputError,
    Problem,
    ServiceError,
    UnavailableError,
    as_service_error,
)
from service.core.schemas import NAME_PATTERN

MEDIA_TYPE = "application/problem+json"

# For the validation errors whose own message speaks of Python.
_PLAIN_WORDS = {
    "extra_forbidden": "not a known field; check its spelling against /docs",
    "union_tag_not_found": "is required; /docs lists the types",
    "model_attributes_type": 'write a JSON object; a model looks like {"type": "thar"}',
    "tuple_type": "write a JSON list, even for one value",
}


def install_error_handlers(app: FastAPI) -> None:
    for kind in (ServiceError, InputError, RequestValidationError, HTTPException, *OUTAGES):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    return problem_response(error)


def problem_response(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _response(_http_problem(error), error.headers or {})
    known = _explained(error)
    return _response(known.problem(), known.headers)


def _explained(error: Exception) -> ServiceError:
    if isinstance(error, ServiceError | InputError):
        return as_service_error(error)
    if isinstance(error, RequestValidationError):
        faults = [_fault(entry, error.body) for entry in _own_errors(error.errors())]
        detail = "; ".join(f"{fault.field}: {fault.message}" for fault in faults[:5])
        return InvalidInputError(detail, faults)
    if isinstance(error, OUTAGES):
        log_outage(error)
        if is_disk_full(error):
            return UnavailableError("The database's disk is full. Free some space, then try again.")
        if is_read_only(error):
            return UnavailableError("The database is read-only, as in a failover. Try again soon.")
        return UnavailableError("The database does not answer. Try again in a few seconds.")
    return ServiceError("The service failed on this request. Its log has the cause.")


def _own_errors(entries: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Pydantic leaves a tuple's bad items out, and then finds it too short as well."""
    holders = {entry["loc"][:n] for entry in entries for n in range(len(entry["loc"]))}
    return [
        entry for entry in entries if entry["type"] != "too_short" or entry["loc"] not in holders
    ]


def _fault(entry: Mapping[str, Any], body: Any) -> Fault:
    place, *path = entry["loc"]
    kind, facts = entry["type"], entry.get("ctx", {})
    if place == "body":
        path = _without_tags(path, body)
    message = _PLAIN_WORDS.get(kind, str(entry["msg"]).removeprefix("Value error, "))
    if kind.startswith("union_tag_"):
        path.append(facts["discriminator"].strip("'"))
    if kind == "union_tag_invalid":
        message = f"{facts['tag'][:64]!r} is not known; choose one of {facts['expected_tags']}"
    elif facts.get("pattern") == NAME_PATTERN:
        message = "write 1 to 64 letters, digits or characters of ._^=:-"
    return Fault(field=".".join(map(str, path))[:200] or place, message=message[:500])


def _without_tags(path: Sequence[str | int], node: Any) -> list[str | int]:
    """The path as the caller wrote it: Pydantic adds the `type` of each union that it enters."""
    written, tag = [], _tag_of(node)
    for step in path:
        if step == tag:
            tag = None
            continue
        written.append(step)
        try:
            node = node[step]
        except (LookupError, TypeError):
            node = None
        tag = _tag_of(node)
    return written


def _tag_of(node: Any) -> Any:
    return node.get("type") if isinstance(node, dict) else None


def _http_problem(error: HTTPException) -> Problem:
    title = HTTPStatus(error.status_code).phrase
    return Problem(
        type=f"urn:volcast:problem:{title.lower().replace(' ', '-')}",
        title=title,
        status=error.status_code,
        detail=f"{error.detail}. /docs lists the routes and what they take.",
    )


def _response(problem: Problem, headers: Mapping[str, str]) -> Response:
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)
