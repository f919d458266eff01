"""Turns the numbers of a column into decimal log returns, daily variances and prices."""

from dataclasses import dataclass

import numpy as np

from engine.basics import Flags, Floats
from service.intake.cells.numbers import Numbers
from service.intake.faults import Faults
from service.intake.table import Column


@dataclass(frozen=True)
class Source:
    """A column being converted. Only its `kept` rows can be at fault."""

    column: Column
    numbers: Numbers
    kept: Flags
    faults: Faults

    def refuse(self, where: Flags, message: str) -> None:
        self.faults.add(where & self.kept & np.isfinite(self.numbers.values), self.column, message)

    def decimals(self, places: int, cure: str) -> Floats:
        """The values over 10**places. A percent sign says the same as a unit, and counts once."""
        numbers = self.numbers
        if not places and numbers.percent.any():
            places = 2
            unsigned = ~numbers.percent & (numbers.values != 0)
            self.refuse(unsigned, f"lacks the percent sign that other cells have; {cure}")
        return numbers.shifted(places) if places else numbers.values


def log_returns(source: Source, unit: str, kind: str) -> Floats:
    cure = "write all alike, or pass return_unit=percent"
    values = source.decimals(2 * (unit == "percent"), cure)
    if kind == "log":
        return values
    source.refuse(
        values <= -1, "is a loss of 100% or more; if it is in percent, pass return_unit=percent"
    )
    return np.log1p(values)


def variances(source: Source, unit: str, days_per_year: Floats | float) -> Floats:
    places = 4 if unit == "percent_variance" else 2 * ("percent" in unit)
    values = source.decimals(places, "write all alike, or pass a percent measure_unit")
    positive = source.numbers.values > 0
    source.refuse(~positive, "is not positive, as a variance must be; leave out a missing value")
    if "volatility" in unit:
        values = values**2 / (days_per_year if "annualized" in unit else 1)
    source.refuse(positive & ((values == 0) | np.isinf(values)), "is out of range as a variance")
    return values


def prices(source: Source) -> Floats:
    values = source.numbers.values
    source.refuse(values <= 0, "is not positive, as a price must be; leave out a missing value")
    source.refuse(source.numbers.percent, "is a percentage, not a price; name another column")
    return values
