"""Collects what is wrong with an upload's rows, and words refusals."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice

import numpy as np

from engine.basics import Flags
from engine.notices import Notice
from service.core.problems import MAX_LISTED_FAULTS, Fault, InvalidInputError, TooLargeError
from service.core.settings import Settings
from service.intake.batch import Reading, Report
from service.intake.table import Column, Table


class Faults:
    """The invalid rows of one table, and its warnings. All are counted; the first are worded."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._listed: list[Fault] = []
        self.invalid: Flags = np.zeros(len(table.rows), dtype=np.bool_)
        self.notices: list[Notice] = []

    def add(self, where: Flags, column: Column | None, message: str | Callable[[int], str]) -> None:
        """Mark rows as invalid. A message that is text follows the quoted cell."""
        self.invalid |= where
        for index in np.flatnonzero(where)[:MAX_LISTED_FAULTS].tolist():
            if callable(message):
                text = message(index)
            else:
                text = f"{quoted(column.cell(index))} {message}" if column else message
            label = column.label if column else None
            field = label if self._table.is_json else None
            row = int(self._table.rows[index])
            self._listed.append(Fault(row=row, column=label, field=field, message=text))

    def warn(self, where: Flags, notice: Notice) -> None:
        """Warn of some rows, which the message lists in place of its `{rows}`."""
        if where.any():
            rows = self._table.rows[where]
            named = f"row{'s' * (len(rows) > 1)} {listing(rows[:6].tolist(), 5, len(rows))}"
            self.notices.append(notice.reworded(notice.message.replace("{rows}", named, 1)))

    def report(self, read_as: Mapping[str, Reading]) -> Report:
        return Report(read_as, self.notices, int(self.invalid.sum()), self._one_a_row())

    def _one_a_row(self) -> list[Fault]:
        firsts = {fault.row or 0: fault for fault in reversed(self._listed)}
        return [firsts[row] for row in sorted(firsts)[:MAX_LISTED_FAULTS]]

    def settle(self, on_invalid: str, usable: Flags) -> None:
        """Refuse the upload, unless its invalid rows may be skipped and others remain."""
        count = int(self.invalid.sum())
        remaining = bool((usable & ~self.invalid).any())
        if count and (on_invalid == "reject" or not remaining):
            faults = sorted(self._listed, key=lambda fault: fault.row or 0)
            if len(faults) > MAX_LISTED_FAULTS:
                faults = self._one_a_row()
            first = faults[0]
            place = f"Row {first.row}" + (f", column {first.column}" if first.column else "")
            counted = "1 row is" if count == 1 else f"{count:,} rows are"
            cure = " Correct the upload, or pass on_invalid=skip to leave such rows out."
            detail = f"{counted} invalid. {place}: {first.message}." + cure * remaining
            raise InvalidInputError(detail, faults)
        if not remaining:
            raise refusal("The upload has no row with a value. Send at least one.")


def refusal(
    message: str,
    *,
    row: int | None = None,
    column: Column | None = None,
    field: str | None = None,
) -> InvalidInputError:
    """A fault of the whole upload, which skipping rows cannot cure."""
    label = column.label if column else None
    return InvalidInputError(message, [Fault(row=row, column=label, field=field, message=message)])


def check_unpacked(size: int, settings: Settings) -> None:
    limit = min(settings.max_unpacked_bytes, 2**31 - 2)  # An Arrow column holds no more text.
    if size > limit:
        raise TooLargeError(
            f"Unpacked, the upload is larger than the limit of {limit:,} bytes "
            "(VOLCAST_MAX_UNPACKED_BYTES). Send it in parts, or without its unused columns."
        )


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listing(items: Iterable[object], most: int = 30, count: int | None = None) -> str:
    """The first of `count` items, which are all given if it is None."""
    rest = iter(items)
    shown = [str(item) for item in islice(rest, most)]
    more = sum(1 for _ in rest) if count is None else count - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
