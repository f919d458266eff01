"""The HAR regression (Corsi 2009): Y(t+1) on 1, Y(t) and the 5- and 22-day means of Y."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

import numpy as np

from engine.basics import Floats, Frozen, Ints
from engine.estimation.threshold_search import regime_of
from engine.sample import Sample

Scale = Literal["volatility", "variance", "log"]

WEEK = 5
MONTH = 22
LONGEST_LAG = MONTH - 2  # the start-up days then hold every lag's trigger
FEWEST_REGIME_ROWS = 10
COEFFICIENTS = ("const", "daily", "weekly", "monthly", "jump")

_ANNUAL_PERCENT = 100 * math.sqrt(252)


class Switch(Frozen):
    """What chooses the regime."""

    trigger: str
    lag: int
    thresholds: tuple[float, ...]


def on_scale(variance: Floats, scale: Scale) -> Floats:
    """Y: the realized variance, its root or its logarithm."""
    if scale == "variance":
        return variance
    return np.sqrt(variance) if scale == "volatility" else np.log(variance)


def regression(days: Sample, scale: Scale, jumps: bool = False) -> tuple[Floats, Floats]:
    """The design and the response. Row i explains day i + 22 from day i + 21."""
    values = on_scale(days.realized_variance, scale)
    design = har_design(values)
    if jumps:
        design = np.column_stack([design, jump_sizes(days, scale)[MONTH - 1 : -1]])
    return design, values[MONTH:]


def har_design(values: Floats) -> Floats:
    past = values[:-1]
    weekly = np.convolve(past[MONTH - WEEK :], np.ones(WEEK), "valid") / WEEK
    monthly = np.convolve(past, np.ones(MONTH), "valid") / MONTH
    return np.column_stack([np.ones(len(monthly)), past[MONTH - 1 :], weekly, monthly])


def jump_sizes(days: Sample, scale: Scale) -> Floats:
    """J = max(Y − bipower on Y's scale, 0), after Andersen, Bollerslev and Diebold (2007).

    On the log scale it is ln(1 + J), with J a volatility in annualised percent.
    """
    level: Scale = "volatility" if scale == "log" else scale
    continuous = on_scale(np.maximum(days.bipower_variation, 0.0), level)
    excess = np.maximum(on_scale(days.realized_variance, level) - continuous, 0.0)
    return np.log1p(_ANNUAL_PERCENT * excess) if scale == "log" else excess


def trigger_field(trigger: str) -> str:
    return {"return": "log_return", "self": "realized_variance"}.get(trigger, trigger)


def trigger_values(days: Sample, trigger: str, scale: Scale) -> Floats:
    values = days.column(trigger_field(trigger))
    return on_scale(values, scale) if trigger == "self" else values


def lagged(trigger: Floats, lags: Iterable[int]) -> dict[int, Floats]:
    """The trigger of each regression row, at each lag."""
    return {lag: trigger[MONTH - 1 - lag : len(trigger) - 1 - lag] for lag in lags}


def lagged_orders(trigger: Floats, lags: Iterable[int]) -> dict[int, Ints]:
    """The regression rows by rising trigger, at each lag, from one sort."""
    order, count = np.argsort(trigger), len(trigger) - MONTH
    shifted = {lag: order - (MONTH - 1 - lag) for lag in lags}
    # As unsigned, the rows before the first are as large as those after the last.
    return {lag: rows[rows.view(np.uint64) < count] for lag, rows in shifted.items()}


def row_regimes(days: Sample, scale: Scale, switch: Switch | None) -> tuple[Ints, int]:
    """The regime of each regression row, and the number of regimes."""
    if switch is None:
        return np.zeros(len(days) - MONTH, np.int64), 1
    trigger = lagged(trigger_values(days, switch.trigger, scale), [switch.lag])[switch.lag]
    return regime_of(trigger, switch.thresholds), len(switch.thresholds) + 1


def largest_root(coefficients: Floats) -> float:
    """The spectral radius of the AR(22) that a HAR equation restricts; explosive from 1 up."""
    return _largest_root(*coefficients[1:4].tolist())


@lru_cache(maxsize=1)  # A fit's diagnostics and its notices both ask.
def _largest_root(daily: float, weekly: float, monthly: float) -> float:
    weights = np.full(MONTH, monthly / MONTH)
    weights[:WEEK] += weekly / WEEK
    weights[0] += daily
    return float(np.max(np.abs(np.roots(np.append(1.0, -weights)))))
