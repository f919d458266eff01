"""When a cron expression is due, by the wall clock of its time zone.

A fixed time that a daylight-saving change skips is due when the clock jumps, and one that occurs
twice is due once.
"""

import datetime as dt
from zoneinfo import ZoneInfo

from cronsim import CronSim


def next_due(cron: str, timezone: str, after: dt.datetime) -> dt.datetime | None:
    """The first due time later than `after`, in UTC; None if there is none."""
    times = CronSim(cron, after.astimezone(ZoneInfo(timezone)))
    # Within a repeated hour, the wall clock can be ahead while the instant is behind.
    instants = (time.astimezone(dt.UTC) for time in times)
    return next((instant for instant in instants if instant > after), None)


def last_due(cron: str, timezone: str, first: dt.datetime, until: dt.datetime) -> dt.datetime:
    """The latest due time from `first`, itself a due time, through `until`."""
    due = first
    while (following := next_due(cron, timezone, due)) is not None and following <= until:
        due = following
    return due
