"""Reads VOLCAST_BROKER_URL. Celery and redis-py disagree about URLs, so neither is given one."""

import math
import ssl
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

_FORM = "must be a Redis address, such as redis://:PASSWORD@127.0.0.1:6379/0"
_BAD_FORM = f"{_FORM}. In a password, write /, ? and # as %2F, %3F and %23"


class RedisUrlError(ValueError):
    """Its text follows the name of the setting, and never holds the password."""


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise ValueError("a whole number")
    return int(text)


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError("a positive number of seconds")


def _flag(text: str) -> bool:
    if text.lower() not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("true or false")
    return text.lower() in ("true", "yes", "1")


def _verification(text: str) -> ssl.VerifyMode:
    """redis-py spells it `required`, and Celery `CERT_REQUIRED`."""
    try:
        return ssl.VerifyMode[f"CERT_{text.upper().removeprefix('CERT_')}"]
    except KeyError:
        raise ValueError("required, optional or none") from None


_OPTIONS: dict[str, Callable[[str], object]] = {
    "db": _count,
    "client_name": str,
    "health_check_interval": _seconds,
    "retry_on_timeout": _flag,
    "socket_connect_timeout": _seconds,
    "socket_keepalive": _flag,
    "socket_timeout": _seconds,
    "ssl_ca_certs": str,
    "ssl_ca_data": str,
    "ssl_ca_path": str,
    "ssl_cert_reqs": _verification,
    "ssl_certfile": str,
    "ssl_check_hostname": _flag,
    "ssl_ciphers": str,
    "ssl_keyfile": str,
    "ssl_password": str,
}


def parse_redis_url(url: str) -> dict[str, Any]:
    """The arguments of a redis-py connection. Those of TLS start with `ssl_`."""
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise RedisUrlError(_BAD_FORM) from None
    if parts.scheme not in ("redis", "rediss"):
        raise RedisUrlError(_FORM)
    options = parse_qsl(parts.query, keep_blank_values=True)
    if parts.fragment or "@" in parts.path or any("@" in name for name, _ in options):
        raise RedisUrlError(_BAD_FORM)
    if database := parts.path.strip("/"):
        options.append(("db", database))
    given: dict[str, Any] = {}
    for name, text in options:
        value = _read_option(name, text)
        if given.setdefault(name, value) != value:
            raise RedisUrlError(f"gives two values for {name}")
    if parts.scheme == "rediss":
        given = _with_tls(given)
    elif any(name.startswith("ssl_") for name in given):
        raise RedisUrlError("has TLS options, so it must start with rediss://")
    return {
        "host": unquote(parts.hostname or "127.0.0.1"),
        "port": port or 6379,
        "username": unquote(parts.username or "") or None,
        "password": unquote(parts.password or "") or None,
        "db": 0,
        **given,
    }


def _read_option(name: str, text: str) -> object:
    if name not in _OPTIONS:
        raise RedisUrlError(f"has the unknown option {name!r}. It takes {', '.join(_OPTIONS)}")
    try:
        return _OPTIONS[name](text)
    except ValueError as wanted:
        raise RedisUrlError(f"must give {name} as {wanted}") from None


def _with_tls(given: dict[str, Any]) -> dict[str, Any]:
    """Verify the server unless told not to, and refuse files that no connection could use."""
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if authority := given.get("ssl_ca_certs"):
            files = "ssl_ca_certs"
            trial.load_verify_locations(authority)
        if certificate := given.get("ssl_certfile"):
            files = "ssl_certfile and ssl_keyfile"
            password = given.get("ssl_password", "")
            trial.load_cert_chain(certificate, given.get("ssl_keyfile"), password)
    except OSError as error:
        raise RedisUrlError(f"has {files} that cannot be read ({error.strerror})") from None
    tls = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True} | given
    if tls["ssl_cert_reqs"] == ssl.CERT_NONE:
        tls["ssl_check_hostname"] = False
    return tls
