"""Decides whether a request may pass, before its body is read."""

import asyncio
import ipaddress
import re
import time
from collections.abc import Mapping
from contextlib import suppress

from fastapi.concurrency import run_in_threadpool
from starlette.types import Scope

from service.core.database import OUTAGES, Database
from service.core.problems import ForbiddenError, UnauthorizedError
from service.core.spreadsheet import TABLE_PATH
from service.keys.store import SCOPES, digest, live_scopes

_TRUSTED_SECONDS = 1.0
_REREAD_FOR_UNKNOWN_SECONDS = 0.1
_ONE_SUBJECT = re.compile(r"/v1/(?:series|portfolios)/[^/]+")
_PROXY_HEADERS = (b"forwarded", b"x-forwarded-", b"x-real-ip", b"via")
_HOST = re.compile(r"(?:\[(?P<bracketed>[^\]]+)\]|(?P<plain>[^:]+))(?::\d+)?")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _scope_needed(method: str, path: str) -> str:
    if method in ("GET", "HEAD", "OPTIONS") or path == TABLE_PATH:
        return "read"
    return "admin" if method == "DELETE" and _ONE_SUBJECT.fullmatch(path) else "write"


class Access:
    """Checks requests against a copy of the keys that is at most a second old."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._scopes: dict[str, str] | None = None
        self._read_at = float("-inf")
        self._reading: asyncio.Task[None] | None = None

    async def check(self, request: Scope, headers: Mapping[bytes, bytes]) -> None:
        await self._refresh(_TRUSTED_SECONDS)
        if self._scopes is None:
            _refuse(_foreign(headers) or _forwarded(request["http_version"], headers))
            return
        scheme, _, key = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        if scheme.lower() != "bearer":
            raise UnauthorizedError(
                "Send the header Authorization: Bearer KEY. `volcast keys create` makes a key."
            )
        presented = digest(key.strip())
        if presented not in self._scopes:
            await self._refresh(_REREAD_FOR_UNKNOWN_SECONDS)
        held, needed = (
            self._scopes.get(presented),
            _scope_needed(request["method"], request["path"]),
        )
        if held is None:
            raise UnauthorizedError("The key is unknown or revoked. Ask for a new one.")
        if SCOPES.index(held) < SCOPES.index(needed):
            raise ForbiddenError(f"This needs a key with the scope {needed}; yours has {held}.")

    async def check_open_route(self, headers: Mapping[bytes, bytes]) -> None:
        """Health, metrics and pages need no key, and answer while the database is away."""
        if self._scopes is None and _foreign(headers):
            with suppress(*OUTAGES):
                await self._refresh(_TRUSTED_SECONDS)
                if self._scopes is None:
                    _refuse(_foreign(headers))

    async def _refresh(self, most_seconds_old: float) -> None:
        if time.monotonic() - self._read_at > most_seconds_old:
            # Requests that arrive together share one read, and its failure too.
            if self._reading is None or self._reading.done():
                self._reading = asyncio.create_task(run_in_threadpool(self._read))
            await asyncio.shield(self._reading)

    def _read(self) -> None:
        with self._database.read() as connection:
            self._scopes, self._read_at = live_scopes(connection), time.monotonic()


def _refuse(rule: str | None) -> None:
    if rule:
        raise ForbiddenError(f"Without API keys, {rule}. `volcast keys create` makes a key.")


def _forwarded(http_version: str, headers: Mapping[bytes, bytes]) -> str | None:
    """A proxy on this machine opens loopback to whoever reaches the proxy."""
    if any(name.startswith(_PROXY_HEADERS) for name in headers):
        return "requests that a proxy has forwarded are refused"
    if http_version == "1.0":
        # A plain proxy_pass of nginx adds no header, and leaves no other trace.
        return "HTTP/1.0 is refused, because it is the mark of a proxy"
    return None


def _foreign(headers: Mapping[bytes, bytes]) -> str | None:
    """Any web page could reach this server through the user's browser."""
    host = headers.get(b"host", b"").decode("latin-1")
    parts = _HOST.fullmatch(host)
    if parts is None or not is_loopback(parts["bracketed"] or parts["plain"]):
        return "the Host header must be localhost or a loopback address"
    origin = headers.get(b"origin")
    if origin is not None and origin.decode("latin-1").partition("://")[2] != host:
        return "requests from other sites' pages are refused"
    return None
