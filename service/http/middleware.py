"""Around every request: an id, access, limits on the body, a log line and a latency sample."""

import re
import secrets
import time

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.core.context import Context
from service.core.database import OUTAGES
from service.core.problems import ServiceError
from service.http.errors import problem_response
from service.http.limits import check_write
from service.http.metrics import REQUEST_SECONDS
from service.http.routing import as_routed, complete_headers
from service.keys.access import Access

_CALLERS_ID = re.compile(rb"[\w.:-]{1,64}")
_WRITES = frozenset(("POST", "PUT", "PATCH", "DELETE"))
_METHODS = _WRITES | {"GET", "HEAD", "OPTIONS"}
_PROBES = frozenset(("/healthz", "/readyz", "/metrics"))

log = structlog.get_logger()


class RequestMiddleware:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app = app
        self._settings = context.settings
        self._access = Access(context.database)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), 0
        sent, scope = scope, as_routed(scope)
        method, path, headers = sent["method"], scope["path"], dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _CALLERS_ID.fullmatch(request_id):
            request_id = secrets.token_hex(8).encode()
        structlog.contextvars.bind_contextvars(request_id=request_id.decode())

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *added]
                complete_headers(message, sent)
            await send(message)

        try:
            if path.startswith("/v1"):
                await self._access.check(scope, headers)
                if method in _WRITES:
                    receive = await check_write(scope, receive, self._settings)
            # The dashboard's files hold no data, and its sandboxed frame has a foreign origin.
            elif not path.startswith("/static/"):
                await self._access.check_open_route(headers)
            await self._app(scope, receive, send_with_id)
        except Exception as error:
            if not isinstance(error, (ServiceError, *OUTAGES)):
                log.exception("request_crashed")
            if not status:
                await problem_response(error)(scope, receive, send_with_id)
        seconds = time.perf_counter() - started
        # Labels come from a fixed set, so that callers cannot grow the metrics.
        route = getattr(scope.get("route"), "path", "other")
        REQUEST_SECONDS.labels(method if method in _METHODS else "other", route, status).observe(
            seconds
        )
        if status >= 400 or path not in _PROBES:
            # Neither the query nor any header is logged: a misplaced key would end up there.
            log.info("request", method=method, path=path, status=status, seconds=round(seconds, 4))
