"""Reads a table of events: one series, date and kind a row."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from engine.basics import Dates
from service.core.fields import EVENT_KIND_PATTERN
from service.core.settings import Settings
from service.intake.batch import Reading, Report
from service.intake.cells.stamps import SERIAL, UNIX_TIME, read_stamps
from service.intake.columns.finding import by_header, date_column, labels, named
from service.intake.columns.series_ids import read_series, series_column
from service.intake.faults import Faults, refusal
from service.intake.formats.reading import read_table
from service.intake.options import EventOptions
from service.intake.rows import check_cell_counts, report_undated
from service.intake.table import Column, Table, distinct, matches

_KIND_HEADERS = ("kind", "event", "event type", "type")


@dataclass(frozen=True)
class EventTable:
    series: dict[str, dict[str, Dates]]
    """Each series' dates by kind."""
    report: Report


def read_events(
    body: bytes,
    content_type: str | None,
    options: EventOptions,
    settings: Settings,
    existing: Callable[[Iterable[str]], Collection[str]],
) -> EventTable:
    """`existing` says which of some ids are stored series; a row of any other is invalid."""
    table = read_table(body, content_type, options, settings)
    dates, kinds = date_column(table, options.date_column), _kind_column(table, options)
    ids = series_column(table, options.series_column, dates, advice="")
    faults, stamps = Faults(table), read_stamps(dates, options.date_order, are_events=True)
    dated = stamps.valid & (not table.is_json or stamps.form not in (SERIAL, UNIX_TIME))
    kept = np.logical_or.reduce([matches(c.text(), ".") for c in (ids, dates, kinds)])
    kept |= table.is_json
    check_cell_counts(table, dated, kept, faults)
    report_undated(kept & ~dated, dates, faults)
    labelled, kind_places = distinct(kinds.text())
    is_kind = matches(labelled, EVENT_KIND_PATTERN)[kind_places]
    faults.add(kept & ~is_kind, kinds, "is no kind of event; give a label of 1 to 64 characters")
    names, places = read_series(ids, kept, faults)
    known = existing({names[place] for place in np.unique(places[kept & ~faults.invalid])})
    unknown = np.array([name not in known for name in names], np.bool_)[places]
    faults.add(kept & unknown & ~faults.invalid, ids, "is no stored series; upload its days first")
    faults.settle(options.on_invalid, kept)

    rows = np.flatnonzero(kept & ~faults.invalid)
    rows = rows[np.lexsort((kind_places[rows], places[rows]))]
    edges = np.flatnonzero(np.diff(places[rows]) | np.diff(kind_places[rows])) + 1
    found: dict[str, dict[str, Dates]] = {}
    for group in np.split(rows, edges):
        own = found.setdefault(names[places[group[0]]], {})
        own[labelled[kind_places[group[0]]].as_py()] = stamps.days[group].astype("datetime64[D]")
    columns = {"series": ids, "date": dates, "kind": kinds}
    read_as = {name: Reading(column=column.label) for name, column in columns.items()}
    return EventTable(found, faults.report(read_as))


def _kind_column(table: Table, options: EventOptions) -> Column:
    if options.kind_column:
        return named(table, options.kind_column, "kind_column")
    for header in _KIND_HEADERS:
        if by_header(table, header):
            return named(table, header, "kind_column")
    raise refusal(
        "No column gives the kind of each event, such as earnings. Head it kind, or name it with "
        f"kind_column. The columns are: {labels(table.columns)}.",
        field="kind_column",
    )
