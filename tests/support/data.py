"""Reference data from VOLCAST_REFERENCE_DATA, and simulated data that needs nothing."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from engine.sample import MEASURES, Sample
from tests.support.requirements import unavailable

INDICES = ("BVSP", "DJI", "FCHI", "FTSE", "GDAXI", "HSI", "IBEX", "MXX", "N225", "SPX")


def reference_path(name):
    folder = os.environ.get("VOLCAST_REFERENCE_DATA")
    if not folder or not Path(folder, name).exists():
        unavailable(f"set VOLCAST_REFERENCE_DATA to the folder that holds {name}")
    return Path(folder, name)


@cache
def reference_sample(name):
    table = pd.read_csv(reference_path(name))
    return Sample.of(
        table["date"].to_numpy(str),
        **{column: table[column] for column in MEASURES if column in table},
        covariates={"vix": table["vix"]} if "vix" in table else None,
    )


def weekdays(count, first="2010-01-04"):
    return np.busday_offset(first, np.arange(count))


@cache
def simulated_sample(days=700, seed=0):
    """A market with persistent volatility, leverage, jumps and an implied-volatility covariate."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((4, days))
    level = np.zeros(days)
    for day in range(1, days):
        level[day] = 0.97 * level[day - 1] - 0.06 * shocks[0, day - 1] + 0.07 * shocks[1, day]
    volatility = 0.009 * np.exp(level + 0.2 * shocks[2])
    return Sample.of(
        weekdays(days),
        log_return=1.1 * volatility * shocks[0],
        realized_variance=volatility**2,
        bipower_variation=volatility**2 * rng.uniform(0.7, 1.05, days),
        covariates={"vix": 17 * np.exp(0.8 * level + 0.05 * shocks[3])},
    )
