"""An answer's JSON: found where it is kept, or else computed and then kept."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from engine.basics import InputError
from service.core.context import Context
from service.core.problems import NotFoundError, ServiceError, as_service_error
from service.fits.store import find_fit
from service.forecasts import ready
from service.forecasts.answers import (
    Options,
    Source,
    answer,
    current_sources,
    reading_day,
    source_by_fit,
    source_by_name,
)
from service.forecasts.schemas import FitForecastQuery, FitRiskQuery, Unserved
from service.series.history import History
from service.series.storage.packs import SERIES_A_QUERY
from service.series.store import IDS_A_QUERY, find_series, load_histories, load_history
from service.series.today import latest_day

# The JSON, or the work that will give it.
Found = bytes | Callable[[], bytes]

_OPTIONS = tuple(FitForecastQuery.model_fields | FitRiskQuery.model_fields)
_KEY_BYTES = 1000  # what an entry of the cache takes beside the answer


def look_up(context: Context, series_id: str, name: str | None, options: Options) -> Found:
    """One query, and nothing that takes long."""
    if kind := ready.default_kind(options):
        kept = ready.kept_answers(context, kind, [series_id], name)
        return kept.get(series_id) or partial(_computed_by_name, context, series_id, name, options)
    return _cached(context, _source(context, series_id, name, options), options)


def look_up_by_fit(context: Context, fit_id: str, options: Options) -> Found:
    with context.database.read() as connection:
        fit = find_fit(connection, fit_id)
        source = source_by_fit(connection, find_series(connection, fit.row.series), fit, options)
    return _cached(context, source, options)


def answer_json(context: Context, series_id: str, name: str | None, options: Options) -> bytes:
    found = look_up(context, series_id, name, options)
    return found if isinstance(found, bytes) else found()


def answers_json(
    context: Context, series_ids: Sequence[str], name: str | None, options: Options
) -> Iterator[bytes]:
    """Each series' answer or, if it has none, its `Unserved`."""
    kind = ready.default_kind(options)
    for first in range(0, len(series_ids), IDS_A_QUERY):
        ids = series_ids[first : first + IDS_A_QUERY]
        found = ready.kept_answers(context, kind, ids, name) if kind else {}
        missing = [series_id for series_id in ids if series_id not in found]
        for start in range(0, len(missing), SERIES_A_QUERY):
            found.update(_together(context, missing[start : start + SERIES_A_QUERY], name, options))
        yield from map(found.pop, ids)


def _together(
    context: Context, ids: Sequence[str], name: str | None, options: Options
) -> Iterator[tuple[str, bytes]]:
    histories: dict[str, History] = {}
    with context.database.read() as connection:
        sources = current_sources(connection, ids, name, options)
        bodies = {key: context.cache.get(_key(each, options)) for key, each in sources.items()}
        wanted = {k: (s.series, s.data_version) for k, s in sources.items() if not bodies[k]}
        with suppress(NotFoundError):  # One was deleted just now, which each finds out for itself.
            loaded = load_histories(connection, list(wanted.values()))
            histories = dict(zip(wanted, loaded, strict=True))
    make = _kept_for_all if ready.default_kind(options) else _kept_here
    for series_id in ids:
        try:
            if series_id in histories:
                body = make(context, sources[series_id], options, histories[series_id])
            else:
                body = bodies.get(series_id) or answer_json(context, series_id, name, options)
        except (ServiceError, InputError) as error:
            problem = as_service_error(error).problem()
            body = Unserved(series=series_id, error=problem).model_dump_json().encode()
        yield series_id, body


def _source(context: Context, series_id: str, name: str | None, options: Options) -> Source:
    with context.database.read() as connection:
        source = current_sources(connection, [series_id], name, options).get(series_id)
        return source or source_by_name(
            connection, find_series(connection, series_id), name, options
        )


def _history(context: Context, source: Source) -> History:
    with context.database.read() as connection:
        return load_history(connection, source.series, source.data_version)


def _computed_by_name(
    context: Context, series_id: str, name: str | None, options: Options
) -> bytes:
    source = _source(context, series_id, name, options)
    return _kept_for_all(context, source, options, _history(context, source))


def _kept_for_all(context: Context, source: Source, options: Options, history: History) -> bytes:
    """A default answer, which goes into the database."""
    forecaster = source.forecaster(history, context.settings)
    row = ready.row_of(context.settings, forecaster, answer(forecaster, options))
    ready.keep_unless_busy(context, [(row, source.series.key, source.fit.number)])
    return row.body


def _cached(context: Context, source: Source, options: Options) -> Found:
    body: bytes | None = context.cache.get(_key(source, options))
    return body or (lambda: _kept_here(context, source, options, _history(context, source)))


def _kept_here(context: Context, source: Source, options: Options, history: History) -> bytes:
    """Any other answer, which goes into this process' cache."""
    day = _today(options)
    forecaster = source.forecaster(history, context.settings, options)
    body = answer(forecaster, options).model_dump_json().encode()
    if day == _today(options):
        context.cache.put(_key(source, options, day), body, len(body) + _KEY_BYTES)
    return body


def _today(options: Options) -> Hashable:
    """What the passing of time changes in an answer."""
    return reading_day(options), latest_day(options.known_at)


def _key(source: Source, options: Options, day: Hashable = None) -> Hashable:
    """All that an answer is made from."""
    given = vars(options)
    asked = repr([(name, given.get(name)) for name in _OPTIONS])
    return source.subject, source.series.updated_at, asked, day or _today(options)
