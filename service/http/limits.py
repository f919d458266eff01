"""Refuses a write that is too large, too deeply nested or misaddressed, as early as it can."""

from pydantic_core import from_json
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message, Receive, Scope

from service.core.problems import InvalidInputError, TooLargeError
from service.core.settings import MEBIBYTE, Settings
from service.core.spreadsheet import TABLE_PATH

_MAX_REQUEST_BYTES = MEBIBYTE  # for every body but an upload
_MAX_TABLE_BYTES = 8 * MEBIBYTE  # the preview of an upload of 10,000 series, with their warnings
_UPLOADS = ("/observations", "/intraday", "/v1/events")


async def check_write(scope: Scope, receive: Receive, settings: Settings) -> Receive:
    """The request's `receive`, within its limits. A body other than an upload is read here."""
    headers = MutableHeaders(scope=scope)
    if _is_upload(scope["method"], scope["path"]):
        cure = "(VOLCAST_MAX_BODY_BYTES). Send it in parts, or raise the limit"
        return _counting(receive, headers, settings.max_body_bytes, cure)
    if scope["query_string"]:
        message = "This route takes no query options, and would ignore them. Use its JSON body."
        raise InvalidInputError.of_field("query", message)
    limit = _MAX_TABLE_BYTES if scope["path"] == TABLE_PATH else _MAX_REQUEST_BYTES
    counting = _counting(receive, headers, limit, "for a request that is no upload")
    try:
        body = await Request(scope, counting).body()
    except ClientDisconnect:
        raise InvalidInputError("The connection closed before the body was whole.") from None
    _check_json(body)
    # These routes take nothing but JSON, and `curl -d` labels it as a form.
    headers["content-type"] = "application/json"
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


def _is_upload(method: str, path: str) -> bool:
    if method == "PUT":
        return path.startswith("/v1/portfolios/")
    return method == "POST" and path.endswith(_UPLOADS)


def _check_json(body: bytes) -> None:
    """FastAPI's parser would recurse without bound, and accept text that cannot be stored."""
    try:
        from_json(body or b"null")
    except ValueError as error:
        message = f"The body is not valid JSON: {error}."
        if "recursion limit" in str(error):
            message = "The JSON is nested deeper than the limit of 200 levels."
        raise InvalidInputError.of_field("body", message) from None


def _counting(receive: Receive, headers: MutableHeaders, limit: int, remark: str) -> Receive:
    refusal = TooLargeError(f"The body is over the limit of {limit} bytes {remark}.")
    declared = headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise refusal
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise refusal
        return message

    return counting
