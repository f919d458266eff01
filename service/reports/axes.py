"""Axes of the reports' charts: where a value goes, and which values get a label."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.basics import Floats

Scale = Literal["linear", "log", "date"]  # a date is a number of days since 1970

_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000, 24000)


@dataclass(frozen=True)
class Axis:
    scale: Scale
    low: float
    high: float
    start: float  # the pixel of `low`
    stop: float

    @classmethod
    def around(cls, values: Floats, scale: Scale, start: float, stop: float) -> "Axis":
        """The axis that holds `values` with a little room to spare."""
        spots = _spots(values, scale)
        spots = spots[np.isfinite(spots)]
        low, high = (float(spots.min()), float(spots.max())) if len(spots) else (0.0, 1.0)
        room = (0.01 if scale == "date" else 0.04) * (high - low)
        if not room > 1e-9 * abs(high):
            room = abs(high) / 10 if scale == "linear" and high else 1.0
        return cls(scale, low if low == 0 and high > 0 else low - room, high + room, start, stop)

    def pixels(self, values: Floats) -> Floats:
        shares = (_spots(values, self.scale) - self.low) / (self.high - self.low)
        return self.start + shares * (self.stop - self.start)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """At most `most` round values, each as its pixel and its label."""
        if self.scale == "date":
            values, labels = _round_dates(self.low, self.high, most)
        else:
            rounding = _round_logs if self.scale == "log" else _round_numbers
            values = rounding(self.low, self.high, most)
            labels = [f"{value:z.6g}".replace("-", "−") for value in values]
        return list(zip(self.pixels(values).round(1).tolist(), labels, strict=True))


def _spots(values: Floats, scale: Scale) -> Floats:
    if scale != "log":
        return values
    return np.log10(np.where(values > 0, values, np.nan))


def _round_numbers(low: float, high: float, most: int) -> Floats:
    least = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= least)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=np.float64)


def _round_logs(low: float, high: float, most: int) -> Floats:
    if high - low < 0.9:
        return _round_numbers(10**low, 10**high, most)
    decades = 10.0 ** np.arange(math.floor(low), math.ceil(high) + 1)
    for factors in ((1, 2, 5), (1, 3), (1,)):
        values: Floats = np.outer(decades, factors).ravel()
        values = values[(10**low <= values) & (values <= 10**high)]
        if len(values) <= most:
            break
    return values[:: math.ceil(len(values) / most)]


def _round_dates(low: float, high: float, most: int) -> tuple[Floats, list[str]]:
    dates = np.arange(math.ceil(low), math.floor(high) + 1).astype("datetime64[D]")
    months = np.unique(dates.astype("datetime64[M]"))[1:]
    if len(months) < 2:
        ticks = dates[:: math.ceil(1.5 * len(dates) / most)]
    else:
        step = next(step for step in _MONTH_STEPS if len(months) <= step * most)
        ticks = months[(months.astype(np.int64) + 1970 * 12) % step == 0]
        ticks = ticks.astype("datetime64[Y]") if step >= 12 else ticks
    return ticks.astype("datetime64[D]").astype(np.float64), [str(tick) for tick in ticks]
