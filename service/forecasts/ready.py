"""Default answers, kept as JSON, so that a read is one query whatever the model or the history.

That query also reads the series and its served fit. A kept answer is used only if it was made from
exactly those, so no read is older than a finished upload or fit, and nothing needs invalidating.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

import engine
from service.core.context import Context
from service.core.database import OUTAGES, now
from service.core.settings import Settings
from service.fits.tables import served
from service.forecasts.answers import Options
from service.forecasts.forecaster import Forecaster
from service.forecasts.schemas import Forecast, ForecastOptions, NextDay, Risk, RiskOptions
from service.forecasts.tables import ready_answers
from service.series.store import AnswerSettings
from service.series.tables import series

_Kind = Literal["forecast", "risk", "book"]
DEFAULTS: Mapping[_Kind, Options] = {"forecast": ForecastOptions(), "risk": RiskOptions()}

_VERSIONS = (version("volcast"), engine.__version__)
ASKED_NAME = sa.func.coalesce(sa.bindparam("name", type_=sa.Text), series.c.default_model)
_KEPT = sa.select(
    series.c.id,
    ready_answers.c.body,
    ready_answers.c.made_from,
    ready_answers.c.expires,
    served.c.fit_number,
    series.c.data_version,
    *(series.c[name] for name in AnswerSettings._fields),
).select_from(
    series.join(served, (served.c.series_key == series.c.key) & (served.c.name == ASKED_NAME)).join(
        ready_answers,
        (ready_answers.c.series_key == series.c.key)
        & (ready_answers.c.name == served.c.name)
        & (ready_answers.c.kind == sa.bindparam("kind")),
    )
)
_KEPT_FOR_ONE = _KEPT.where(series.c.id == sa.bindparam("id"))
_KEPT_FOR_MANY = _KEPT.where(series.c.id.in_(sa.bindparam("ids", expanding=True)))
# As text, which both databases understand: building an upsert takes longer than running it.
_KEEP = sa.text(
    "INSERT INTO ready_answers (series_key, name, kind, made_from, expires, body)"
    " VALUES (:series_key, :name, :kind, :made_from, :expires, :body)"
    " ON CONFLICT (series_key, name, kind) DO UPDATE"
    " SET made_from = excluded.made_from, expires = excluded.expires, body = excluded.body"
).bindparams(sa.bindparam("expires", type_=sa.Date))


def default_kind(options: Options) -> _Kind | None:
    """The kind of kept answer that these options ask for, if any."""
    if isinstance(options, NextDay) and options.next_return is not None:
        return None
    kind: _Kind = "risk" if isinstance(options, RiskOptions) else "forecast"
    usual = vars(DEFAULTS[kind]).items()
    return kind if all(getattr(options, name) == value for name, value in usual) else None


def kept_answers(
    context: Context, kind: _Kind, series_ids: Sequence[str], name: str | None
) -> dict[str, bytes]:
    """The JSON of those series' answers that are kept and still true."""
    if len(series_ids) == 1:
        query, which = _KEPT_FOR_ONE, dict[str, object](id=series_ids[0])
    else:
        query, which = _KEPT_FOR_MANY, {"ids": series_ids}
    with context.database.read() as connection:
        rows = connection.execute(query, {"kind": kind, "name": name, **which}).all()
    settings, today = context.settings, now().date()
    return {
        series_id: body
        for series_id, body, made_from, expires, *inputs in rows
        if today < expires and made_from == _made_from(settings, *inputs)
    }


class Row(NamedTuple):
    """A default answer, ready to be kept once its fit has a number."""

    name: str
    kind: _Kind
    settings: Settings
    inputs: tuple[Any, ...]
    expires: dt.date
    body: bytes


def row_of(settings: Settings, forecaster: Forecaster, result: Forecast | Risk) -> Row:
    subject = forecaster.subject
    is_stale = any(notice.code == "stale_data" for notice in result.notices)
    return Row(
        subject.model,
        "risk" if isinstance(result, Risk) else "forecast",
        settings,
        (subject.data_version, *subject.settings),
        min(dt.date.max if is_stale else forecaster.stale_from, forecaster.next_day_comes()),
        result.model_dump_json().encode(),
    )


def keep_unless_busy(context: Context, rows: Sequence[tuple[Row, int, int]]) -> None:
    # A series may have been deleted meanwhile; the answers are still true to the request.
    with (
        suppress(sa.exc.IntegrityError, *OUTAGES),
        context.database.write_unless_busy() as connection,
    ):
        keep(connection, rows)


def keep(connection: sa.Connection, rows: Sequence[tuple[Row, int, int]]) -> None:
    """Each row with its series' key and its fit's number."""
    # Rows stay locked until the last is written, so all writers take them in one order.
    rows = sorted(rows, key=lambda each: (each[1], each[0].name, each[0].kind))
    values = [
        {
            "series_key": series_key,
            "name": row.name,
            "kind": row.kind,
            "made_from": _made_from(row.settings, fit_number, *row.inputs),
            "expires": row.expires,
            "body": row.body,
        }
        for row, series_key, fit_number in rows
    ]
    connection.execute(_KEEP, values)


def _made_from(settings: Settings, *inputs: Any) -> str:
    return repr((_VERSIONS, settings.stale_data_days, settings.stale_fit_days, *inputs))
