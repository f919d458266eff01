"""Turns the chosen columns of a table into checked days, in decimal units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.notices import caution, note
from service.core.fields import COVARIATE, PRICES, VARIANCES
from service.intake.batch import Batch, Reading, Report
from service.intake.cells import units
from service.intake.cells.numbers import Numbers
from service.intake.cells.stamps import HOUR, SERIAL, UNIX_TIME, Stamps, read_stamps, trading_dates
from service.intake.columns.fields import ValueColumns
from service.intake.columns.finding import by_alias
from service.intake.faults import Faults, refusal
from service.intake.options import DailyOptions
from service.intake.repeats import Repeats
from service.intake.scale import check_scale
from service.intake.table import Column, Table

_CUT = len(COVARIATE)


@dataclass(frozen=True)
class Days:
    """The valid rows, one for each series and date, sorted by both."""

    series: Ints
    dates: Ints
    rows: Ints
    values: dict[str, Floats]
    """By field, or by `covariates.NAME`."""
    cleared: dict[str, Flags]


class Values:
    """The columns of a long table, or of one series of a wide one, on their way to batches."""

    def __init__(
        self,
        table: Table,
        dates: Column,
        stamps: Stamps,
        chosen: ValueColumns,
        options: DailyOptions,
        faults: Faults,
    ) -> None:
        self._table, self._dates, self._stamps = table, dates, stamps
        self._options, self.faults = options, faults
        self.columns = chosen.by_name()
        self._labels = {name: column.label for name, column in chosen.fields.items()}
        self.read_as = {"date": Reading(column=dates.label, unit=stamps.form)}
        self.conflicts: Flags = np.zeros(len(table.rows), dtype=np.bool_)
        """The rows whose date stands twice, with different values."""

    def days(
        self,
        numbers: Mapping[Column, Numbers],
        kept: Flags,
        series: Ints,
        days_per_year: Floats | float,
    ) -> Days:
        """The valid ones of the `kept` rows. The others are added to the faults."""
        values = {
            name: self._convert(name, units.Source(c, numbers[c], kept, self.faults), days_per_year)
            for name, c in self.columns.items()
        }
        self._check_ranges(values, kept)
        cleared = {n: c.cleared for n, c in self.columns.items() if c.cleared is not None}
        repeats = Repeats(series, self._stamps.days, kept & ~self.faults.invalid)
        self._check_not_intraday(repeats)
        for name, column in self.columns.items():
            self.conflicts |= repeats.report_conflicts(
                values[name], cleared.get(name), column, self._table.rows, self.faults
            )
        repeats = repeats.without(self.faults.invalid)
        values.pop("covariates", None)
        return Days(
            series[repeats.firsts],
            self._stamps.days[repeats.firsts],
            self._table.rows[repeats.firsts],
            {name: repeats.merged(np.fmax, column) for name, column in values.items()},
            {name: repeats.merged(np.logical_or, nulls) for name, nulls in cleared.items()},
        )

    def batch(self, days: Days, part: slice, series: str | None) -> Batch:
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
        return self.faults.report(self.read_as)

    def _convert(self, name: str, source: units.Source, days_per_year: Floats | float) -> Floats:
        options, column = self._options, source.column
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
            self.read_as[name] = Reading(column=column.label, unit=unit)
        return values

    def _check_ranges(self, values: Mapping[str, Floats], kept: Flags) -> None:
        if "high" not in values or "low" not in values:
            return
        high, low, lows = values["high"], values["low"], self.columns["low"]
        self.faults.add(
            kept & ~self.faults.invalid & (high < low),
            self.columns["high"],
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
                    outside & kept & ~self.faults.invalid,
                    caution(
                        "price_outside_range",
                        f"The {name} lies more than 1% outside the day's high and low in {{rows}}.",
                    ),
                )

    def _check_not_intraday(self, repeats: Repeats) -> None:
        if 2 * len(repeats.firsts) > len(repeats.order) or not len(repeats.order):
            return
        times = by_alias([c for c in self._table.columns if c is not self._dates], "time")
        clock = self._stamps.clock
        varies = repeats.merged(np.maximum, clock) > repeats.merged(np.minimum, clock)
        timed = varies.mean() > 0.5 or any(len(set(column.sample())) > 1 for column in times)
        if timed and len(repeats.order) > 2:
            raise refusal(
                "The upload has several times of day for each date, so it holds intraday prices. "
                "Send those to POST /v1/series/{id}/intraday.",
                column=self._dates,
            )


def read_dates(table: Table, dates: Column, options: DailyOptions, faults: Faults) -> Stamps:
    stamps = read_stamps(dates, options.date_order)
    if table.is_json and stamps.form in (SERIAL, UNIX_TIME):
        return replace(stamps, valid=np.zeros_like(stamps.valid))
    written, stamps = stamps, trading_dates(stamps)
    moved = "The stamps at 23:00 in {rows} were read as the next midnight, like those around them."
    faults.warn(stamps.days != written.days, note("dated_next_day", moved))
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
        elif stamps.valid.any() and (stamps.clock[stamps.valid] == 23 * HOUR).all():
            message = (
                f"The stamps in column {dates.label} are all at 23:00, and kept their dates. If "
                "each is the start of the next day's bar, send the dates as YYYY-MM-DD."
            )
            faults.notices.append(caution("dates_look_shifted", message))
    return stamps
