"""The Python client of Volcast, the volatility forecasting service."""

from volcast_client import results
from volcast_client._clients import AsyncClient, Client
from volcast_client._errors import (
    ConflictError,
    ForbiddenError,
    InvalidInputError,
    JobCancelledError,
    JobError,
    JobFailedError,
    NotFoundError,
    ProblemError,
    QueueFullError,
    ServerError,
    TooLargeError,
    TransportError,
    UnauthorizedError,
    VolcastError,
    WaitTimeoutError,
)

__all__ = [
    "AsyncClient",
    "Client",
    "ConflictError",
    "ForbiddenError",
    "InvalidInputError",
    "JobCancelledError",
    "JobError",
    "JobFailedError",
    "NotFoundError",
    "ProblemError",
    "QueueFullError",
    "ServerError",
    "TooLargeError",
    "TransportError",
    "UnauthorizedError",
    "VolcastError",
    "WaitTimeoutError",
    "results",
]
