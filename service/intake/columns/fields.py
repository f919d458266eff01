"""Decides which columns hold the daily fields and the covariates of one series."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from engine.notices import Notice, caution
from service.core.fields import COVARIATE, FIELDS, MAX_COVARIATES, PRICES
from service.core.problems import InvalidInputError
from service.intake.columns.aliases import key, names_a_field, ranks
from service.intake.columns.finding import (
    ONE_COLUMN_A_SERIES,
    by_alias,
    by_header,
    holds_numbers,
    labels,
    likeness_of_dates,
    named,
    roles,
    several,
)
from service.intake.columns.weak import contradicting, doubted, is_index_level
from service.intake.faults import quoted, refusal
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
_JUDGED_COLUMNS = 100


@dataclass(frozen=True)
class ValueColumns:
    fields: dict[str, Column]
    covariates: dict[str, Column]
    notices: list[Notice]

    def by_name(self) -> dict[str, Column]:
        """By field, or by `covariates.NAME`."""
        return self.fields | {COVARIATE + name: column for name, column in self.covariates.items()}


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

    claims = _by_headers(table) if plain else _by_affixes(table)

    def candidates(columns: Sequence[Column], field: str) -> list[Column]:
        if plain:
            return by_alias(columns, field)
        return [column for column in columns if field in ranks(claims.get(column, ""))]

    judged = [*free, *fields.values()]
    own_claims = {column: claims[column] for column in judged if column in claims}
    others = [column for column in judged if column not in claims]
    doubts = doubted(table, own_claims, others, fields, options.decimal)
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
        found = [column for column in candidates(free, field) if column not in doubts]
        if len(found) == 1:
            fields[field] = found[0]
        elif found:
            doubt = several(found, f"could hold {field}", OPTIONS[field])
            if field in _ESSENTIAL and not (field == "close" and "log_return" in fields):
                if len(found[0].names) > 1 or not plain:
                    advice = "Send a table of several tickers to POST /v1/observations."
                    raise InvalidInputError(f"{doubt.detail} {advice}", doubt.errors)
                raise doubt
            notices.append(caution("column_not_read", f"{field} was not read. {doubt.detail}"))
    if options.close_column and fields["close"] not in claims:
        guesses = {f: c for f, c in fields.items() if f in PRICES and c in free}
        doubts |= contradicting(table, fields["close"], guesses, options.decimal)
        fields = {field: column for field, column in fields.items() if column not in doubts}
    if not fields and not covariates:
        if len(free) != 1 or not is_index_level(free[0]):
            raise _nothing_known([c for c in table.columns if c not in taken], doubts)
        fields["close"] = free[0]
    unread = [c for c in free if (c in doubts or not roles(c)) and c not in fields.values()]
    misses = [] if doubts else _near_misses(unread, fields)
    notices += misses or ([] if notices else _lacking(unread, fields))
    return ValueColumns({f: fields[f] for f in FIELDS if f in fields}, covariates, notices)


def _by_headers(table: Table) -> dict[Column, str]:
    return {c: c.names[0] for c in table.columns if c.names and names_a_field(c.names[0])}


def _by_affixes(table: Table) -> dict[Column, str]:
    """The field's part of headers like SPY.Close, where one ticker stands in several."""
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
    if len(tickers) == len(splits):
        return {}
    return {column: name for column, _, name in splits}


def _covariates(table: Table, option: str | None) -> dict[str, Column]:
    chosen = [
        (column.label[len(COVARIATE) :], column)
        for column in table.columns
        if column.label.startswith(COVARIATE)
    ]
    for entry in filter(None, map(str.strip, (option or "").split(","))):
        header, name = entry, ""
        if ":" in entry and not by_header(table, entry):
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
                f"{', '.join(FIELDS)} and covariates; series goes with POST /v1/observations. "
                f"{ONE_COLUMN_A_SERIES}.",
                row=int(table.rows[given]),
                field=column.label,
            )
    return {field: fields[field] for field in FIELDS if field in fields}


def _nothing_known(columns: Sequence[Column], doubts: Collection[Column]) -> InvalidInputError:
    headed = [column for column in columns if column.names]
    if doubts:
        cause = (
            f"The headers look like tickers: {labels(columns)}. The rest of the table does not "
            f"bear out a price or a return in {labels([c for c in columns if c in doubts])}"
        )
    elif headed:
        cause = f"No header is that of a return, a realized measure or a price: {labels(columns)}"
    else:
        cause = "The file has no header row, so its columns go by position, from 1"
    say = f"{ONE_COLUMN_A_SERIES}. Otherwise say" if len(headed) > 1 else "Say"
    return refusal(
        f"{cause}. {say} which is which with return_column (and return_kind=simple, unless they "
        "are log returns), measure_column, open_column, high_column, low_column, close_column or "
        "adjusted_close_column, or keep a column with covariates."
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
    headed = [column for column in unread if column.names and key(column.label) != "volume"]
    numeric = [*filter(_may_hold_values, headed[:_JUDGED_COLUMNS]), *headed[_JUDGED_COLUMNS:]]
    message = caution(
        "column_not_read",
        f"The upload gives no {' and no '.join(lacks)}. These columns of numbers were not read:"
        f" {labels(numeric)}. If one is needed, name it with that option.",
    )
    return [message] if numeric else []
