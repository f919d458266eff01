"""Finds the header rows and the first row of data, below any titles."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from service.core.problems import TooLargeError
from service.intake.cells.numbers import looks_like_number
from service.intake.cells.stamps import date_likeness
from service.intake.columns.aliases import key, names_a_field, ranks, tickers_once
from service.intake.table import SAMPLE_ROWS, Cells, Column

Row = Sequence[str]

MAX_COLUMNS = 50_000  # 5,000 series with every field that yfinance has.
FEWEST_HEAD_ROWS = 16
_HEAD_CELLS = 30_000


@dataclass(frozen=True)
class Layout:
    start: int
    """The index of the first row below the headers."""
    headers: Sequence[Row]
    """The row that names most fields, then the others."""

    @property
    def width(self) -> int:
        """The number of cells up to the last that has a header."""
        filled = (place for row in self.headers for place, cell in enumerate(row, 1) if cell)
        return max(filled, default=0)


@dataclass(frozen=True)
class Sought:
    """What is known of a table before it is read."""

    headers: Collection[str]
    """Those that the options or the caller name."""
    is_dated: bool = True


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TooLargeError(f"The table has more than {MAX_COLUMNS:,} columns. Send it in parts.")


def head_rows(rows: Iterable[list[str]]) -> list[list[str]]:
    """The first rows, in which the layout is sought. The wider they are, the fewer."""
    head, cells = [], 0
    for row in rows:
        head.append(row)
        cells += _filled(row)
        if len(head) == SAMPLE_ROWS or (len(head) >= FEWEST_HEAD_ROWS and cells > _HEAD_CELLS):
            break
    return head


def find_layout(head: Sequence[Row], sought: Sought) -> Layout:
    """Read a table's first rows."""
    keys = {key(name) for name in sought.headers if not name.isdecimal()}
    if not sought.is_dated:
        filled = [index for index, row in enumerate(head) if any(row)]
        top = max(filled, key=lambda i: (len(keys & {*map(key, head[i])}), -i), default=-1)
        return Layout(top + 1, head[top : top + 1])
    place = _date_place(head)
    dated = [place is not None and _cell_is_date(row, place) for row in head]
    numbers = [sum(map(looks_like_number, row)) for row in head]
    with_values = (
        index
        for index, row in enumerate(head)
        if dated[index] and numbers[index] > looks_like_number(row[place or 0])
    )
    first = next(with_values, dated.index(True) if any(dated) else len(head))
    above = [index for index in range(first) if any(head[index]) and not dated[index]]
    known = {
        index: sum(
            bool(ranks(cell)) or key(cell) in keys for cell in tickers_once(head[index]) if cell
        )
        for index in above
    }
    # "As of" before a date is a title, although it could head a column of dates.
    known |= {i: 0 for i in above if _filled(head[i]) == 2 and 2 in map(date_likeness, head[i])}
    # A row of values with a bad date is data. Headers like 0, 1, 2 are not.
    above = [i for i in above if known[i] or not _has_values(head[i]) or _has_codes(head, i, place)]
    if not above:
        return Layout(0, [])
    anchor = max(above, key=lambda index: (known[index], index))
    start = anchor + 1
    while start < first and not dated[start] and (start in above or not any(head[start])):
        start += 1
    top, least = anchor, max(2, _filled(head[anchor]) / 2)
    # A merged cell stands once above each group of repeated headers.
    repeats = max(Counter(filter(None, head[anchor])).values())
    least = min(least, repeats) if repeats > 1 else least
    while top - 1 in above and _filled(head[top - 1]) >= least:
        top -= 1
    block = [index for index in above if top <= index < start]
    # Of rows that name as many fields, the upper wins: below it stand tickers, such as LOW.
    block.sort(key=lambda index: (-known[index], index if known[index] else -index))
    headers = [head[index] for index in block]
    if first < len(head) and place is not None and _omits_index(headers[0], head[first], place):
        headers = [["", *row] for row in headers]
    return Layout(start, headers)


def name_columns(headers: Sequence[Row], cells: Sequence[Cells]) -> list[Column]:
    check_width(len(cells))
    rows = [[" ".join(cell.split())[:200] for cell in row] + [""] * len(cells) for row in headers]
    names = [tuple(row[place] for row in rows if row[place]) for place in range(len(cells))]
    wholes = Counter(names)
    # The row that tells the columns apart best, such as that of codes below descriptions.
    codes = max(rows, key=lambda row: len(set(row) - {""}), default=[])
    counts = Counter(codes)
    columns = []
    for position, (own, column) in enumerate(zip(names, cells, strict=True), 1):
        # yfinance writes "Price", "Ticker" and "Date" above its dates.
        label = next((name for name in own[1:] if ranks(name).get("date") == 0), None)
        if not own:
            label = str(position)
        elif label is None and counts[code := codes[position - 1]] == 1 and code:
            label = code
        elif label is None:
            label = " ".join(own) if wholes[own] == 1 else f"{own[0]} ({position})"
        columns.append(Column(position, own, label, column))
    return columns


def _date_place(head: Sequence[Row]) -> int | None:
    votes: Counter[int] = Counter()
    for row in head:
        numbers = sum(map(looks_like_number, row))
        for place, cell in enumerate(row):
            # A sure date outweighs a number that may be one, and a row of values a title.
            if likeness := date_likeness(cell):
                votes[place] += likeness**4 * (100 if numbers > looks_like_number(cell) else 1)
    return max(votes, key=lambda place: (votes[place], -place), default=None)


def _cell_is_date(row: Row, place: int) -> bool:
    return place < len(row) and date_likeness(row[place]) > 0


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _has_values(row: Row) -> bool:
    numbers = [cell for cell in row if looks_like_number(cell)]
    counting = numbers in ([str(n) for n in range(first, first + len(numbers))] for first in (0, 1))
    return not counting and 2 * len(numbers) >= _filled(row)


def _has_codes(head: Sequence[Row], index: int, date_place: int | None) -> bool:
    """Whether the first row heads its columns with numbers, as Asian exchanges' tickers are."""
    row = head[index]
    if index or date_place != 0 or row[0][:1].isdigit() or len(row) < 3:
        return False
    return len(set(row)) == len(row) and all(c.isdecimal() and len(c) >= 4 for c in row[1:])


def _omits_index(header: Row, row: Row, date_place: int) -> bool:
    """R writes no header cell above its row names."""
    if len(row) != len(header) + 1 or not row[-1]:
        return False
    if date_place == 0:
        return names_a_field(header[0]) or _are_tickers(header)
    return "date" in ranks(header[date_place - 1])


def _are_tickers(header: Row) -> bool:
    return len(header) > 1 and all(map(str.isupper, header)) and "date" not in ranks(header[0])
