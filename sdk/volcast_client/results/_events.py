"""The days that are known in advance to be volatile."""

import datetime as dt
from dataclasses import dataclass
from typing import ClassVar

from volcast_client.results._jobs import Fault
from volcast_client.results._notices import Notice
from volcast_client.results._series import Reading
from volcast_client.results._table import Table


@dataclass(frozen=True)
class Event:
    date: dt.date
    kind: str


@dataclass(frozen=True)
class Events:
    _spread: ClassVar[str] = "events"

    series: str
    data_version: int
    events: Table[Event]


@dataclass(frozen=True)
class AddedEvents:
    series: str
    data_version: int
    inserted: int


class EventUploadResult(Table[AddedEvents]):
    """A result for each series, and what holds for the whole upload."""

    skipped: int
    skipped_rows: Table[Fault]
    read_as: dict[str, Reading]
    warnings: list[str]
    notices: list[Notice]
