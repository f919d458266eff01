"""Headers that name a field but are also tickers: C is a close, and it is Citigroup.

Such a header counts only if the rest of the table agrees. No other column may look like a fellow
ticker, and the values must be what the field would hold.
"""

import re
from collections.abc import Collection, Mapping
from itertools import islice

import numpy as np

from engine.basics import Flags, Floats
from service.intake.cells.numbers import read_numbers
from service.intake.columns.aliases import key, ranks, short_form
from service.intake.columns.finding import holds_numbers, likeness_of_dates
from service.intake.table import Column, Table

_BAR = ("close", "open", "high", "low")
_TICKERS_TOO = ("low", "open", "high", "bas", "bv", "px")
_COMPANIONS = ("volume", "vol", "vwap", "vw", "bid", "ask", "mid", "oi", "qty", "size", "change")
_TICKER = re.compile(r"[^a-z]+(?: [A-Z][a-z]+)?|[\^.]?[A-Za-z\d]{1,6}(?:[-.:=/][A-Za-z\d]{1,4})?")
_CROWD = 30  # Among this many tickers, every short header is one too.
_FEWEST_ROWS = 10  # Fewer do not show how a price moves.
_WIDEST_GAP = 0.2  # Between two prices of a usual day, in logs.


def doubted(
    table: Table,
    claims: Mapping[Column, str],
    others: Collection[Column],
    named: Mapping[str, Column],
    decimal: str | None,
) -> set[Column]:
    """The columns that are not to be read by their headers.

    `claims` has the words with which columns name a field, and `others` are those that name none.
    `named` are the fields whose columns an option names.
    """
    tickers = [c for c in others if c.names and _TICKER.fullmatch(c.names[0])]
    tickers = [c for c in tickers if key(c.names[0]) not in _COMPANIONS]
    forms = {column: short_form(words) for column, words in claims.items()}
    weak = [
        column
        for column, form in forms.items()
        if form and (len(form) == 1 or form in _TICKERS_TOO or len(tickers) >= _CROWD)
    ]
    # One header that is no ticker shows a table of fields. Only single letters are then checked.
    is_vouched = len(weak) < len(claims) or {"high", "low"} <= {*forms.values()}
    suspects = [c for c in weak if c not in named.values() and not (is_vouched and forms[c][1:])]
    if not suspects:
        return set()
    numeric = (c for c in tickers if holds_numbers(c) and likeness_of_dates(c) < 2)
    fellows = [] if is_vouched else list(islice(numeric, _CROWD))

    def rivals(column: Column) -> list[Column]:
        return [other for other in fellows if _are_alike(column, claims[column], other)]

    free = [column for column in claims if column not in named.values()]
    prices = {f: c for f in _BAR for c in reversed(free) if f in ranks(claims[c])}
    prices |= {f: c for f in _BAR for c in free if f in ranks(claims[c]) and c not in weak}
    prices |= {field: named[field] for field in _BAR if field in named}
    doubts = set()
    if priced := [column for column in prices.values() if column in suspects]:
        values = {
            field: read_numbers(c, table, decimal).values
            for field in _BAR
            if (c := prices.get(field))
        }
        most_rivals = max(len(rivals(column)) for column in priced)
        doubts = {prices[field] for field in _unlike_a_bar(values, most_rivals)} & {*suspects}
    is_alone = len(claims) == 1 and not others
    for column in {*suspects} - {*prices.values()}:
        are_prices = "log_return" in ranks(claims[column]) and _are_prices(column)
        # Bipower variation comes with a measure, whose header would have vouched for it.
        lacks_measure = claims[column] == "BV" and "realized_variance" not in named
        if rivals(column) or ((are_prices or lacks_measure) and not is_alone):
            doubts.add(column)
    return {*suspects} if doubts and not is_vouched and not named else doubts


