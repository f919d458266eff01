"""Doubts about an answer."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["note", "caution", "unreliable"]


@dataclass(frozen=True)
class Notice:
    """Act on the stable `code` and on the `severity`: `unreliable` figures must not be used."""

    code: str
    severity: Severity
    message: str
