"""What HTTP asks of every route: HEAD, a full `Allow`, and addresses under a proxy's prefix."""

import re

from starlette.datastructures import URL, Headers, MutableHeaders
from starlette.routing import Match
from starlette.types import Message, Scope

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
# No empty segment: an address that starts with // names another host.
_PREFIX = re.compile(r"(?:/[\w.~%-]+)+", re.ASCII)


def as_routed(sent: Scope) -> Scope:
    """The request as the checks and the routes see it: without a prefix, and HEAD as GET.

    The server keeps the original, and so leaves the body out of the answer to a HEAD.
    """
    root, path = sent.get("root_path", ""), sent["path"]
    return {
        **sent,
        "method": "GET" if sent["method"] == "HEAD" else sent["method"],
        "path": path.removeprefix(root) if path.startswith(f"{root}/") else path,
        "root_path": "",
    }


def complete_headers(start: Message, sent: Scope) -> None:
    """`start` is the message that opens the answer to the request `sent`."""
    headers = MutableHeaders(scope=start)
    if start["status"] == 405:
        headers["allow"] = ", ".join(_allowed(as_routed(sent)))
    if "location" in headers and (prefix := _prefix(sent)):
        # Without the host, or nginx would add the prefix a second time.
        headers["location"] = prefix + str(URL(headers["location"]).replace(scheme="", netloc=""))


def _allowed(refused: Scope) -> list[str]:
    """The router names only the methods of the first route on a path."""

    def is_routed(method: str) -> bool:
        asked = {**refused, "method": method}
        return any(route.matches(asked)[0] is Match.FULL for route in refused["app"].routes)

    # A folder of files takes every method from the router, and then refuses by itself.
    methods = ["GET"] if is_routed(refused["method"]) else list(filter(is_routed, _METHODS))
    return sorted([*methods, "HEAD"] if "GET" in methods else methods)


def _prefix(sent: Scope) -> str:
    prefix = Headers(scope=sent).get("x-forwarded-prefix") or sent.get("root_path", "")
    return prefix.rstrip("/") if _PREFIX.fullmatch(prefix.rstrip("/")) else ""
