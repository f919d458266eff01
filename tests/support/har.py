"""Plain twins of the HAR regression and the threshold search, and data with a known truth."""

import datetime as dt

import numpy as np

from engine.sample import Sample
from tests.support.data import reference_sample, weekdays

SCALES = ("volatility", "variance", "log")
TO_SCALE = {"volatility": np.sqrt, "variance": np.asarray, "log": np.log}


def paper_sample():
    """The S&P 500 sample of Pypko (2015)."""
    return reference_sample("spx_kernel.csv").between(None, dt.date(2014, 6, 11))


def regressors(history):
    return np.array([1, history[-1], np.mean(history[-5:]), np.mean(history[-22:])])


def plain_design(values):
    return np.array([regressors(values[:day]) for day in range(22, len(values))])


def plain_ssr(design, response):
    lengths = np.linalg.norm(design, axis=0)
    design = design / np.where(lengths > 0, lengths, 1)
    return np.sum((response - design @ np.linalg.lstsq(design, response, rcond=1e-11)[0]) ** 2)


def plain_best(design, response, trigger, min_rows, held=()):
    """(SSR, threshold) of the best threshold to add to those held, by trying every one."""
    found = []
    for candidate in np.unique(trigger):
        regime = np.digitize(trigger, sorted([*held, candidate]))
        masks = [regime == index for index in range(len(held) + 2)]
        if min(mask.sum() for mask in masks) >= min_rows:
            found.append((sum(plain_ssr(design[m], response[m]) for m in masks), candidate))
    return min(found)


def plain_two(design, response, triggers, min_rows):
    """(SSR, threshold, lag)."""
    return min((*plain_best(design, response, t, min_rows), lag) for lag, t in triggers.items())


def plain_three(design, response, trigger, min_rows, first):
    """(SSR, thresholds), searching each threshold in turn until one stays put."""
    older, newer = None, first
    while True:
        ssr, found = plain_best(design, response, trigger, min_rows, [newer])
        if found == older:
            return ssr, tuple(sorted([older, newer]))
        older, newer = newer, found


def threshold_market(days, coefficients, thresholds=(), lag=0, noise=0.25, seed=0):
    """A HAR in volatility with log-normal errors, whose regime the return chooses."""
    rng = np.random.default_rng(seed)
    errors = np.exp(noise * rng.standard_normal(days + 100) - noise**2 / 2)
    scores = rng.standard_normal(days + 100)
    volatility = np.full(days + 100, 0.01)
    for day in range(22, days + 100):
        trigger = volatility[day - 1 - lag] * scores[day - 1 - lag]
        regime = sum(trigger >= threshold for threshold in thresholds)
        volatility[day] = regressors(volatility[:day]) @ coefficients[regime] * errors[day]
    return Sample.of(
        weekdays(days),
        log_return=(volatility * scores)[100:],
        realized_variance=volatility[100:] ** 2,
    )
