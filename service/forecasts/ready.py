"""Default answers, kept as JSON, so that a read is one query whatever the model or the history.

That query also reads the series and its served fit. A kept answer is used only if it was made from
exactly those, so no read is older than a finished upload or fit, and nothing needs invalidating.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from typing import Any, Literal

import sqlalchemy as sa

import engine
from service.core.context import Context
from service.core.database import OUTAGES, now, upsert
from service.core.settings import Settings
from service.fits.tables import served
from service.forecasts.answers import Options, answer, source_by_name
from service.forecasts.forecaster import Forecaster
from service.forecasts.schemas import Forecast, ForecastOptions, NextDay, Risk, RiskOptions
from service.forecasts.tables import ready_answers
from service.series.store import AnswerSettings, find_series
from service.series.tables import series

_Kind = Literal["forecast", "risk"]
DEFAULTS: Mapping[_Kind, Options] = {"forecast": ForecastOptions(), "risk": RiskOptions()}

_VERSIONS = (version("volcast"), engine.__version__)
_name = sa.func.coalesce(sa.bindparam("name", type_=sa.Text), series.c.default_model)
_KEPT = sa.select(
    series.c.id,
    ready_answers.c.body,
    ready_answers.c.made_from,
    ready_answers.c.expires,
    served.c.fit_number,
    series.c.data_version,
    *(series.c[name] for name in AnswerSettings._fields),
).select_from(
    series.join(served, (served.c.series_key == series.c.key) & (served.c.name == _name)).join(
        ready_answers,
        (ready_answers.c.series_key == series.c.key)
        & (ready_answers.c.name == served.c.name)
        & (ready_answers.c.kind == sa.bindparam("kind")),
    )
)
_KEPT_FOR_ONE = _KEPT.where(series.c.id == sa.bindparam("id"))
_KEPT_FOR_MANY = _KEPT.where(series.c.id.in_(sa.bindparam("ids", expanding=True)))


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


def answer_and_keep(context: Context, kind: _Kind, series_id: str, name: str | None) -> bytes:
    with context.database.read() as connection:
        source = source_by_name(
            connection, find_series(connection, series_id), name, DEFAULTS[kind]
        )
    forecaster = source.forecaster(context.settings)
    result = answer(forecaster, DEFAULTS[kind])
    # The series may have been deleted meanwhile; the answer is still true to the request.
    with (
        suppress(sa.exc.IntegrityError, *OUTAGES),
        context.database.write_unless_busy() as connection,
    ):
        keep(connection, context.settings, source.series.key, source.fit.number, forecaster, result)
    return result.model_dump_json().encode()


def keep(
    connection: sa.Connection,
    settings: Settings,
    series_key: int,
    fit_number: int,
    forecaster: Forecaster,
    result: Forecast | Risk,
) -> None:
    subject = forecaster.subject
    is_stale = any(notice.code == "stale_data" for notice in result.notices)
    key = {
        "series_key": series_key,
        "name": subject.model,
        "kind": "risk" if isinstance(result, Risk) else "forecast",
    }
    values = {
        "made_from": _made_from(settings, fit_number, subject.data_version, *subject.settings),
        "expires": min(
            dt.date.max if is_stale else forecaster.stale_from(), forecaster.next_day_comes()
        ),
        "body": result.model_dump_json().encode(),
    }
    insert = upsert(connection, ready_answers)
    replacing = {name: insert.excluded[name] for name in values}
    connection.execute(
        insert.on_conflict_do_update(index_elements=list(key), set_=replacing), key | values
    )


def _made_from(settings: Settings, *inputs: Any) -> str:
    return repr((_VERSIONS, settings.stale_data_days, settings.stale_fit_days, *inputs))
