"""What the routes of events take and give."""

from typing import Annotated

from pydantic import Field, StringConstraints

from engine.notices import Noticed
from service.core.fields import EVENT_KIND_PATTERN, MAX_EVENTS
from service.core.problems import Fault
from service.core.schemas import Answer, Day, KnownAt, Request
from service.core.spreadsheet import Downloadable
from service.intake.batch import Reading

_Kind = Annotated[str, StringConstraints(strip_whitespace=True, pattern=EVENT_KIND_PATTERN)]


class Event(Request):
    date: Day
    """It may lie in the future. On a day without trading, it counts on the next trading day."""
    kind: _Kind
    """A label of your choice, such as `earnings`. Each kind's effect is learnt by itself."""


class EventList(Request):
    events: list[Event] = Field(max_length=MAX_EVENTS)


class EventQuery(Downloadable):
    known_at: KnownAt | None = None
    """The list as it was at this instant."""


class Events(Answer):
    series: str
    data_version: int
    """Any change of the list makes a new one."""
    events: list[Event]
    """By date, then kind."""


class AddedEvents(Answer):
    series: str
    data_version: int
    inserted: int
    """The events that the series did not have yet."""


class EventUploadResult(Noticed, Answer):
    items: list[AddedEvents]
    skipped: int
    """The rows that `on_invalid=skip` left out."""
    skipped_rows: list[Fault]
    read_as: dict[str, Reading]