def contradicting(
    table: Table, close: Column, guesses: Mapping[str, Column], decimal: str | None
) -> set[Column]:
    """The guessed prices that are another instrument's than the `close` that an option names."""
    base, found = read_numbers(close, table, decimal).values, set()
    for field, column in guesses.items():
        values = read_numbers(column, table, decimal).values
        if field != "adjusted_close":
            is_other = are_apart(values, base)
        else:  # Its level may differ, but on most days it moves with the close.
            drift, moves = _moves(values / base), _moves(base)
            is_other = len(drift) >= _FEWEST_ROWS and np.median(drift) > np.mean(moves) / 4
        if is_other:
            found.add(column)
    return found


def is_index_level(column: Column) -> bool:
    """As an index's publisher heads it: Acme 500 Index. An index of volatility is a covariate."""
    is_headed = re.fullmatch(r"(?i)(?!.*(?:vol|vix|varia)).+ index", column.label)
    return bool(is_headed) and _are_levels(column)


def _moves(prices: Floats) -> Floats:
    return _known(np.abs(np.diff(np.log(prices))))


def are_apart(prices: Floats, base: Floats) -> bool:
    """Whether on most days the two lie further apart than prices of one day do."""
    moves, widest = _moves(base), _WIDEST_GAP
    if len(moves) >= _FEWEST_ROWS:
        widest = float(np.clip(5 * moves.mean(), 0.02, _WIDEST_GAP))
    gaps = np.abs(np.log(prices / base))
    return _share(gaps > widest, gaps) > 0.5


def _unlike_a_bar(prices: Mapping[str, Floats], rivals: int) -> list[str]:
    """The fields whose values do not fit beside the first's. Rivals raise the proof needed."""
    (first, base), *rest = prices.items()
    if _share(base < 0, base) > 0.1:
        return list(prices)
    if not rest:
        return [first] * bool(rivals)
    unlike = [field for field, values in rest if are_apart(values, base)]
    stack = np.array(list(prices.values()))
    extremes = {"high": np.fmax.reduce(stack), "low": np.fmin.reduce(stack)}
    misses = [np.abs(prices[f] / extremes[f] - 1) for f in extremes if f in prices]
    is_ordered = all(_share(miss > 1e-3, miss) < 0.2 for miss in misses)
    is_long = len(_moves(base)) >= _FEWEST_ROWS
    if not rivals:  # A few bad bars may break the order, but stocks of like prices keep none.
        is_jumbled = is_long and any(_share(miss > 1e-3, miss) > 0.5 for miss in misses)
        return unlike or list(prices) * is_jumbled
    is_whole = len(misses) == 2 and len(prices) > 2
    is_bar = not unlike and is_ordered and (is_whole or (is_long and rivals < 3))
    return [] if is_bar else list(prices)


def _are_alike(column: Column, words: str, other: Column) -> bool:
    """Whether `other` could be another ticker of the table that `column` is a ticker of."""
    if words.islower() and not other.names[0].islower():
        return False
    if _are_whole(other) and not _are_whole(column):  # A volume, or a count.
        return False
    if "log_return" in ranks(words):
        return _are_levels(other) == _are_levels(column)
    return _are_levels(other) or not _are_levels(column)


def _are_levels(column: Column) -> bool:
    """Whether nearly all values are 1 or more, in whichever format."""
    cells = column.sample()
    levels = sum(bool(re.match(r"[^-−(\d.,]*[1-9](?!.*[eE]-)", cell)) for cell in cells)
    return levels >= 0.9 * len(cells)


def _are_prices(column: Column) -> bool:
    """Returns in percent can all be over 1, but not for long."""
    return len(column.sample()) >= _FEWEST_ROWS and _are_levels(column)


def _are_whole(column: Column) -> bool:
    return all(re.fullmatch(r"\d+(?:\.0)?", cell) for cell in column.sample())


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _share(flags: Flags, values: Floats) -> float:
    return float(flags.sum() / max(1, len(_known(values))))
