"""Decides which column is which: by option, then by header, then by content."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from engine.notices import Notice, caution
from service.core.fields import COVARIATE, FIELDS, MAX_COVARIATES, PRICES
from service.core.problems import InvalidInputError
from service.intake.aliases import key, names_a_field, ranks
from service.intake.cells.numbers import looks_like_number
from service.intake.cells.stamps import date_likeness
from service.intake.faults import listing, quoted, refusal
from service.intake.options import DailyOptions
from service.intake.table import Column, Table

OPTIONS = {field: f"{field}_column" for field in FIELDS} | {
    "log_return": "return_column",
    "realized_variance": "measure_column",
    "bipower_variation": "bipower_column",
}
# Between several candidates for these the user must choose; for closes, only if there are no
# returns. The other fields can be done without.
_ESSENTIAL = ("realized_variance", "log_return", "close")


@dataclass(frozen=True)
class ValueColumns:
    fields: dict[str, Column]
    covariates: dict[str, Column]
    notices: list[Notice]


def named(table: Table, name: str, option: str) -> Column:
    """The column that an option names."""
    found = _by_header(table, name.strip())
    if len(found) > 1:
        raise several(found, f"are called {quoted(name)}", option)
    if found:
        return found[0]
    if re.fullmatch("[0-9]+", name.strip()) and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise refusal(
        f"{option} names {quoted(name)}, but the upload has no such column. Give a header or a "
        f"position from 1. The columns are: {labels(table.columns)}.",
        field=option,
    )


def by_alias(columns: Sequence[Column], role: str) -> list[Column]:
    """The columns whose headers name the role best."""
    ranked = {c: rank for c in columns if (rank := roles(c, role).get(role)) is not None}
    best = min(ranked.values(), default=0)
    return [column for column, rank in ranked.items() if rank == best]


def date_column(table: Table, name: str | None) -> Column:
    if name:
        return named(table, name, "date_column")
    headed = by_alias(table.columns, "date")
    if len(headed) == 1 and headed[0].label.casefold() in ("date", "timestamp"):
        return headed[0]
    likeness = {column: likeness_of_dates(column) for column in table.columns}
    sure = [column for column in table.columns if likeness[column] == 2]
    possible = [column for column in table.columns if likeness[column]]
    aliased = by_alias(possible, "date")
    if sure and aliased and key(aliased[0].label) == "index":
        aliased = []
    # Prices and volumes can look like serials too, so those count only in the first column.
    first = [column for column in possible if column.position == 1 and not roles(column)]
    # Trade numbers look like Unix seconds, so a column of finer times casts doubt on the first.
    timed = [column for column in possible if _holds_fine_unix_times(column)]
    if not set(first) & set(timed):
        first = timed + first
    found = aliased or sure or first or headed
    if len(found) > 1 and not all(column.cells.equals(found[0].cells) for column in found):
        raise several(found, "could hold the dates", "date_column")
    if not found:
        raise refusal(
            "No column of dates was found. Write them as YYYY-MM-DD under the header date, or "
            f"name their column with date_column. The columns are: {labels(table.columns)}.",
            field="date_column",
        )
    return found[0]


def value_columns(table: Table, options: DailyOptions, taken: Collection[Column]) -> ValueColumns:
    """The columns of the daily fields and the covariates, other than those `taken`."""
    covariates = _covariates(table, options.covariates)
    fields = {
        field: named(table, name, option)
        for field, option in OPTIONS.items()
        if (name := getattr(options, option))
    }
    for column in (*fields.values(), *covariates.values()):
        if column in taken:
            message = f"Column {column.label} holds the dates or the series. Name another."
            raise refusal(message, column=column)
    claimed = {*taken, *fields.values(), *covariates.values()}
    free = [column for column in table.columns if column not in claimed]
    if table.is_json:
        return ValueColumns(_json_fields(table, free, fields), covariates, [])
    plain = any(role in FIELDS for c in table.columns if c not in taken for role in roles(c))

    def candidates(columns: Sequence[Column], field: str) -> list[Column]:
        return by_alias(columns, field) if plain else _by_affix(table, columns, field)

    unwanted: Collection[str] = ()
    if covariates and any(candidates(list(covariates.values()), price) for price in PRICES):
        # These prices are another instrument's, such as the VIX. So is a return beside them,
        # unless the file also has the series' measure.
        measured = "realized_variance" in fields or candidates(free, "realized_variance")
        free = [column for column in free if measured or column.label in FIELDS]
        unwanted = PRICES
    notices = []
    for field in (*_ESSENTIAL, *(field for field in FIELDS if field not in _ESSENTIAL)):
        if field in fields or field in unwanted:
            continue
        found = candidates(free, field)
        if len(found) == 1:
            fields[field] = found[0]
        elif found:
            doubt = several(found, f"could hold {field}", OPTIONS[field])
            if field in _ESSENTIAL and not (field == "close" and "log_return" in fields):
                raise doubt
            notices.append(caution("column_not_read", f"{field} was not read. {doubt.detail}"))
    if not fields and not covariates:
        raise _nothing_known([column for column in table.columns if column not in taken])
    unread = [column for column in free if not roles(column) and column not in fields.values()]
    notices += _near_misses(unread, fields) or ([] if notices else _lacking(unread, fields))
    return ValueColumns({f: fields[f] for f in FIELDS if f in fields}, covariates, notices)


def check_own_dates(table: Table, dates: Column, values: Collection[Column]) -> None:
    """Refuse values from a table that stands beside that of the dates, and has other dates."""

    def headers(column: Column) -> set[str]:
        # pandas numbers repeated headers: Date, Date.1.
        stems = {key(name).rstrip("0123456789") for name in column.names}
        return {stem for stem in stems if "date" in ranks(stem)}

    twins = [c for c in table.columns if headers(c) & headers(dates) and likeness_of_dates(c) == 2]
    for column in values:
        own = next((c for c in reversed(twins) if c.position < column.position), dates)
        if not own.cells.equals(dates.cells):
            raise refusal(
                f"Column {column.label} follows the dates in column {own.position}, which differ "
                f"from those in column {dates.position}. Send tables that stand side by side one "
                f"at a time: this one with date_column={own.position}.",
                column=column,
            )


def holds_numbers(column: Column) -> bool:
    cells = column.sample()
    return 2 * sum(map(looks_like_number, cells)) > len(cells)


def several(columns: Sequence[Column], doubt: str, option: str) -> InvalidInputError:
    return refusal(
        f"Several columns {doubt}: {labels(columns)}. Choose one with {option}, by its header or "
        f"its position, as in {option}={columns[0].position}.",
        field=option,
    )


def labels(columns: Sequence[Column]) -> str:
    return listing((column.label for column in columns), 60)


def _by_header(table: Table, name: str) -> list[Column]:
    # A column without a header is labelled by its position, which a real header overrides.
    headed = [column for column in table.columns if column.names]
    for form in (str, str.casefold, key):
        for found in (
            [c for c in headed if form(c.label) == form(name)],
            [c for c in headed if form(name) in map(form, c.names)],
        ):
            if found and form(name):
                return found
        if name.isdecimal():
            break
    return []


def roles(column: Column, role: str | None = None) -> dict[str, int]:
    """What its main header says. Any of its headers may say that it holds the dates."""
    names = [name for name in column.names if role != "date" or role in ranks(name)]
    return ranks(names[0]) if names else {}


def likeness_of_dates(column: Column) -> int:
    """The `date_likeness` of its typical cell."""
    likeness = sorted(map(date_likeness, column.sample()))
    return likeness[len(likeness) // 2] if likeness else 0


def _holds_fine_unix_times(column: Column) -> bool:
    """Milliseconds or finer since 2001, in rising or falling order."""
    cells = column.sample()
    fine = all(re.fullmatch(r"1(?:\d{3}){4,6}", cell) for cell in cells)
    return fine and sorted(cells) in (cells, cells[::-1])


def _by_affix(table: Table, free: Sequence[Column], field: str) -> list[Column]:
    """Headers like SPY.Close or Close_SPY, where the ticker stands in several of them."""
    splits = []
    for column in table.columns:
        words = re.findall(r"[^\W_]+", column.label)[:6]
        halves = [(" ".join(words[:n]), " ".join(words[n:])) for n in range(1, len(words))]
        readings = [*halves, *(half[::-1] for half in halves)]
        known = [(t, name) for t, name in readings if len(name) > 1 or name == "r"]
        known = [(ticker, name) for ticker, name in known if names_a_field(name)]
        if known:
            splits.append((column, *max(known, key=lambda reading: len(reading[1]))))
    tickers = Counter(ticker for _, ticker, _ in splits)
    return [
        column
        for column, ticker, name in splits
        if column in free and field in ranks(name) and max(tickers.values()) > 1 <= tickers[ticker]
    ]


def _covariates(table: Table, option: str | None) -> dict[str, Column]:
    chosen = [
        (column.label[len(COVARIATE) :], column)
        for column in table.columns
        if column.label.startswith(COVARIATE)
    ]
    for entry in filter(None, map(str.strip, (option or "").split(","))):
        header, name = entry, ""
        if ":" in entry and not _by_header(table, entry):
            header, _, name = entry.rpartition(":")
        if table.is_json and any(header.lower() == own.lower() for own, _ in chosen):
            continue
        column = named(table, header, "covariates")
        if not name and not column.names:
            message = f"Column {column.label} has no header. Name it: covariates={header}:NAME."
            raise refusal(message, field="covariates")
        chosen.append((name or (column.label if header.isdecimal() else header), column))
    covariates: dict[str, Column] = {}
    for written, column in chosen:
        name = written.strip().lower()
        if not 1 <= len(name) <= 64 or not name.isprintable():
            message = f"A covariate's name has 1 to 64 printable characters, unlike {quoted(name)}."
            raise refusal(message, field="covariates")
        if covariates.setdefault(name, column) is not column:
            message = f"Two covariates are called {quoted(name)} in lower case. Rename one."
            raise refusal(message, field="covariates")
    if len(covariates) > MAX_COVARIATES:
        message = f"The upload has more than the limit of {MAX_COVARIATES} covariates. Send fewer."
        raise refusal(message, field="covariates")
    return covariates


def _json_fields(
    table: Table, free: Sequence[Column], chosen: dict[str, Column]
) -> dict[str, Column]:
    """JSON has no aliases, and no field is passed over: it could be a typo."""
    fields = dict(chosen)
    for column in free:
        if column.label in FIELDS:
            fields.setdefault(column.label, column)
        elif column.label != "covariates":
            given = (column.text().to_numpy(zero_copy_only=False) != "").argmax()
            raise refusal(
                f"{quoted(column.label)} is not a known field. The fields are date, "
                f"{', '.join(FIELDS)} and covariates; series goes with POST /v1/observations.",
                row=int(table.rows[given]),
                field=column.label,
            )
    return {field: fields[field] for field in FIELDS if field in fields}


def _nothing_known(columns: Sequence[Column]) -> InvalidInputError:
    if any(column.names for column in columns):
        cause = f"No header is that of a return, a realized measure or a price: {labels(columns)}"
    else:
        cause = "The file has no header row, so its columns go by position, from 1"
    return refusal(
        f"{cause}. Say which is which with return_column, measure_column, open_column, "
        "high_column, low_column, close_column or adjusted_close_column, or keep a column with "
        "covariates."
    )


def _near_misses(unread: Sequence[Column], fields: Collection[str]) -> list[Notice]:
    lacking = [field for field in FIELDS if field not in fields]
    return [
        caution(
            "column_not_read",
            f"Column {column.label} was not read. If it holds {field}, pass {OPTIONS[field]}.",
        )
        for column in unread
        for field in difflib.get_close_matches(column.label.lower(), lacking, 1, 0.8)
    ]


def _may_hold_values(column: Column) -> bool:
    cells = column.sample()
    is_label = len(cells) > 1 and len(set(cells)) == 1
    return holds_numbers(column) and not is_label and likeness_of_dates(column) < 2


def _lacking(unread: Sequence[Column], fields: Collection[str]) -> list[Notice]:
    """Point out unread numbers, if the upload gives no returns or no variances without them."""
    lacks = []
    if not {"log_return", "close", "adjusted_close"} & {*fields}:
        lacks.append("returns (return_column, or close_column)")
    if "realized_variance" not in fields and not {"high", "low"} <= {*fields}:
        lacks.append("variances (measure_column, or high_column and low_column)")
    if not fields or not lacks:
        return []
    numeric = [c for c in unread if c.names and key(c.label) != "volume" and _may_hold_values(c)]
    message = caution(
        "column_not_read",
        f"The upload gives no {' and no '.join(lacks)}. These columns of numbers were not read:"
        f" {labels(numeric)}. If one is needed, name it with that option.",
    )
    return [message] if numeric else []
