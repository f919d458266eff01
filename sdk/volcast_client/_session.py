"""Requests, their retries and their pages, as steps."""

import itertools
import json
import logging
import re
import time
import uuid
from collections.abc import Mapping
from typing import Any, TypeVar, cast, get_origin

import httpx

from volcast_client import _encoding, _retries
from volcast_client._errors import ProblemError, TransportError, VolcastError, error_class
from volcast_client._steps import Steps
from volcast_client.results import Problem, Table
from volcast_client.results._decoding import decoder

_Result = TypeVar("_Result")

_PAGE_SIZE = 5000
_CONNECT_SECONDS = 10.0
# A request that starts at the deadline still gets this long to answer.
_GRACE_SECONDS = 2.0
_MISSHAPEN = (ValueError, TypeError, KeyError, AttributeError)

_log = logging.getLogger("volcast_client")


class Session:
    def __init__(self, url: str, api_key: str | None, timeout: float, retries: int) -> None:
        # Neither message repeats the value: it may be a key, in the right place or the wrong one.
        if not re.fullmatch(r"https?://[^/?#\s]+[^?#\s]*", url):
            raise ValueError("The URL must look like http://127.0.0.1:8000 or https://host/prefix.")
        self._key = (api_key or "").strip()
        if not re.fullmatch("[!-~]*", self._key):
            raise ValueError("The API key has a space or a character that no key has.")
        if not timeout > 0 or retries < 0:
            raise ValueError("timeout must be above 0 seconds, and retries 0 or more.")
        self._url = url.rstrip("/")
        self._shown_url = re.sub("(?<=://)[^/]*@", "", self._url, count=1)
        self._timeout, self._retries = timeout, retries

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown_url!r})"

    def _call(self, kind: type[_Result], verb: str, path: str, **sent: Any) -> Steps[_Result]:
        response = yield from self._send(verb, path, **sent)
        try:
            return cast(_Result, decoder(cast(Any, kind))(response.json()))
        except _MISSHAPEN as error:
            raise self._foreign(path, error) from None

    def _get(self, kind: type[_Result], path: str, **options: object) -> Steps[_Result]:
        return self._call(kind, "GET", path, options=options)

    def _text(self, path: str) -> Steps[str]:
        return (yield from self._send("GET", path)).text

    def _delete(self, path: str) -> Steps[None]:
        yield from self._send("DELETE", path)

    def _pages(
        self, kind: type[_Result], path: str, limit: int | None = None, **options: object
    ) -> Steps[_Result]:
        """The whole list, or its first `limit` items, with the other fields of its first page."""
        first: dict[str, Any] = {}
        items: list[Any] = []
        while True:
            size = _PAGE_SIZE if limit is None else min(limit - len(items), _PAGE_SIZE)
            response = yield from self._send("GET", path, options={**options, "limit": size})
            try:
                page = response.json()
                first = first or page
                items += page["items"]
                options["cursor"] = page["next_cursor"]
                if page["next_cursor"] is None or (limit is not None and len(items) >= limit):
                    whole = items if get_origin(kind) is Table else {**first, "items": items}
                    return cast(_Result, decoder(cast(Any, kind))(whole))
            except _MISSHAPEN as error:
                raise self._foreign(path, error) from None

    def _send(
        self,
        verb: str,
        path: str,
        *,
        options: Mapping[str, object] | None = None,
        body: _encoding.Body | None = None,
        idempotency_key: str | None = None,
        deadline: float | None = None,
        hold: float | None = None,
    ) -> Steps[httpx.Response]:
        """A successful response. `deadline` is on the monotonic clock.

        With `hold`, the server may keep the answer back that many seconds. Such a poll is
        repeated until the deadline, because the work that it watches outlives a restart.
        """
        headers = {"User-Agent": "volcast-client"}
        if self._key:
            headers["Authorization"] = f"Bearer {self._key}"
        if body:
            headers["Content-Type"] = body.content_type
        if verb == "POST":
            headers["Idempotency-Key"] = idempotency_key or str(uuid.uuid4())
        url = httpx.URL(self._url + path, params=_encoding.query(options or {}) or None)
        retries = float("inf") if hold is not None and self._retries else self._retries

        for attempt in itertools.count(1):
            left = float("inf") if deadline is None else max(deadline - time.monotonic(), 0)
            if hold is not None:
                headers["Prefer"] = f"wait={round(min(hold, left), 3):g}"
            seconds = min(self._timeout + (hold or 0), left + _GRACE_SECONDS)
            timeout = httpx.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))
            outcome = yield httpx.Request(
                verb,
                url,
                headers=headers,
                content=body.content if body else None,
                extensions={"timeout": timeout.as_dict()},
            )
            if isinstance(outcome, httpx.Response) and outcome.is_success:
                return outcome
            error = self._error(verb, path, outcome)
            asked = (error.retry_after or 0.0) if isinstance(error, ProblemError) else 0.0
            pause = asked + _retries.backoff(attempt)
            if deadline is None:
                too_long = asked > _retries.LONGEST_RETRY_AFTER
            else:
                too_long = time.monotonic() + pause > deadline
            if attempt > retries or not _retries.may_repeat(verb, outcome):
                break
            if too_long:
                raise OutOfTimeError(error) if hold is not None else error
            _log.warning("Trying again in %.1f s. %s", pause, error)
            yield pause
        raise error

    def _error(
        self, verb: str, path: str, outcome: httpx.Response | httpx.RequestError
    ) -> VolcastError:
        if not isinstance(outcome, httpx.Response):
            cause = self._without_key(f"{type(outcome).__name__}: {outcome}")
            error = TransportError(f"No answer to {verb} {self._shown_url}{path} ({cause}).")
            error.__cause__ = outcome
            return error
        status, text = outcome.status_code, self._without_key(outcome.text)
        try:
            fields = {"errors": [], **json.loads(text), "status": status}
            problem = decoder(Problem)(fields)
        except _MISSHAPEN:
            if outcome.is_redirect:
                place = self._without_key(outcome.headers.get("Location", "another address"))
                text = f"Redirects are not followed. Give the client the URL behind {place}"
            detail = " ".join(text.split())[:300] or "The answer has no body."
            problem = Problem("about:blank", outcome.reason_phrase, status, detail, Table())
        return error_class(status)(problem, _retries.retry_after(outcome))

    def _foreign(self, path: str, error: Exception) -> TransportError:
        cause = self._without_key(f"{type(error).__name__}: {error}")
        return TransportError(
            f"The answer from {self._shown_url}{path} is not what this client expects ({cause}). "
            "Check the URL, and that the server is no older than the client."
        )

    def _without_key(self, text: str) -> str:
        """A proxy's error page may quote the request's headers."""
        return text.replace(self._key, "[key]") if self._key else text


class OutOfTimeError(Exception):
    """A poll could not be repeated before the deadline. It holds the last failure."""
