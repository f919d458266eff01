"""The likelihood of a threshold between two regressions that each have their own variance."""

import math

import numpy as np

from engine.basics import Flags, Floats, InputError, Ints
from engine.estimation.confidence_set import CRITICAL_VALUE, confidence_set
from engine.models.results import Profile, Threshold


def regression_log_likelihood(rows: Ints | int, ssr: Floats, response_variance: float) -> Floats:
    """−n/2·(ln(2π·SSR/n) + 1); −∞ for an exact fit, which is stale data and no maximum."""
    variances = ssr / rows
    usable = variances > 1e-10 * response_variance
    values = -0.5 * rows * (np.log(2 * math.pi * np.where(usable, variances, 1.0)) + 1)
    return np.where(usable, values, -np.inf)


def best_candidate(log_likelihoods: Floats, min_rows: int) -> int:
    if not np.any(np.isfinite(log_likelihoods)):
        raise InputError(
            f"No threshold leaves {min_rows} days that vary in each regime: too many values are "
            "equal. Check the data for stale days, lower trim, or choose a model without regimes."
        )
    return int(np.argmax(log_likelihoods))


def check_split(low: Flags, threshold: float, min_rows: int) -> None:
    """Refuse a threshold that leaves a regime too few days."""
    for regime, rows in enumerate((np.sum(low), np.sum(~low))):
        if rows < min_rows:
            raise InputError(
                f"The threshold {threshold:g} leaves {rows} day(s) in regime {regime}, which needs "
                f"{min_rows}. Give a decimal return nearer the median (-0.01 is -1%), or set "
                "threshold to null to search for it."
            )


def searched_threshold(
    lag: int, value: float, candidates: Floats, log_likelihoods: Floats
) -> tuple[Threshold, Profile]:
    """A return threshold with its 95% likelihood-ratio set, and the profile behind it."""
    usable = np.isfinite(log_likelihoods)
    candidates, log_likelihoods = candidates[usable], log_likelihoods[usable]
    ratios = 2 * (log_likelihoods.max() - log_likelihoods)
    pieces = confidence_set(candidates, ratios)
    return (
        Threshold(trigger="return", lag=lag, values=(value,), confidence_set=pieces),
        Profile("log_likelihood", candidates, log_likelihoods, ratios, CRITICAL_VALUE),
    )
