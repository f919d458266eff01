"""Doubts about a number, in a form that a program can act on.

A code never changes once it is released. docs/notices.md lists them all.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

from pydantic import BaseModel, computed_field, model_validator

from engine.basics import Frozen

Severity = Literal["note", "caution", "unreliable"]


class Notice(Frozen):
    """A doubt about an answer. Act on the code and the severity; the message is for people."""

    code: str
    severity: Severity
    """`note`: the number stands. `caution`: it may be off. `unreliable`: do not use it."""
    message: str

    def reworded(self, message: str) -> "Notice":
        return self.model_copy(update={"message": message})


def note(code: str, message: str) -> Notice:
    return Notice(code=code, severity="note", message=message)


def caution(code: str, message: str) -> Notice:
    return Notice(code=code, severity="caution", message=message)


def unreliable(code: str, message: str) -> Notice:
    return Notice(code=code, severity="unreliable", message=message)


def worst(severities: Iterable[Severity]) -> Severity | None:
    return max(severities, key=get_args(Severity).index, default=None)


class Noticed(BaseModel):
    """The base of every result that has notices. Its `warnings` are derived from them."""

    notices: list[Notice]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def warnings(self) -> list[str]:
        """The messages of `notices`, in the same order."""
        return [notice.message for notice in self.notices]

    @model_validator(mode="before")
    @classmethod
    def _from_stored(cls, fields: Any) -> Any:
        """Version 0.1.0 stored the messages alone."""
        if not isinstance(fields, Mapping) or "warnings" not in fields:
            return fields
        uncoded = [caution("uncoded", message) for message in fields["warnings"]]
        return {"notices": uncoded} | {k: v for k, v in fields.items() if k != "warnings"}
