"""The one treatment of damaged days. What was stored is never altered."""

import math
from dataclasses import replace

import numpy as np

from engine.basics import Floats
from engine.damage.days import Treated
from engine.damage.scan import IMPLIED, limits, scan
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
            **vars(sample), stored=sample, marks=marks, return_limit=none, volatility_limit=none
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
    )


def treat_returns(returns: Floats) -> Floats:
    """`treat` for returns alone: NaN in a halt and on a spike's day, whose close is passed over."""
    return scan(_plain(returns), np.full(len(returns), np.nan))[0]


def measured_variances(days: Treated) -> Floats:
    """The variances that forecasts may be scored against: NaN for an implied one."""
    return np.where(days.marked(IMPLIED), np.nan, days.realized_variance)


def _plain(values: Floats) -> Floats:
    """Contiguous and writable, so that the kernel is compiled once."""
    return np.require(values, np.float64, ["C", "W"])
