"""Errors as RFC 9457 problem details."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict

from engine.basics import InputError

MAX_LISTED_FAULTS = 100


class Fault(BaseModel):
    """One thing that is wrong with the input."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    row: int | None = None
    """The line of a file, or the position in a JSON list; both count from 1."""
    column: str | None = None
    field: str | None = None
    message: str


class Problem(BaseModel):
    """An error: `type` is stable, and `detail` gives the cause and the cure."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[Fault] = []


class ServiceError(Exception):
    """An error that is the answer to a request, or the end of a job."""

    status: ClassVar[int] = 500
    name: ClassVar[str] = "internal-error"
    title: ClassVar[str] = "Internal error"
    headers: ClassVar[Mapping[str, str]] = {}

    def __init__(self, detail: str, errors: Sequence[Fault] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.errors = list(errors[:MAX_LISTED_FAULTS])

    def problem(self) -> Problem:
        return Problem(
            type=f"urn:volcast:problem:{self.name}",
            title=self.title,
            status=self.status,
            detail=self.detail,
            errors=self.errors,
        )


class UnauthorizedError(ServiceError):
    status, name, title = 401, "unauthorized", "No valid API key"
    headers: ClassVar[Mapping[str, str]] = {"WWW-Authenticate": "Bearer"}


class ForbiddenError(ServiceError):
    status, name, title = 403, "forbidden", "Not allowed"


class NotFoundError(ServiceError):
    status, name, title = 404, "not-found", "Not found"


class ConflictError(ServiceError):
    status, name, title = 409, "conflict", "Conflict"


class TooLargeError(ServiceError):
    status, name, title = 413, "too-large", "Too large"


class InvalidInputError(ServiceError):
    status, name, title = 422, "invalid-input", "Invalid input"

    @classmethod
    def of_field(cls, field: str, message: str) -> Self:
        return cls(message, [Fault(field=field, message=message)])


def as_service_error(error: ServiceError | InputError) -> ServiceError:
    """What the engine refuses is invalid input."""
    return error if isinstance(error, ServiceError) else InvalidInputError(str(error))


class QueueFullError(ServiceError):
    status, name, title = 429, "queue-full", "Too many queued jobs"
    headers: ClassVar[Mapping[str, str]] = {"Retry-After": "10"}


class UnavailableError(ServiceError):
    status, name, title = 503, "unavailable", "The database is unavailable"
    headers: ClassVar[Mapping[str, str]] = {"Retry-After": "2"}


class BusyError(ServiceError):
    status, name, title = 503, "busy", "No room for this upload now"
    headers: ClassVar[Mapping[str, str]] = {"Retry-After": "10"}
