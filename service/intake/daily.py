"""Reads the daily rows of one series, or of many."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.notices import caution, note
from service.core.fields import COVARIATE, DAYS_PER_YEAR, PRICES, VARIANCES
from service.core.problems import Fault
from service.core.settings import Settings
from service.intake.batch import Batch, Batches, Reading, Report
from service.intake.cells import units
from service.intake.cells.numbers import read_numbers
from service.intake.cells.stamps import SERIAL, UNIX_TIME, Stamps, read_stamps
from service.intake.columns import (
    ValueColumns,
    by_alias,
    check_own_dates,
    date_column,
    value_columns,
)
from service.intake.faults import Faults, refusal
from service.intake.formats.reading import read_table
from service.intake.options import DailyOptions, ManyOptions
from service.intake.repeats import Repeats
from service.intake.rows import data_rows
from service.intake.scale import check_scale
from service.intake.series_ids import check_one_series, read_series, series_column
from service.intake.table import Column, Table

_CUT = len(COVARIATE)


def read_daily(
    body: bytes,
    content_type: str | None,
    options: DailyOptions,
    settings: Settings,
    days_per_year: float = DAYS_PER_YEAR,
) -> Batch:
    """One series' rows. `days_per_year` turns an annualized volatility into a daily one."""
    table = read_table(body, content_type, options, settings)
    with np.errstate(all="ignore"):  # Invalid cells are reported, not warned of.
        dates = date_column(table, options.date_column)
        upload = _Upload(table, dates, None, options)
        cure = "Send a table of many series to POST /v1/observations."
        check_one_series(table, dates, upload.stamps.days, upload.kept & upload.stamps.valid, cure)
        days = upload.days(np.zeros(len(table.rows), dtype=np.int64), days_per_year)
        batch = upload.batch(days, slice(None), None)
    report = upload.report()
    return replace(batch, report=replace(report, notices=[*report.notices, *batch.report.notices]))


def read_many(
    body: bytes,
    content_type: str | None,
    options: ManyOptions,
    settings: Settings,
    days_per_year: Mapping[str, float] | None = None,
) -> Batches:
    """A long table's rows by series. `days_per_year` holds the series for which it is not 252."""
    table = read_table(body, content_type, options, settings)
    with np.errstate(all="ignore"):
        dates = date_column(table, options.date_column)
        ids = series_column(table, options.series_column, dates)
        upload = _Upload(table, dates, ids, options)
        names, places = read_series(ids, upload.kept, upload.faults)
        years = np.array([(days_per_year or {}).get(name, DAYS_PER_YEAR) for name in names], float)
        days = upload.days(places, years[places])
        report = upload.report()
        skipped = np.bincount(places[upload.faults.invalid], minlength=len(names))
        listed: dict[int, list[Fault]] = {}
        for fault in report.skipped_rows:
            listed.setdefault(places[np.searchsorted(table.rows, fault.row or 0)], []).append(fault)
        batches = {}
        starts = np.flatnonzero(np.diff(days.series, prepend=-1)).tolist()
        for start, end in pairwise([*starts, len(days.series)]):
            place = days.series[start]
            batch = upload.batch(days, slice(start, end), names[place])
            own = Report(
                report.read_as, batch.report.notices, int(skipped[place]), listed.get(place, [])
            )
            batches[names[place]] = replace(batch, report=own)
    return Batches(batches, report)


@dataclass(frozen=True)
class _Days:
    """The valid rows, one for each series and date, sorted by both."""

    series: Ints
    dates: Ints
    rows: Ints
    values: dict[str, Floats]
    """By field, or by `covariates.NAME`."""
    cleared: dict[str, Flags]


