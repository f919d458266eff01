"""The shapes that all resources share: bodies, names, dates and pages."""

import base64
import binascii
import datetime as dt
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any, Generic, TypeVar
from zoneinfo import available_timezones

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from engine.basics import Documented
from service.core.problems import InvalidInputError

ItemT = TypeVar("ItemT")
_Row = TypeVar("_Row")
_Position = TypeVar("_Position")

_zone_names = cache(available_timezones)


class Request(BaseModel):
    """A request's body or query. Unknown fields are refused, so that a typo cannot be ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Answer(Documented):
    """A response's body."""

    model_config = ConfigDict(allow_inf_nan=False, json_schema_serialization_defaults_required=True)


def _not_all_dots(name: str) -> str:
    if not name.strip("."):
        raise ValueError("must not be all dots")
    return name


def _iso_day(value: Any) -> Any:
    # Pydantic would take a number as seconds since 1970.
    if isinstance(value, dt.date) or re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
        return value
    raise ValueError("write the date as YYYY-MM-DD")


def _rfc_3339(value: Any) -> Any:
    # Pydantic would take a number, such as a year, as seconds since 1970.
    if isinstance(value, dt.datetime):
        return value
    parts = re.fullmatch(r"(\d{4}-\d\d-\d\d[Tt ][\d:.]+)([Zz]|[-+ ]\d\d:?\d\d)", str(value))
    if parts is None:
        raise ValueError("write the instant with its time and zone, as in 2024-03-01T22:30:00Z")
    # An offset's plus sign that was not escaped in the address arrives as a space.
    return parts[1] + parts[2].replace(" ", "+")


def _in_utc(instant: dt.datetime) -> dt.datetime:
    if not 1970 <= instant.year < 9999:
        raise ValueError("the year must lie between 1970 and 9998")
    return instant.astimezone(dt.UTC)


def _known_zone(name: str) -> str:
    if name not in _zone_names():
        raise ValueError("not a time zone; use an IANA name such as America/New_York or UTC")
    return name


def _split_commas(values: Any) -> Any:
    if isinstance(values, list):
        return [part.strip() for value in values for part in str(value).split(",")]
    return values


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold the NUL character")
    return text


# For a list in a query.
COMMAS = BeforeValidator(_split_commas)
NO_REPEATS = AfterValidator(lambda values: list(dict.fromkeys(values)))

NAME_PATTERN = r"^[A-Za-z0-9._^=:-]{1,64}$"
# The id of a series or a portfolio, or the name of a served model or a schedule.
Name = Annotated[str, Field(pattern=NAME_PATTERN), AfterValidator(_not_all_dots)]
# A series' id, in which * matches any text and ? any one character.
Pattern = Annotated[str, Field(pattern=r"^[A-Za-z0-9._^=:*?-]{1,64}$")]
Description = Annotated[str, Field(max_length=2000), AfterValidator(_storable)]
# The id of a job or a result. Any other text is not found.
Id = Annotated[str, Field(pattern=r"^[^\x00]{1,100}$")]
Day = Annotated[dt.date, BeforeValidator(_iso_day)]
KnownAt = Annotated[AwareDatetime, BeforeValidator(_rfc_3339), AfterValidator(_in_utc)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Version = Annotated[int, Field(ge=1, le=2**31 - 1)]
Seed = Annotated[int, Field(ge=0, le=2**32 - 1)]


class StoredResult(Answer):
    """What every fit, test and evaluation records about its making."""

    id: str
    series: str
    data_version: int
    engine_version: str
    created_at: dt.datetime


class Page(Answer, Generic[ItemT]):
    items: list[ItemT]
    next_cursor: str | None
    """Pass it as `cursor` for the next page; null on the last."""


class Paging(Request):
    limit: int = Field(100, ge=1, le=10_000)
    """The most items on a page."""
    cursor: str | None = Field(None, max_length=200)
    """The `next_cursor` of the page before."""

    def position(self, parse: Callable[[str], _Position]) -> _Position | None:
        """Where the page before ended."""
        if self.cursor is None:
            return None
        try:
            text = base64.urlsafe_b64decode(self.cursor + "==").decode("ascii")
            if not text or not text.isprintable():
                raise ValueError(text)
            return parse(text)
        except (ValueError, binascii.Error):
            message = "The cursor is not one that this list gave. Pass next_cursor unchanged."
            raise InvalidInputError.of_field("cursor", message) from None

    def cut(
        self, rows: Sequence[_Row], position: Callable[[_Row], object]
    ) -> tuple[Sequence[_Row], str | None]:
        """A page and its cursor, from rows that were fetched with `limit + 1`."""
        if len(rows) <= self.limit:
            return rows, None
        last = str(position(rows[self.limit - 1]))
        return rows[: self.limit], base64.urlsafe_b64encode(last.encode()).decode().rstrip("=")


def row_number(text: str) -> int:
    """Parse a cursor that holds a row's number."""
    number = int(text)
    if not 0 <= number < 2**63:
        raise ValueError(text)
    return number
