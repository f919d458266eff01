"""What reading an upload gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from engine.basics import Dates, Flags, Floats, Ints
from engine.notices import Notice
from service.core.problems import Fault
from service.core.schemas import Answer


class Reading(Answer):
    """Where a stored field came from."""

    column: str | None
    """The header, or the position if there is none."""
    unit: str | None = None
    """The unit or the format in which it was read."""


@dataclass(frozen=True)
class Report:
    """How an upload was read."""

    read_as: Mapping[str, Reading] = field(default_factory=dict)
    """By field: `date`, `series`, one of FIELDS, or `covariates.NAME`; `timestamp`, `price`."""
    notices: Sequence[Notice] = ()
    skipped: int = 0
    """The number of rows left out by `on_invalid=skip`."""
    skipped_rows: Sequence[Fault] = ()
    """Why they were left out; at most MAX_LISTED_FAULTS of them."""


@dataclass(frozen=True)
class Batch:
    """The daily rows of one series, in decimal units. Every array has one entry a date.

    Each row has a value or clears one: days without data are gone.
    """

    dates: Dates
    """Days (`datetime64[D]`), rising and unique."""
    rows: Ints
    """The line of the file, or the position in the JSON list, from 1."""
    values: Mapping[str, Floats]
    """Those of FIELDS that the upload has. NaN is absent or cleared."""
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    cleared: Mapping[str, Flags] = field(default_factory=dict)
    """The JSON nulls of `values`; a field without any has no entry.

    The entry `covariates` marks `"covariates": null`, which clears all of that day's.
    """
    cleared_covariates: Mapping[str, Flags] = field(default_factory=dict)
    report: Report = field(default_factory=Report)


@dataclass(frozen=True)
class Batches:
    """The rows of many series. Each batch's report has its own warnings and skipped rows."""

    series: Mapping[str, Batch]
    """By valid series id, in order of first appearance. No batch is empty."""
    report: Report
    """The whole upload's: every skipped row, and the warnings that concern the file."""


@dataclass(frozen=True)
class Ticks:
    """Intraday prices in the upload's order, which may be unsorted and repeat a stamp."""

    instants: Dates
    """`datetime64[ns]`: UTC if there are `offsets`, else the wall clock as written."""
    offsets: Ints | None
    """The seconds by which each stamp was written ahead of UTC; 0 for Unix times."""
    prices: Floats
    """Finite and positive."""
    rows: Ints
    report: Report
    bars: Mapping[str, Floats] = field(default_factory=dict)
    """If the prices are the closes of bars: each one's `open`, `high` and `low`, or NaN."""
