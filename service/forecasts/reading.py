"""Answers as JSON: found where they are kept, or else computed and then kept.

Default answers are kept in the database, and any others in this process' cache.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from service.core.context import Context
from service.core.database import OUTAGES
from service.core.problems import ServiceError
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
from service.forecasts.many import lots
from service.forecasts.schemas import FitForecastQuery, FitRiskQuery
from service.series.history import History
from service.series.storage.packs import SERIES_A_QUERY, history_in
from service.series.store import find_series, load_history
from service.series.today import latest_day

# An answer's JSON, or why there is none.
Outcome = bytes | Exception

_OPTIONS = tuple(FitForecastQuery.model_fields | FitRiskQuery.model_fields)
_KEY_BYTES = 1000  # what an entry of the cache takes beside the answer


@dataclass
class Question:
    """What is asked of each of some series or, `of_fits`, of some fits."""

    context: Context
    options: Options
    name: str | None = None
    of_fits: bool = False

    def __post_init__(self) -> None:
        self.kind = None if self.of_fits else ready.default_kind(self.options)

    @cached_property
    def key(self) -> Hashable:
        given = vars(self.options)
        return self.name, self.of_fits, repr([given.get(name) for name in _OPTIONS])

    def may_be_kept(self, subject: str) -> bool:
        """It takes no query."""
        return bool(self.kind or self.context.cache.get((subject, self.key)))

    def kept(self, ids: Sequence[str]) -> dict[str, bytes]:
        """Those that are kept and still true. It computes nothing."""
        if self.kind:
            return ready.kept_answers(self.context, self.kind, ids, self.name)
        bodies = {}
        for lot in lots(list(filter(self.may_be_kept, ids)), SERIES_A_QUERY):
            current = self._current(lot, packs=False)
            for subject in lot:
                made_from, body = self.context.cache.get((subject, self.key)) or (None, b"")
                with suppress(ServiceError):  # `computed` will tell it.
                    if made_from == self._made_from(current.get(subject) or self._source(subject)):
                        bodies[subject] = body
        return bodies

    def computed(self, ids: Sequence[str]) -> dict[str, Outcome]:
        """One's failure costs no other its answer."""
        outcomes: dict[str, Outcome] = {}
        rows: list[tuple[ready.Row, int, int]] = []
        current = self._current(ids, packs=True)
        for subject in ids:
            try:
                source = current.get(subject) or self._source(subject)
                history = (
                    history_in(source.fit.row) if subject in current else self._history(source)
                )
                outcomes[subject] = self._make(subject, source, history, rows)
            except OUTAGES:
                raise
            except Exception as error:
                outcomes[subject] = error
        if rows:
            ready.keep_unless_busy(self.context, rows)
        return outcomes

    def _make(
        self, subject: str, source: Source, history: History, rows: list[tuple[ready.Row, int, int]]
    ) -> bytes:
        settings, made_from = self.context.settings, self._made_from(source)
        forecaster = source.forecaster(history, settings, self.options)
        result = answer(forecaster, self.options)
        if self.kind:
            row = ready.row_of(settings, forecaster, result)
            rows.append((row, source.series.key, source.fit.number))
            return row.body
        body = result.model_dump_json().encode()
        self.context.cache.put((subject, self.key), (made_from, body), len(body) + _KEY_BYTES)
        return body

    def _made_from(self, source: Source) -> Hashable:
        today = reading_day(self.options), latest_day(self.options.known_at)
        return source.subject, source.series.updated_at, today

    def _current(self, ids: Sequence[str], packs: bool) -> dict[str, Source]:
        if self.of_fits:
            return {}
        with self.context.database.read() as connection:
            return current_sources(connection, ids, self.name, self.options, packs)

    def _source(self, subject: str) -> Source:
        with self.context.database.read() as connection:
            if not self.of_fits:
                series = find_series(connection, subject)
                return source_by_name(connection, series, self.name, self.options)
            fit = find_fit(connection, subject)
            series = find_series(connection, fit.row.series)
            return source_by_fit(connection, series, fit, self.options)

    def _history(self, source: Source) -> History:
        with self.context.database.read() as connection:
            return load_history(connection, source.series, source.data_version)


def body_of(outcome: Outcome) -> bytes:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
