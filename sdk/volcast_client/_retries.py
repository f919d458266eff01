"""Which failures are tried again, and after how long."""

import datetime as dt
import random
from email.utils import parsedate_to_datetime

import httpx

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 8.0
# A longer Retry-After is the caller's to handle, unless the caller has set a deadline.
LONGEST_RETRY_AFTER = 60.0

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_ANSWER_LOST = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError)
_REFUSED_FOR_NOW = (429, 503)
_GATEWAY_LOST_ANSWER = (502, 504)

# Not the shared generator: a program that seeds it would lose its stream, and its jitter.
_jitter = random.SystemRandom()


def may_repeat(verb: str, outcome: httpx.Response | httpx.RequestError) -> bool:
    """What was not acted on may always be repeated; what may have been, if twice equals once.

    Jobs have an idempotency key, uploads merge by date, and PUT and PATCH set values. A second
    DELETE would answer 404 for what the first had removed.
    """
    if isinstance(outcome, httpx.Response):
        untouched = outcome.status_code in _REFUSED_FOR_NOW
        unknown = outcome.status_code in _GATEWAY_LOST_ANSWER
    else:
        untouched, unknown = isinstance(outcome, _NEVER_SENT), isinstance(outcome, _ANSWER_LOST)
    return untouched or (unknown and verb != "DELETE")


def backoff(failures: int) -> float:
    """Seconds: a doubling pause, drawn from its upper half so that clients spread out."""
    pause = min(_FIRST_PAUSE * 2.0 ** min(failures - 1, 10), _LONGEST_PAUSE)
    return _jitter.uniform(pause / 2, pause)


def retry_after(response: httpx.Response) -> float | None:
    """The header in seconds, whether it holds seconds or a date (RFC 9110)."""
    text = response.headers.get("Retry-After", "").strip()
    if text.replace(".", "", 1).isdecimal():
        return float(text)
    try:
        instant = parsedate_to_datetime(text)
    except ValueError:
        return None
    instant = instant.replace(tzinfo=instant.tzinfo or dt.timezone.utc)
    return max((instant - dt.datetime.now(dt.timezone.utc)).total_seconds(), 0.0)
