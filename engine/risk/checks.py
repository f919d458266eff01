"""Judges intervals, VaR and ES against the data, whichever model they rest on."""

import math
from statistics import NormalDist

import numpy as np

from engine.models.plausibility import Band
from engine.notices import Notice, unreliable
from engine.risk.intervals import interval_ratios
from engine.risk.losses import RiskMethod, loss_multiples
from engine.risk.past_forecasts import PastForecasts

_JUDGED_INTERVAL = 0.9
_INTERVAL_MARGIN = 1.5  # in variance
_JUDGED_LEVEL = 0.99
_RECENT_DAYS = 250
_RED_ZONE = 10  # violations, as in the Basel traffic light
_FAT_TAIL = 1.5  # a market's usual shortfall over the normal's


def outside_own_interval(
    record: PastForecasts, level: float, lower: float, upper: float
) -> Notice | None:
    """Says so if outcomes lie nearly always on one side. The bounds are ratios to the forecast."""
    if level != _JUDGED_INTERVAL:
        last = np.array([len(record.forecasts) - 1])
        (lower,), (upper,) = interval_ratios(record, last, _JUDGED_INTERVAL)
    if not (lower > _INTERVAL_MARGIN or upper < 1 / _INTERVAL_MARGIN):
        return None
    return unreliable(
        "implausible_forecast",
        f"The {record.horizon}-day forecast lies well outside its own 90% interval: the variance "
        f"usually turns out {lower:.2g} to {upper:.2g} times the forecast. Fit on other days, or "
        "use another model.",
    )


def implausible_loss(band: Band, horizon: int, level: float, shortfall: float) -> Notice | None:
    """Holds the volatility that a shortfall, less its drift, amounts to against the returns'."""
    if level > _JUDGED_LEVEL:
        return None
    normal = NormalDist()
    multiple = normal.pdf(normal.inv_cdf(level)) / (1 - level) * math.sqrt(horizon)
    volatility = shortfall / multiple
    if volatility > band.high[-1]:
        volatility = max(volatility / _FAT_TAIL, band.high[-1])
    return band.objection("The expected shortfall", volatility, horizon)


def frequent_violations(record: PastForecasts, method: RiskMethod) -> Notice | None:
    """Applies the rules of the one-day 99% VaR to the last 250 origins of a one-day record."""
    origins = np.arange(len(record.forecasts) - 1)[-_RECENT_DAYS:]
    if not len(origins):
        return None
    multiples = loss_multiples(record, origins, _JUDGED_LEVEL, method).value_at_risk
    limits = multiples * np.sqrt(record.usable_forecasts()[origins])
    violations = np.count_nonzero(-record.log_returns[origins + 1] > limits)
    if violations < _RED_ZONE:
        return None
    return unreliable(
        "frequent_violations",
        f"This model's one-day 99% value at risk was violated {violations} times in the last "
        f"{len(origins)} days, where {len(origins) / 100:.2g} are expected. Use another model.",
    )
