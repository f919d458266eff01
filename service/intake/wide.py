"""Reads a table in which each series has columns of its own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine.basics import Flags
from engine.notices import caution
from service.core.fields import DAYS_PER_YEAR, FEWEST_JUDGED_ROWS
from service.intake.batch import Batch, Batches, Reading
from service.intake.cells.numbers import Numbers, read_numbers, report_unreadable
from service.intake.columns.fields import ValueColumns
from service.intake.columns.finding import holds_numbers
from service.intake.columns.series_ids import ID_RULE
from service.intake.columns.tickers import is_series_id
from service.intake.faults import Faults, listing, quoted, refusal
from service.intake.options import ManyOptions
from service.intake.rows import filled_rows
from service.intake.table import Column, Table, matches
from service.intake.values import Values, read_dates


def read_wide(
    table: Table,
    dates: Column,
    tickers: Mapping[str, ValueColumns],
    options: ManyOptions,
    days_per_year: Mapping[str, float],
) -> Batches:
    """A bad date costs every series that row. A bad value costs only its own series."""
    faults = Faults(table)
    tickers = _with_ids(tickers, options, faults)
    faults.notices += dict.fromkeys(n for chosen in tickers.values() for n in chosen.notices)
    stamps = read_dates(table, dates, options, faults)
    numbers = {
        column: _read_numbers(column, table, options)
        for chosen in tickers.values()
        for column in chosen.by_name().values()
    }
    if options.wide == "log_return" and options.check_scale:
        _check_are_returns(numbers)
    kept, _ = filled_rows(table, dates, stamps, numbers, faults)
    sound, remaining = kept & ~faults.invalid, np.zeros_like(kept)
    one_series = np.zeros(len(table.rows), dtype=np.int64)
    read, empty = {}, []
    for name, chosen in tickers.items():
        own = {column: numbers.pop(column) for column in chosen.by_name().values()}
        filled = np.logical_or.reduce([~each.blank for each in own.values()])
        if not filled[kept].any() or _are_words(own, filled):
            empty.append(name)
            continue
        part = faults.part()
        for column, each in own.items():
            report_unreadable(each, column, sound, part)
        values = Values(table, dates, stamps, chosen, options, part)
        days = values.days(own, sound & filled, one_series, days_per_year.get(name, DAYS_PER_YEAR))
        faults.include(part)
        remaining |= sound & filled & ~part.invalid
        if len(days.dates):
            read[name] = values, days
    faults.settle(options.on_invalid, remaining)
    if empty:
        message = f"These columns have no numbers, and were not stored: {listing(empty, 10)}."
        faults.notices.append(caution("series_left_out", message))
    batches: dict[str, Batch] = {}
    for name, (values, days) in read.items():
        batch, report = values.batch(days, slice(None), name), values.report()
        notices = [*report.notices, *batch.report.notices]
        batches[name] = replace(batch, report=replace(report, notices=notices))
    return Batches(batches, faults.report(_shared_readings(batches)))


def _with_ids(
    tickers: Mapping[str, ValueColumns], options: ManyOptions, faults: Faults
) -> Mapping[str, ValueColumns]:
    invalid = [name for name in tickers if not is_series_id(name)]
    if not invalid:
        return tickers
    names = listing(map(quoted, invalid), 10)
    if options.on_invalid == "reject" or len(invalid) == len(tickers):
        cause = f"The headers {names} are not series ids"
        if len(invalid) == 1:
            cause = f"The header {names} is not a series id"
        skip = " Or pass on_invalid=skip to leave such columns out." * (len(invalid) < len(tickers))
        raise refusal(
            f"{cause}. Rename such columns, as BRK/B to BRK-B: {ID_RULE}.{skip}",
            column=next(iter(tickers[invalid[0]].by_name().values())),
        )
    message = f"These headers are not series ids, so their columns were left out: {names}."
    faults.notices.append(caution("series_left_out", message))
    return {name: chosen for name, chosen in tickers.items() if is_series_id(name)}


def _read_numbers(column: Column, table: Table, options: ManyOptions) -> Numbers:
    """Before a series starts and after it ends, NaN is no failed calculation but an empty cell."""
    numbers = read_numbers(column, table, options.decimal)
    known = ~np.isnan(numbers.values)
    if (known | numbers.blank).all():
        return numbers
    within = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    return replace(numbers, blank=numbers.blank | (~within & matches(column.text(), "(?i)^nan$")))


def _are_words(numbers: Mapping[Column, Numbers], filled: Flags) -> bool:
    """Remarks, or a vendor's word for an unknown ticker. In a few rows it may be a slip."""
    return bool(filled.sum() >= FEWEST_JUDGED_ROWS) and all(
        np.isnan(each.values).all() and not holds_numbers(column)
        for column, each in numbers.items()
    )


def _check_are_returns(numbers: Mapping[Column, Numbers]) -> None:
    """Prices of 20 would otherwise pass for returns in percent, and variances for small ones."""
    known = {column: each.values[~np.isnan(each.values)] for column, each in numbers.items()}
    least = {column: v.min() for column, v in known.items() if len(v) >= FEWEST_JUDGED_ROWS}
    # One column of small gains may be an interest rate.
    floor = 0 if all(value > 0 for value in least.values()) else 0.5
    if column := next((column for column, value in least.items() if value > floor), None):
        raise refusal(
            f"Column {column.label} never falls to zero or below, as returns would. If the table "
            "holds prices, pass wide=close, or wide=realized_variance for variances. If it is "
            "right as it stands, pass check_scale=false.",
            column=column,
            field="wide",
        )


def _shared_readings(batches: Mapping[str, Batch]) -> dict[str, Reading]:
    readings = {"series": Reading(column=None, unit="the headers")}
    for batch in batches.values():
        for name, reading in batch.report.read_as.items():
            if name not in readings:
                readings[name] = (
                    reading if name == "date" else Reading(column=None, unit=reading.unit)
                )
    return readings
