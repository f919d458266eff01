"""The one treatment of damaged days. What was stored is never altered."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from engine.basics import Flags, Floats
from engine.damage.days import Treated
from engine.damage.scan import IDLE, IMPLIED, limits, moving_shares, scan
from engine.sample import Sample


def treat(sample: Sample, repair: bool = True) -> Treated:
    """The same rows, fit for use; without `repair`, exactly as they are.

    The next day can void the newest one, so cut a sample at its origin first. A treated sample
    stays as it is, which lets a window keep what the days before it have shown.
    """
    if isinstance(sample, Treated):
        return sample
    if not repair:
        marks, none = np.zeros(len(sample), np.uint8), np.full(len(sample), np.inf)
        return Treated(
            **vars(sample),
            stored=sample,
            marks=marks,
            return_limit=none,
            volatility_limit=none,
            moving=np.ones(len(sample)),
        )
    returns, variances, marks = scan(_plain(sample.log_return), _plain(sample.realized_variance))
    bipower = sample.bipower_variation
    if marks.any():
        # An implied variance holds no jump. A series has bipower variation from its first value on.
        implied = (marks & IMPLIED != 0) & np.logical_or.accumulate(~np.isnan(bipower))
        bipower = np.where(implied, variances, bipower)
    usable = replace(
        sample, log_return=returns, realized_variance=variances, bipower_variation=bipower
    )
    return Treated(
        **vars(usable),
        stored=sample,
        marks=marks,
        return_limit=limits(np.abs(returns), math.sqrt(math.pi / 2)),
        volatility_limit=limits(np.sqrt(variances), 1.0),
        moving=np.ones(len(sample)),
    )


def is_evidence(days: Treated, fields: Collection[str]) -> Flags:
    """The days that a model of these fields learns from.

    Frequent zero returns would let a likelihood grow without limit as the variance falls, so only a
    model of the realized variance sees them.
    """
    known = np.ones(len(days), np.bool_) if "realized_variance" in fields else ~days.marked(IDLE)
    for name in fields:
        known &= ~np.isnan(days.column(name))
    return known


def evidence(days: Treated, fields: Collection[str]) -> Treated:
    """Those days alone. Their `moving` accounts for the idle days that were left out."""
    known = is_evidence(days, fields)
    if known.all():
        return days
    if (idle := days.marked(IDLE) & ~known).any():
        days = replace(days, moving=moving_shares(known, idle))
    first = int(known.argmax()) if len(days) else 0
    return days[first:] if known[first:].all() else days[known]


def measured_variances(days: Treated) -> Floats:
    """The variances that forecasts may be scored against: NaN for an implied one."""
    return np.where(days.marked(IMPLIED), np.nan, days.realized_variance)


def _plain(values: Floats) -> Floats:
    """Contiguous and writable, so that the kernel is compiled once."""
    return np.require(values, np.float64, ["C", "W"])
