"""A day that has not come yet is stored as it was sent, and used by nothing until it comes."""

import datetime as dt
from collections.abc import Iterator

from engine.basics import Dates
from engine.notices import Notice, caution
from engine.sample import Sample
from service.core.database import now
from service.series.history import History

_EARLIEST_ZONE = dt.timedelta(hours=14)


def latest_day(at: dt.datetime | None = None) -> dt.date:
    """The last day that has begun in any time zone: now, or at an earlier instant."""
    return (min(at or now(), now()).astimezone(dt.UTC) + _EARLIEST_ZONE).date()


def days_so_far(history: History, calendar: str | None = None) -> Sample:
    """What models may see of a history now."""
    return history.sample(calendar).between(None, latest_day())


def future_notices(future: Dates) -> Iterator[Notice]:
    if len(future):
        more = f" and {len(future) - 1} more" if len(future) > 1 else ""
        yield caution(
            "future_days",
            f"The series has days in the future: {future[0]}{more}. Nothing uses a day before it"
            " has come. If the dates are wrong, withdraw them and send the right ones.",
        )
