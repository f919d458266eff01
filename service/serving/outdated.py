"""Whether a served fit has seen all that a refit would."""

import datetime as dt
from typing import Any

import sqlalchemy as sa

from service.series.today import latest_day


def is_outdated(
    fit: sa.Row[*tuple[Any, ...]], data_version: int, last_date: dt.date | None
) -> bool:
    """`fit` is a row of `fits`; the version and the last date are its series'."""
    today = latest_day()
    # Version 0.1.0 fitted days that had not come.
    if fit.data_version < data_version or fit.last_day > today:
        return True
    if last_date is None or last_date <= fit.last_day:
        return False
    is_promoted_study = fit.request["end"] is not None
    days_may_have_come = latest_day(fit.created_at) < min(last_date, today)
    return is_promoted_study or days_may_have_come