class _Upload:
    """A table whose columns are chosen and read, on its way to batches."""

    def __init__(self, table: Table, dates: Column, ids: Column | None, options: DailyOptions):
        self._table, self._dates, self._options = table, dates, options
        self.faults = Faults(table)
        self.stamps = _read_dates(table, dates, options, self.faults)
        chosen = value_columns(table, options, [dates, ids] if ids else [dates])
        self.faults.notices += chosen.notices
        self._columns = _by_name(table, chosen)
        check_own_dates(table, dates, self._columns.values())
        self._labels = {name: column.label for name, column in chosen.fields.items()}
        self._numbers = {c: read_numbers(c, table, options.decimal) for c in self._columns.values()}
        self.kept = data_rows(table, dates, self.stamps, self._numbers, self.faults)
        self._read_as = {"date": Reading(column=dates.label, unit=self.stamps.form)}
        if ids:
            self._read_as["series"] = Reading(column=ids.label)

    def days(self, series: Ints, days_per_year: Floats | float) -> _Days:
        values = {name: self._convert(name, days_per_year) for name in self._columns}
        self._check_ranges(values)
        cleared = {n: c.cleared for n, c in self._columns.items() if c.cleared is not None}
        repeats = Repeats(series, self.stamps.days, self.kept & ~self.faults.invalid)
        self._check_not_intraday(repeats)
        for name, column in self._columns.items():
            repeats.report_conflicts(
                values[name], cleared.get(name), column, self._table.rows, self.faults
            )
        self.faults.settle(self._options.on_invalid, self.kept)
        repeats = repeats.without(self.faults.invalid)
        values.pop("covariates", None)
        return _Days(
            series[repeats.firsts],
            self.stamps.days[repeats.firsts],
            self._table.rows[repeats.firsts],
            {name: repeats.merged(np.fmax, column) for name, column in values.items()},
            {name: repeats.merged(np.logical_or, nulls) for name, nulls in cleared.items()},
        )

    def batch(self, days: _Days, part: slice, series: str | None) -> Batch:
        """One series' share of the days, with only its own warnings in the report."""
        cleared = {name: nulls[part] for name, nulls in days.cleared.items() if nulls[part].any()}
        values = {
            name: column[part]
            for name, column in days.values.items()
            if name in cleared or not np.isnan(column[part]).all()
        }
        batch = Batch(
            dates=days.dates[part].astype("datetime64[D]"),
            rows=days.rows[part],
            values={n: v for n, v in values.items() if not n.startswith(COVARIATE)},
            covariates={n[_CUT:]: v for n, v in values.items() if n.startswith(COVARIATE)},
            cleared={n: v for n, v in cleared.items() if not n.startswith(COVARIATE)},
            cleared_covariates={n[_CUT:]: v for n, v in cleared.items() if n.startswith(COVARIATE)},
        )
        if not self._options.check_scale:
            return batch
        notices = check_scale(batch, self._labels, self._options, series)
        return replace(batch, report=Report(notices=notices))

    def report(self) -> Report:
        return self.faults.report(self._read_as)

    def _convert(self, name: str, days_per_year: Floats | float) -> Floats:
        options, column = self._options, self._columns[name]
        source = units.Source(column, self._numbers[column], self.kept, self.faults)
        signed = source.numbers.percent.any()
        unit = None
        if name == "log_return":
            values = units.log_returns(source, options.return_unit, options.return_kind)
            unit = f"{'percent' if signed else options.return_unit} {options.return_kind} return"
        elif name in VARIANCES:
            values = units.variances(source, options.measure_unit, days_per_year)
            unit = options.measure_unit + ", with percent signs" * bool(signed)
        elif name in PRICES:
            values = units.prices(source)
        else:
            values = source.decimals(0, "write all alike")
            unit = "percent, stored as a decimal" if signed else None
        if source.numbers.blank.all() and not self._table.is_json:
            self.faults.notices.append(
                note("empty_column", f"Column {column.label} has no values.")
            )
        if name != "covariates":
            self._read_as[name] = Reading(column=column.label, unit=unit)
        return values

    def _check_ranges(self, values: Mapping[str, Floats]) -> None:
        if "high" not in values or "low" not in values:
            return
        high, low, lows = values["high"], values["low"], self._columns["low"]
        self.faults.add(
            self.kept & ~self.faults.invalid & (high < low),
            self._columns["high"],
            lambda index: (
                f"the high {high[index]} is below the low {low[index]} in column {lows.label}; "
                "if the columns are swapped, pass high_column and low_column"
            ),
        )
        # Auction prices do fall a little outside the day's range; adjusted ones fall far outside.
        for name in ("open", "close"):
            if name in values:
                outside = (values[name] > 1.01 * high) | (values[name] < 0.99 * low)
                self.faults.warn(
                    outside & self.kept & ~self.faults.invalid,
                    caution(
                        "price_outside_range",
                        f"The {name} lies more than 1% outside the day's high and low in {{rows}}.",
                    ),
                )

    def _check_not_intraday(self, repeats: Repeats) -> None:
        if 2 * len(repeats.firsts) > len(repeats.order) or not len(repeats.order):
            return
        times = by_alias([c for c in self._table.columns if c is not self._dates], "time")
        clock = self.stamps.clock
        varies = repeats.merged(np.maximum, clock) > repeats.merged(np.minimum, clock)
        timed = varies.mean() > 0.5 or any(len(set(column.sample())) > 1 for column in times)
        if timed and len(repeats.order) > 2:
            raise refusal(
                "The upload has several times of day for each date, so it holds intraday prices. "
                "Send those to POST /v1/series/{id}/intraday.",
                column=self._dates,
            )


def _read_dates(table: Table, dates: Column, options: DailyOptions, faults: Faults) -> Stamps:
    stamps = read_stamps(dates, options.date_order)
    if table.is_json and stamps.form in (SERIAL, UNIX_TIME):
        return replace(stamps, valid=np.zeros_like(stamps.valid))
    if stamps.form == UNIX_TIME and stamps.clock[stamps.valid].any():
        faults.notices.append(
            note(
                "dated_in_utc",
                f"The Unix times in column {dates.label} were given their date in UTC. If the "
                "market's own date differs, send dates.",
            )
        )
    if stamps.form == SERIAL or stamps.clock[stamps.valid].any():
        from_monday = np.bincount((stamps.days[stamps.valid] + 3) % 7, minlength=7)
        if from_monday[5:].sum() > 1 and not from_monday[:5].all():
            faults.notices.append(
                caution(
                    "dates_look_shifted",
                    f"The dates in column {dates.label} fall on weekends and miss a weekday, as "
                    "when local midnights are written in UTC, or serials count from another day "
                    "than Excel's. If they are shifted, send them as YYYY-MM-DD.",
                )
            )
    return stamps


def _by_name(table: Table, chosen: ValueColumns) -> dict[str, Column]:
    columns = chosen.fields | {COVARIATE + n: c for n, c in chosen.covariates.items()}
    if table.is_json:  # This column holds nothing but the nulls that clear all covariates.
        columns |= {c.label: c for c in table.columns if c.label == "covariates"}
    return columns
