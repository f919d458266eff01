"""Calendar dates in the usual spellings, in the order that the whole column shows."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from engine.basics import Flags, Ints
from service.intake.faults import quoted, refusal
from service.intake.table import Cells, Column, groups, integers, lookup, matches

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar fév févr février febrero febbraio fev fevereiro februari",
    "mar march mär mrz märz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août aout ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = "|".join(_MONTHS)
_WEEKDAY = (
    "(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mer|jeu|ven|dim)[a-z]*|"
    "mardi|mo|di|mi|do|fr|sa|so"
)
_GAP = "(?:[.]? de |[-/.,' \xa0\u202f–‐‑年月년월]+)"
_ORDINAL = "(?:st|nd|rd|th|er)?"
# For lower-case text. Both RE2 and Python's re read it.
DAY_PATTERN = (
    rf"(?:(?:{_WEEKDAY})[., ]+)?(?P<a>\d{{1,4}}|{_MONTH}){_ORDINAL}{_GAP}"
    rf"(?P<b>\d{{1,2}}|{_MONTH}){_ORDINAL}{_GAP}(?P<c>\d{{1,4}})[.日일]?(?:[, ]+(?:{_WEEKDAY}))?"
)
_PLAIN_PATTERN = r"^(?P<a>\d{1,4})[-/.](?P<b>\d{1,2})[-/.](?P<c>\d{1,4})$"
_SIX_DIGITS = r"^(\d\d)(\d\d)(\d\d)$"
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Days:
    numbers: Ints
    """Days since 1970."""
    valid: Flags
    order: str | None = None
    """The order of day, month and year, if the spelling left it open."""


def read_days(cells: Cells, column: Column, order: str | None, are_events: bool) -> Days:
    """Read distinct lower-case cells, which are in the order of the file.

    Events may lie years ahead, and any time apart.
    """
    if not order and 2 * (short := matches(cells, _SIX_DIGITS)).sum() > len(cells):
        raise refusal(
            f"The dates in column {column.label} have six digits, like "
            f"{quoted(cells.filter(short)[0].as_py())}. If those are a year, a month and a day, "
            "pass date_order=ymd; dmy and mdy are the other orders. A month alone is no date.",
            column=column,
            field="date_order",
        )
    cells = _separated(cells, order)
    found, parts = groups(cells, _PLAIN_PATTERN)
    if not found.all():
        found, parts = groups(cells, f"^{DAY_PATTERN}$")
    named_a, named_b = (lookup(parts[name], _MONTHS, 0) for name in "ab")
    a, b, c = (integers(pc.if_else(pc.ascii_is_decimal(parts[n]), parts[n], "")) for n in "abc")
    a, b = a + named_a, b + named_b
    a_size, c_size = (np.asarray(pc.binary_length(parts[name])) for name in "ac")
    latest = dt.datetime.now(dt.UTC).year + (20 if are_events else 1)
    first_year = np.where(named_a > 0, 0, _year(a, a_size, latest))
    last_year = _year(c, c_size, latest)
    readings = {
        "dmy": _civil(last_year, b, a),
        "mdy": _civil(last_year, a, b),
        "ymd": _civil(first_year, b, np.where(c_size <= 2, c, 0)),
    }
    year_first = (a_size == 4) & (named_a == 0)
    spelled = {
        "ymd": year_first | ((named_b > 0) & (order == "ymd") & (c_size == 2)),
        "mdy": named_a > 0,
        "dmy": named_b > 0,
    }
    undecided = found & ~np.logical_or.reduce(list(spelled.values()))
    chosen = None
    if undecided.any():
        choices = {k: Days(v.numbers[undecided], v.valid[undecided]) for k, v in readings.items()}
        if not order and not are_events and undecided.sum() > 1:
            choices = _daily(choices)
        chosen = _order(choices, cells.filter(undecided), column, order)
        _check_half_converted(year_first & (c > 0), c, b, np.maximum(a, b)[undecided], column)
        spelled[chosen] = spelled[chosen] | undecided
    numbers = np.select(list(spelled.values()), [readings[name].numbers for name in spelled])
    valid = np.select(list(spelled.values()), [readings[name].valid for name in spelled], False)
    return Days(numbers, valid & found & ~((named_a > 0) & (named_b > 0)), chosen)


def _separated(cells: Cells, order: str | None) -> Cells:
    """Put dashes into 20240102, 02012024 and 02jan2024."""
    if not matches(cells, r"^\d[\da-z]+(?:\.0)?$").any():
        return cells
    cells = pc.replace_substring_regex(cells, r"^(\d{8})\.0$", r"\1")  # From a column of floats.
    year_first = matches(cells, r"^[1-9]\d{3}(?:0[1-9]|1[0-2])[0-3]\d$").sum()
    year_last = matches(cells, r"^[0-3]\d[0-3]\d(?:19|20)\d\d$").sum()
    shape = r"^(\d\d)(\d\d)(\d{4})$" if year_last > year_first else r"^(\d{4})(\d\d)(\d\d)$"
    cells = pc.replace_substring_regex(cells, shape, r"\1-\2-\3")
    if order:
        cells = pc.replace_substring_regex(cells, _SIX_DIGITS, r"\1-\2-\3")
    return pc.replace_substring_regex(cells, r"^(\d+)([a-z]{3})(\d+)$", r"\1-\2-\3")


def _year(written: Ints, size: Ints, latest: int) -> Ints:
    """Two digits mean the last such year up to `latest`. Zero stands for no year."""
    return np.select([size == 4, size == 2], [written, latest - (latest - written) % 100])


def _civil(year: Ints, month: Ints, day: Ints) -> Days:
    months = (year - 1970) * 12 + month - 1
    first, following = (
        start.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for start in (months, months + 1)
    )
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return Days(first + day - 1, valid)


def _daily(choices: dict[str, Days]) -> dict[str, Days]:
    """15/01/24 also reads as 2015-01-24, but then each row is a year from the one before."""
    daily = {order: days for order, days in choices.items() if _step(days) < 300}
    if "ymd" not in daily:
        return {order: days for order, days in choices.items() if order != "ymd"}
    return daily if choices["ymd"].valid.all() else choices


def _order(choices: dict[str, Days], cells: Cells, column: Column, given: str | None) -> str:
    """The order of dates like 01/02/2024: the only one that reads them all."""
    possible = np.logical_or.reduce([days.valid for days in choices.values()])
    if not possible.any():
        return given or "dmy"
    choices = {k: Days(v.numbers[possible], v.valid[possible]) for k, v in choices.items()}
    cells = cells.filter(possible)
    fitting = [order for order, days in choices.items() if days.valid.all()]
    if given:
        # Skipping the rows that contradict the option would keep the others, misread.
        if given not in fitting and {"dmy", "mdy"} & set(fitting):
            example = quoted(cells.filter(~choices[given].valid)[0].as_py())
            message = (
                f"The date {example} in column {column.label} cannot be {_ORDER_NAMES[given]}, "
                f"as date_order={given} says. Pass date_order={fitting[0]}."
            )
            raise refusal(message, column=column, field="date_order")
        return given
    if not fitting:
        misfits = ", and ".join(
            f"{quoted(cells.filter(~days.valid)[0].as_py())} cannot be {_ORDER_NAMES[order]}"
            for order, days in choices.items()
            if days.valid.any()
        )
        message = (
            f"Column {column.label} mixes date orders: {misfits}. Write all dates alike, or pass "
            "date_order to have the others listed."
        )
        raise refusal(message, column=column, field="date_order")
    differs = np.logical_or.reduce(
        [choices[order].numbers != choices[fitting[0]].numbers for order in fitting]
    )
    # With so few rows, 31/04/20 is more likely a slip than a day in 2031.
    if differs.any() or (fitting == ["ymd"] and len(cells) < 3):
        example = quoted(cells[int(differs.argmax())].as_py())
        cures = " or ".join(f"date_order={order} ({_ORDER_NAMES[order]})" for order in fitting)
        message = (
            f"The dates in column {column.label} are ambiguous: no row tells which part of "
            f"{example} is the day. Pass {cures}."
        )
        raise refusal(message, column=column, field="date_order")
    return fitting[0]


def _step(days: Days) -> float:
    """The usual number of days from one row to the next."""
    numbers = days.numbers[days.valid]
    return float(np.median(np.abs(np.diff(numbers)))) if len(numbers) > 1 else np.inf


def _check_half_converted(
    converted: Flags, day: Ints, month: Ints, larger_part: Ints, column: Column
) -> None:
    """A spreadsheet of another locale swaps day and month where it can, and leaves the rest."""
    swapped = len(np.unique(month[converted])) > 2 and day[converted].max() <= 12
    if swapped and larger_part.min() > 12:
        raise refusal(
            f"In column {column.label}, the dates up to the 12th of a month are spelled unlike "
            "the later ones, as when a spreadsheet has swapped their day and month. Export the "
            "file again from its source.",
            column=column,
        )
