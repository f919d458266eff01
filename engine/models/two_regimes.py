"""What the models share in which a past return chooses one of two regimes.

Their threshold parts two regressions that each have their own variance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, JsonValue

from engine.basics import Flags, Floats, InputError, Ints
from engine.estimation.confidence_set import CRITICAL_VALUE, confidence_set
from engine.estimation.sweep import Sweep, sweep
from engine.models.results import Profile, Regimes, Threshold
from engine.notices import Notice, note

Trim = Annotated[
    float,
    Field(
        gt=0,
        lt=0.5,
        description="The smallest share of the days that the search leaves in each regime.",
    ),
]


@dataclass(frozen=True)
class Rows:
    """The days that the two regressions explain."""

    design: Floats
    response: Floats
    trigger: Floats

    def splits(self, min_rows: int, columns: int | None = None) -> tuple[Sweep, Floats]:
        """The candidates, and the log-likelihood [regime, candidate] on the first `columns`."""
        found = sweep(self.design[:, :columns], self.response, self.trigger, min_rows)
        counts = np.array([found.rows_below, found.rows_above])
        ssr = np.array([found.ssr_below, found.ssr_above])
        return found, regression_log_likelihood(counts, ssr, float(np.var(self.response)))


def observed_regimes(low: Flags) -> Regimes:
    return Regimes(np.where(low, 0, 1), np.column_stack([low, ~low]).astype(np.float64))


def regime_chances(low_chance: Floats) -> Floats:
    """[origin, step, regime], from the chance of regime 0."""
    low_chance = np.clip(low_chance, 0, 1)
    return np.stack([low_chance, 1 - low_chance], axis=2)


def regime_table(low: Flags, **columns: Sequence[float]) -> list[JsonValue]:
    """The diagnostic `regimes`: each regime's days, and its entry of every column."""
    return [
        {"regime": j, "n_obs": int(side.sum()), **{key: row[j] for key, row in columns.items()}}
        for j, side in enumerate((low, ~low))
    ]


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


def threshold_tables(
    lag: int, value: float, searched: tuple[Floats, Floats] | None
) -> tuple[Threshold, tuple[Profile, ...]]:
    """A return threshold; with its 95% set and its profile, given a search's candidates and
    log-likelihoods."""
    if searched is None:
        return Threshold(trigger="return", lag=lag, values=(value,)), ()
    candidates, log_likelihoods = (values[np.isfinite(searched[1])] for values in searched)
    ratios = 2 * (log_likelihoods.max() - log_likelihoods)
    pieces = confidence_set(candidates, ratios)
    return (
        Threshold(trigger="return", lag=lag, values=(value,), confidence_set=pieces),
        (Profile("log_likelihood", candidates, log_likelihoods, ratios, CRITICAL_VALUE),),
    )


def edge_notices(value: float, profiles: tuple[Profile, ...]) -> list[Notice]:
    if any(value in profile.thresholds[[0, -1]] for profile in profiles):
        return [
            note(
                "threshold_at_edge",
                "The threshold is at the edge of the searched range. Lower trim to look further.",
            )
        ]
    return []
