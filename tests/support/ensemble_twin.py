"""The ensemble as docs/models/ensemble.md describes it, in slow and plain steps."""

import datetime as dt
from collections import defaultdict

import numpy as np
import pandas as pd

KNOTS = {1: 1, 2: 2, 4: 3, 8: 6, 16: 11, 32: 22, 64: 43, 128: 86, 256: 171}  # and first steps


def mean(values, centre):
    return pd.Series(values).ewm(com=centre).mean().to_numpy()


def so_far(values):
    return pd.Series(values).expanding().mean().to_numpy()


def weekday_after(day):
    return day + dt.timedelta(3 if day.weekday() == 4 else 1)


def keys(day):
    return [
        ("weekday", day.weekday()),
        ("place", day.month, day.weekday(), (day.day - 1) // 7),
        ("date", day.month, day.day),
    ]


def calendar(due, surprises, coming):
    """Effects by kind for past days, and their sums for coming days."""
    seen, prior = defaultdict(list), {"weekday": 20, "place": 15, "date": 30}

    def effects(day):
        return [sum(seen[key]) / (len(seen[key]) + prior[key[0]]) for key in keys(day)]

    past = []
    for day, surprise in zip(due, surprises - so_far(surprises), strict=True):
        past.append(effects(day))
        for kind, key in enumerate(keys(day)):
            seen[key].append(surprise - sum(past[-1][:kind]))
    return np.array(past), np.array([sum(effects(day)) for day in coming])


def due_dates(dates):
    """For a Monday-to-Friday series, whose schedule shows only in its second week."""
    return [dates[0]] + [
        day + dt.timedelta(7 - row) if row < 5 else weekday_after(day)
        for row, day in enumerate(dates[:-1])
    ]


def signals(sample, steps):
    raw = np.sqrt(sample.realized_variance)
    recent, s = [np.median(raw[:20])], []
    for value in raw:
        s.append(np.clip(value, recent[-1] / 4, 6 * recent[-1]))
        recent.append((5 * recent[-1] + s[-1]) / 6)
    recent, s = np.array(recent[:-1]), np.array(s)
    due, coming = due_dates(sample.dates.tolist()), [sample.date(-1)]
    for _ in range(steps):
        coming.append(weekday_after(coming[-1]))
    weekly = calendar(due, np.log(np.minimum(s / recent, 1.5)), [])[0][:, 0]
    v = np.minimum(s, 3 * recent) / np.exp(weekly)
    limit = 10 * np.maximum(recent, s)
    r = np.clip(sample.log_return, -limit, limit)
    r = r * so_far(v) / (1.25 * so_far(abs(r)))

    absolute = 1.25 * mean(abs(r), 4)
    level = 0.4 * mean(v, 1) + 0.3 * mean(v, 5) + 0.15 * mean(v, 50) + 0.15 * absolute
    trend = {c: np.clip(mean(r, c) * np.sqrt(2 * c + 1) / level, -4, 4) for c in (1, 2, 100)}
    leverage = trend[2] * np.minimum(level / mean(v, 50), 2)
    anchor = level * np.exp(-leverage / 10)
    prices = pd.Series(np.cumsum([0, *r]))
    drawdown = (prices.rolling(22, min_periods=1).max() - prices).to_numpy()[1:]
    x = [
        np.ones(len(r)),
        np.log(so_far(v) / anchor),
        v / anchor - 1,
        trend[1] / 3,
        np.sqrt(mean(r**2, 1)) / anchor - 1,
        1.25 * mean(abs(mean(r, 2) * np.sqrt(5)), 8) / anchor - 1,
        drawdown / np.sqrt(22) / anchor - 0.5,
        np.maximum(trend[100], 0) / 3,
        2 * np.log(mean(v, 5) / anchor),
        np.log(mean(v, 50) / anchor),
        absolute / anchor - 1,
        leverage / 3,
    ]
    surprises = np.log(np.minimum(s / np.array([anchor[0], *anchor[:-1]]), 1.5))
    past, ahead = calendar(due, surprises, coming[1:])
    on_time = np.mean(sample.dates <= np.array(due, "datetime64[D]")) ** np.arange(steps)
    usual = past.sum(axis=1)[::-1] @ 0.996 ** np.arange(len(s)) / 250
    ahead = on_time * ahead + (1 - on_time) * usual
    x = np.clip(np.transpose(x), -5, 5)
    return s / np.exp(past.sum(axis=1)), anchor, so_far(v), x, np.exp(ahead)


def plain_ensemble(sample, steps):
    """The volatility path, the variance path and the weights at the sample's last day."""
    target, anchor, long_run, x, factors = signals(sample, steps)
    volatilities, variances = [], []
    for knot, first in KNOTS.items():
        last, share = 4 * knot // 3, knot / (knot + 30)
        ahead = np.arange(first, last + 1, (last - first) // 11 + 1)
        baseline, prior_spread = (1 - share) * anchor + share * long_run, 0.1 + 0.3 * share
        rows = np.arange(20, len(sample) - last)
        y = np.clip(target[rows[:, None] + ahead] / baseline[rows, None], 0.1, 10)
        ratios, spreads, errors = [], [], []
        for name, values in (("level", y - 1), ("free", np.log(y))):
            prior, ridge = np.zeros(12), 2 * knot
            if name != "free":
                prior, ridge = np.repeat([0, 0.1 * (1 - share)], [5, 3]), 50 * np.sqrt(knot)
            prior[0] = 0 if name == "level" else -prior_spread / 2
            own = x[:, : len(prior)]
            slopes = np.linalg.lstsq(
                np.vstack([own[rows], np.sqrt(ridge) * np.eye(len(prior))]),
                np.concatenate([values.mean(axis=1), np.sqrt(ridge) * prior]),
            )[0]
            errors.append(np.sum((values - own[rows] @ slopes[:, None]) ** 2) / len(ahead))
            days = 250 * np.sqrt(knot)
            spreads.append((errors[-1] + days * prior_spread) / (len(rows) + days))
            fitted = own[-1] @ slopes
            ratios.append(1 + fitted if name == "level" else np.exp(fitted + spreads[-1] / 2))
        if knot == 1:
            free = 0.4 * len(rows) / (len(rows) + 250)
            weights = [1 - free, free]
        volatilities.append(baseline[-1] * np.clip(ratios, 1 / 3, 3) @ weights)
        variances.append(volatilities[-1] ** 2 + baseline[-1] ** 2 * spreads[0])
    places = np.log(np.arange(1, steps + 1)), np.log(list(KNOTS))
    return (
        np.interp(*places, volatilities) * factors,
        np.interp(*places, variances) * factors**2,
        weights,
    )
