"""One JSON object a line on standard error, from the service and from its libraries."""

import json
import logging
import re
import sys
import threading
from typing import Any

import structlog
from structlog.typing import Processor

# An API key, wherever a caller misplaced it, and the password in a URL.
_SECRETS = re.compile(r"""volcast_[\w-]{43}|(://[^\s:/@"\\]*:)[^\s/@"\\]+(?=@)""", re.ASCII)


def configure_logging(*, quiet_in_terminal: bool = False) -> None:
    """In a terminal, a line for each request would push what a person must read off the screen."""
    quiet = quiet_in_terminal and sys.stderr.isatty()
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    renderer = structlog.processors.JSONRenderer(_without_secrets)
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared)
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    structlog.configure(
        processors=[*shared, renderer],
        logger_factory=structlog.WriteLoggerFactory(handler.stream),
        wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING if quiet else 0),
        cache_logger_on_first_use=True,
    )
    sys.excepthook = lambda kind, error, traceback: _log_crash(error)
    threading.excepthook = lambda crash: _log_crash(crash.exc_value)


def _without_secrets(entry: Any, **options: Any) -> str:
    return _SECRETS.sub(r"\1[hidden]", json.dumps(entry, **options))


def _log_crash(error: BaseException | None) -> None:
    structlog.get_logger().critical("crashed", exc_info=error)
