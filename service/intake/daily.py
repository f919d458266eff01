"""Reads the daily rows of one series, or of many."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from engine.basics import Floats, Ints
from service.core.fields import DAYS_PER_YEAR
from service.core.problems import Fault, InvalidInputError
from service.core.settings import Settings
from service.intake.batch import Batch, Batches, Reading, Report
from service.intake.cells.crsp import without_codes
from service.intake.cells.numbers import read_numbers
from service.intake.columns.fields import value_columns
from service.intake.columns.finding import check_own_dates, date_column, roles
from service.intake.columns.series_ids import (
    check_one_series,
    read_series,
    separating_column,
    series_column,
)
from service.intake.columns.tickers import ticker_columns
from service.intake.faults import Faults, refusal
from service.intake.formats.reading import read_table
from service.intake.options import DailyOptions, ManyOptions
from service.intake.repeats import group_keys
from service.intake.rows import data_rows
from service.intake.table import Column, Table
from service.intake.values import Days, Values, read_dates
from service.intake.wide import read_wide

_TO_MANY = "Send a table of many series to POST /v1/observations"


def read_daily(
    body: bytes,
    content_type: str | None,
    options: DailyOptions,
    settings: Settings,
    days_per_year: float = DAYS_PER_YEAR,
) -> Batch:
    """One series' rows. `days_per_year` turns an annualized volatility into a daily one."""
    return one_series(read_table(body, content_type, options, settings), options, days_per_year)


def read_many(
    body: bytes,
    content_type: str | None,
    options: ManyOptions,
    settings: Settings,
    days_per_year: Mapping[str, float] | None = None,
) -> Batches:
    """A long or wide table's rows by series. `days_per_year` holds those that do not have 252."""
    table = read_table(body, content_type, options, settings)
    return many_series(table, options, days_per_year or {})


def read_one_or_many(body: bytes, options: ManyOptions, settings: Settings) -> Batch | Batches:
    """One series, unless the options or the table say that it holds several."""
    table = read_table(body, None, options, settings)
    if not options.wide and not options.series_column:
        try:
            return one_series(table, options)
        except InvalidInputError as error:
            if not _holds_several(table, options, error):
                raise
    return many_series(table, options, {})


def _holds_several(table: Table, options: ManyOptions, as_one: InvalidInputError) -> bool:
    headed = {column.label for column in table.columns if "series" in roles(column)}
    if any(fault.field == "series_column" and fault.column in headed for fault in as_one.errors):
        return True
    return len(ticker_columns(table, date_column(table, options.date_column), options) or ()) > 1


@np.errstate(all="ignore")  # Invalid cells are reported, not warned of.
def one_series(table: Table, options: DailyOptions, days_per_year: float = DAYS_PER_YEAR) -> Batch:
    dates = date_column(table, options.date_column)
    rows = _Rows(table, dates, None, options)
    dated = rows.kept & rows.stamps.valid
    check_one_series(table, dates, rows.stamps.days, dated, f"{_TO_MANY}.", "series_column")
    days = rows.days(np.zeros(len(table.rows), dtype=np.int64), days_per_year)
    batch, report = rows.values.batch(days, slice(None), None), rows.values.report()
    return replace(batch, report=replace(report, notices=[*report.notices, *batch.report.notices]))


@np.errstate(all="ignore")
def many_series(table: Table, options: ManyOptions, days_per_year: Mapping[str, float]) -> Batches:
    dates = date_column(table, options.date_column)
    if tickers := ticker_columns(table, dates, options):
        return read_wide(table, dates, tickers, options, days_per_year)
    ids = series_column(table, options.series_column, dates)
    rows = _Rows(table, dates, ids, options)
    names, places = read_series(ids, rows.kept, rows.faults)
    years = np.array([days_per_year.get(name, DAYS_PER_YEAR) for name in names], float)
    days = rows.days(places, years[places])
    report = rows.values.report()
    skipped = np.bincount(places[rows.faults.invalid], minlength=len(names))
    listed: dict[int, list[Fault]] = {}
    for fault in report.skipped_rows:
        listed.setdefault(places[np.searchsorted(table.rows, fault.row or 0)], []).append(fault)
    batches = {}
    starts = np.flatnonzero(np.diff(days.series, prepend=-1)).tolist()
    for start, end in pairwise([*starts, len(days.series)]):
        place = days.series[start]
        batch = rows.values.batch(days, slice(start, end), names[place])
        own = Report(
            report.read_as, batch.report.notices, int(skipped[place]), listed.get(place, [])
        )
        batches[names[place]] = replace(batch, report=own)
    return Batches(batches, report)


class _Rows:
    """A table in which each row is one day of one series."""

    def __init__(self, table: Table, dates: Column, ids: Column | None, options: DailyOptions):
        self._table, self._options, self._has_ids = table, options, ids is not None
        self._keys = [dates, ids] if ids else [dates]
        self.faults = Faults(table)
        self.stamps = read_dates(table, dates, options, self.faults)
        chosen = value_columns(table, options, self._keys)
        self.faults.notices += chosen.notices
        self.values = Values(table, dates, self.stamps, chosen, options, self.faults)
        columns = self.values.columns
        if table.is_json:  # This column holds nothing but the nulls that clear all covariates.
            columns |= {c.label: c for c in table.columns if c.label == "covariates"}
        check_own_dates(table, dates, columns.values())
        self._numbers = {}
        for column in dict.fromkeys(columns.values()):
            cells = without_codes(column, table, options.return_kind, self.faults)
            self._numbers[column] = read_numbers(cells, table, options.decimal)
        self.kept = data_rows(table, dates, self.stamps, self._numbers, self.faults)
        if ids:
            self.values.read_as["series"] = Reading(column=ids.label)

    def days(self, series: Ints, days_per_year: Floats | float) -> Days:
        days = self.values.days(self._numbers, self.kept, series, days_per_year)
        self.faults.settle(self._options.on_invalid, self.kept, self._explain_repeats(series))
        return days

    def _explain_repeats(self, series: Ints) -> str:
        """Name the column that tells repeated dates apart. If they are many, refuse the table."""
        repeated, taken = self.values.conflicts, [*self._keys, *self._numbers]
        if not repeated.any():
            return ""
        found = separating_column(
            self._table, group_keys(series, self.stamps.days), repeated, taken
        )
        if found is None:
            return ""
        column, names = found
        cure = "Pass" if self._has_ids else f"{_TO_MANY}, with"
        advice = (
            f"Column {column.label} tells the rows of a duplicate date apart, so it holds several "
            f"series: {names}. {cure} series_column={column.label}."
        )
        # Skipping would leave the days that only one of them has, as one series.
        if 10 * repeated.sum() > self.kept.sum():
            raise refusal(advice, column=column, field="series_column")
        return advice
