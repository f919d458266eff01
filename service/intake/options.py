"""The query options that say how to read an upload."""

from typing import Annotated, Literal

from pydantic import Field

from service.core.schemas import Request

# A header, in any letter case, or a position from 1.
ColumnName = Annotated[str, Field(min_length=1, max_length=200)]
_MeasureUnit = Literal[
    "variance",
    "percent_variance",
    "volatility",
    "percent_volatility",
    "annualized_volatility",
    "annualized_percent_volatility",
]


class FileOptions(Request):
    """What applies to every upload."""

    date_column: ColumnName | None = None
    """The column of dates: a header, or a position from 1."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Whether 01/02/2024 has the day or the month first; needed only if the file cannot tell."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers like 1,234; needed only if the file cannot tell."""
    sheet: ColumnName | None = None
    """A workbook's sheet, by name or position; needed only if several sheets hold dated rows."""
    on_invalid: Literal["reject", "skip"] = "reject"
    """Whether an invalid row refuses the whole upload, or is left out and listed."""

    def named_headers(self) -> list[str]:
        """The columns that the options name."""
        return [value for name, value in self if name.endswith("_column") and value]


class DailyOptions(FileOptions):
    """How to read the daily rows of one series."""

    return_column: ColumnName | None = None
    """The column of returns."""
    measure_column: ColumnName | None = None
    """The column of the realized measure."""
    bipower_column: ColumnName | None = None
    """The column of bipower variation, in the unit of the measure."""
    open_column: ColumnName | None = None
    """The column of opening prices."""
    high_column: ColumnName | None = None
    """The column of daily highs."""
    low_column: ColumnName | None = None
    """The column of daily lows."""
    close_column: ColumnName | None = None
    """The column of closing prices."""
    adjusted_close_column: ColumnName | None = None
    """The column of closing prices adjusted for splits and dividends."""
    covariates: str | None = Field(None, max_length=2000)
    """Other columns to keep, comma-separated, named in lower case; `CLOSE:vix` renames one."""
    return_unit: Literal["decimal", "percent"] = "decimal"
    """Whether a return of one percent is written 0.01 or 1."""
    return_kind: Literal["log", "simple"] = "log"
    """Whether the returns are log returns or simple ones."""
    measure_unit: _MeasureUnit = "variance"
    """The unit of the realized measure and of bipower variation."""
    check_scale: bool = True
    """False accepts values that look like the wrong unit."""

    def named_headers(self) -> list[str]:
        entries = (self.covariates or "").split(",")
        return super().named_headers() + [entry.split(":")[0] for entry in entries if entry]


class ManyOptions(DailyOptions):
    """How to read a table that holds the daily rows of many series."""

    series_column: ColumnName | None = None
    """The column that names each row's series."""
    wide: Literal["close", "adjusted_close", "log_return", "realized_variance"] | None = None
    """What the cells hold, in a table with one column a series, each headed by its id."""


class TickOptions(FileOptions):
    """How to read intraday prices."""

    time_column: ColumnName | None = None
    """The column of times of day, if the dates are in another."""
    price_column: ColumnName | None = None
    """The column of prices."""
    close_column: ColumnName | None = None
    """The same as `price_column`, under the name that it has for daily rows."""


class EventOptions(FileOptions):
    """How to read a table of events."""

    series_column: ColumnName | None = None
    """The column that names each row's series."""
    kind_column: ColumnName | None = None
    """The column that gives each event's kind."""


class PositionOptions(Request):
    """How to read a table of positions."""

    series_column: ColumnName | None = None
    """The column that names each position's series: a header, or a position from 1."""
    value_column: ColumnName | None = None
    """The column of market values."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers like 1,234; needed only if the file cannot tell."""
    sheet: ColumnName | None = None
    """A workbook's sheet, by name or position; needed only if several sheets hold positions."""
