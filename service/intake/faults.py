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

    def __init__(self, table: Table, most_listed: int = MAX_LISTED_FAULTS) -> None:
        self._table, self._most_listed = table, most_listed
        self._listed: list[Fault] = []
        self._listed_in_parts: list[Fault] = []
        self._invalid_in_parts = 0
        self.invalid: Flags = np.zeros(len(table.rows), dtype=np.bool_)
        self.notices: list[Notice] = []

    def add(self, where: Flags, column: Column | None, message: str | Callable[[int], str]) -> None:
        """Mark rows as invalid. A message that is text follows the quoted cell."""
        self.invalid |= where
        for index in np.flatnonzero(where)[: self._most_listed].tolist():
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

    def part(self) -> "Faults":
        """For one series of a wide table, whose faults leave the others' rows valid."""
        return Faults(self._table, MAX_LISTED_FAULTS - len(self._listed_in_parts))

    def include(self, part: "Faults") -> None:
        self._listed_in_parts += part._one_a_row()
        self._invalid_in_parts += part._count()

    def report(self, read_as: Mapping[str, Reading]) -> Report:
        return Report(read_as, self.notices, self._count(), self._one_a_row())

    def _count(self) -> int:
        return int(self.invalid.sum()) + self._invalid_in_parts

    def _one_a_row(self) -> list[Fault]:
        firsts = {fault.row or 0: fault for fault in reversed(self._listed)}
        faults = sorted([*firsts.values(), *self._listed_in_parts], key=_row)
        return faults[: self._most_listed]

    def settle(self, on_invalid: str | None, usable: Flags, advice: str = "") -> None:
        """Refuse the upload, unless its invalid rows may be skipped and others remain.

        `on_invalid` is None on a route that never skips.
        """
        count = self._count()
        remaining = bool((usable & ~self.invalid).any())
        if count and (on_invalid != "skip" or not remaining):
            faults = sorted([*self._listed, *self._listed_in_parts], key=_row)
            if len(faults) > MAX_LISTED_FAULTS:
                faults = self._one_a_row()
            first = faults[0]
            place = f"Row {first.row}" + (f", column {first.column}" if first.column else "")
            counted = "1 row is" if count == 1 else f"{count:,} rows are"
            cure = " Correct the upload, or pass on_invalid=skip to leave such rows out."
            if self._invalid_in_parts:
                counted = counted.replace("row", "value")
                cure = cure.replace("such rows", "them")
            detail = f"{counted} invalid. {place}: {first.message}." + cure * (
                remaining and on_invalid is not None
            )
            raise InvalidInputError(f"{detail} {advice}".strip(), faults)
        if not remaining:
            raise refusal("The upload has no row with a value. Send at least one.")


def _row(fault: Fault) -> int:
    return fault.row or 0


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
