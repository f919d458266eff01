"""Simulated panels with a known covariance."""

import numpy as np

from engine.covariance.forecast import forecast_covariance
from engine.portfolio.positions import Position
from engine.portfolio.risk import portfolio_risk
from engine.sample import Sample


def weekdays(count):
    return np.busday_offset("2012-01-02", np.arange(count))


def returns_of(members=5, days=1600, seed=0, correlation=0.4, tails=None):
    """[member, day], with a volatility of 1%. `tails` makes them jointly Student's t."""
    rng = np.random.default_rng(seed)
    common, own = rng.standard_normal(days), rng.standard_normal((members, days))
    returns = 0.01 * (correlation**0.5 * common + (1 - correlation) ** 0.5 * own)
    return returns * np.sqrt((tails - 2) / rng.chisquare(tails, days)) if tails else returns


def series(returns, dates=None, **more):
    """NaN is a day without a row."""
    dates = weekdays(len(returns)) if dates is None else dates
    return Sample.of(dates, log_return=returns, **more).having(["log_return"])


def samples_of(returns):
    return {f"S{row:02}": series(own) for row, own in enumerate(returns)}


def without(returns, missing, carried=False):
    """As if the closes of those days were missing or carried: the next return spans them."""
    closes = np.cumsum(returns)[~missing]
    found = np.full(len(returns), 0.0 if carried else np.nan)
    found[~missing] = np.diff(closes, prepend=0)
    return found


def held(**values):
    return [Position(series=name, value=value) for name, value in values.items()]


def measure(samples, positions, horizon=1, level=0.99, as_of=None):
    return portfolio_risk(samples, positions, [horizon], [level], as_of).measures[0]


def volatilities_and_correlations(samples, horizon=1, as_of=None):
    matrix = forecast_covariance(samples, horizon, as_of).matrix
    volatilities = np.sqrt(np.diag(matrix))
    return volatilities, matrix / np.outer(volatilities, volatilities)
