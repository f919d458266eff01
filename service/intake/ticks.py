"""Reads intraday prices."""

import re
from dataclasses import replace

import numpy as np

from engine.basics import Flags, Floats
from engine.notices import caution
from service.core.settings import Settings
from service.intake.batch import Reading, Ticks
from service.intake.cells import units
from service.intake.cells.numbers import read_numbers
from service.intake.cells.stamps import (
    DAY,
    SECOND,
    Stamps,
    read_stamps,
    with_times,
)
from service.intake.cells.zones import NO_ZONE, UNKNOWN_ZONE
from service.intake.columns.aliases import key
from service.intake.columns.finding import (
    by_alias,
    date_column,
    holds_numbers,
    labels,
    likeness_of_dates,
    named,
    roles,
    several,
)
from service.intake.columns.series_ids import check_one_series
from service.intake.columns.weak import are_apart
from service.intake.faults import Faults, refusal
from service.intake.formats.reading import read_table
from service.intake.options import TickOptions
from service.intake.rows import data_rows
from service.intake.table import Column, Table, missing

_FURTHEST_DAY = 100_000  # From 1970; 64 bits of nanoseconds reach little further.
_NOT_PRICES = ("size", "volume", "vol", "qty", "quantity", "shares", "amount", "id", "index")


def read_ticks(
    body: bytes, content_type: str | None, options: TickOptions, settings: Settings
) -> Ticks:
    table = read_table(body, content_type, options, settings)
    faults = Faults(table)
    dates = date_column(table, options.date_column)
    stamps = read_stamps(dates, options.date_order)
    times = _time_column(table, dates, stamps, options.time_column)
    if times and _holds_whole_stamps(times):
        dates, times = times, None
        stamps = read_stamps(dates, options.date_order)
    read_as = {"timestamp": Reading(column=dates.label, unit=stamps.form)}
    if times:
        timed = with_times(stamps, times)
        faults.add(stamps.valid & ~timed.valid, times, "is not a time; write it as HH:MM:SS")
        stamps = replace(timed, valid=stamps.valid)
        read_as["time"] = Reading(column=times.label)
    if re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]| ?[-+])", (times or dates).label):
        stamps = replace(stamps, offsets=np.where(stamps.offsets == NO_ZONE, 0, stamps.offsets))
    column = _price_column(table, [dates, times], options)
    read_as["price"] = Reading(column=column.label)

    numbers = read_numbers(column, table, options.decimal)
    kept = data_rows(table, dates, stamps, {column: numbers}, faults) & ~numbers.blank
    prices = units.prices(units.Source(column, numbers, kept, faults))
    dated = kept & stamps.valid
    faults.add(dated & (np.abs(stamps.days) > _FURTHEST_DAY), dates, "is too far from today")
    zoned = _check_zones(stamps, dated & ~faults.invalid, times or dates, faults)
    instants = stamps.days * DAY + stamps.clock - (stamps.offsets * SECOND if zoned else 0)
    check_one_series(table, dates, instants, dated, "Send each one's prices to its own series.")
    faults.settle(options.on_invalid, kept)
    kept &= ~faults.invalid
    if not stamps.clock[kept].any():
        raise refusal(
            f"Column {dates.label} has no times of day. Name their column with time_column, or "
            "send daily rows to POST /v1/series/{id}/observations.",
            column=dates,
        )
    rows = slice(None) if kept.all() else kept
    bars = {}
    for field, (source, values) in _bars(table, column, prices, options).items():
        read_as[field], bars[field] = Reading(column=source.label), values[rows]
        message = f"Column {source.label} has no price in {{rows}}. Those bars count without it."
        faults.warn(kept & np.isnan(values), caution("column_not_read", message))
    offsets = stamps.offsets[rows] if zoned else None
    times_read, report = instants[rows].view("datetime64[ns]"), faults.report(read_as)
    return Ticks(times_read, offsets, prices[rows], table.rows[rows], report, bars)


def _bars(
    table: Table, price: Column, closes: Floats, options: TickOptions
) -> dict[str, tuple[Column, Floats]]:
    """The opens, highs and lows that stand beside a column of closes, and are of its size."""
    found = {}
    for field in ("open", "high", "low") if "close" in roles(price) else ():
        columns = by_alias(table.columns, field)
        if len(columns) == 1:
            values = read_numbers(columns[0], table, options.decimal).values
            values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
            with np.errstate(all="ignore"):
                if not are_apart(values, closes) and not np.isnan(values).all():
                    found[field] = columns[0], values
    return found


def _time_column(table: Table, dates: Column, stamps: Stamps, name: str | None) -> Column | None:
    if name:
        return named(table, name, "time_column")
    if stamps.clock[stamps.valid].any():
        return None
    others = [column for column in table.columns if column is not dates]
    found = (
        by_alias(others, "time")
        or [column for column in others if _holds_times(column)]
        or [column for column in others if key(column.label) == "timestamp"]
    )
    if len(found) > 1:
        raise several(found, "could hold the times", "time_column")
    return found[0] if found else None


def _holds_times(column: Column) -> bool:
    cells = column.sample()
    return 2 * sum(cell[:1].isdigit() and ":" in cell for cell in cells) > len(cells)


def _holds_whole_stamps(column: Column) -> bool:
    # 093000123 is a time of day, and shorter than a Unix time.
    return likeness_of_dates(column) > 0 and min(map(len, column.sample())) >= 10


def _price_column(table: Table, taken: list[Column | None], options: TickOptions) -> Column:
    if options.price_column and options.close_column:
        raise refusal(
            "price_column and close_column are one option. Pass one.", field="close_column"
        )
    if name := options.price_column or options.close_column:
        column = named(table, name, "price_column" if options.price_column else "close_column")
        if column in taken:
            raise refusal(f"Column {column.label} holds the times. Name another.", column=column)
        return column
    free = [column for column in table.columns if column not in taken]
    found = [column for column in free if key(column.label) == "price"] or by_alias(free, "close")
    # A feed of quotes leaves its column of last trades empty.
    found = [c for c in found if c.sample() or table.is_json or not missing(c.text()).all()]
    if not found and not table.is_json:
        headed = any(column.names for column in free)
        # Among columns with headers, one without is an index.
        free = [c for c in free if (c.names or not headed) and key(c.label) not in _NOT_PRICES]
        found = [column for column in free if holds_numbers(column)]
    if len(found) > 1:
        raise several(found, "could hold the prices", "price_column")
    if not found:
        raise refusal(
            "No column of prices was found. Head it price, or name it with price_column. "
            f"The columns are: {labels(table.columns)}.",
            field="price_column",
        )
    return found[0]


def _check_zones(stamps: Stamps, rows: Flags, column: Column, faults: Faults) -> bool:
    """Whether the stamps carry offsets. Those unlike most are invalid."""
    unknown, local = stamps.offsets == UNKNOWN_ZONE, stamps.offsets == NO_ZONE
    faults.add(
        rows & unknown,
        column,
        "has a zone name that does not fix its offset; write one like -05:00, or write none and "
        "pass timezone",
    )
    with_offset = rows & ~unknown & ~local
    zoned = bool(with_offset.sum() > (rows & local).sum())
    if zoned:
        faults.add(rows & local, column, "lacks the offset that other rows have; write all alike")
    else:
        faults.add(with_offset, column, "has an offset that other rows lack; write all alike")
    return zoned
