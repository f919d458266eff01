"""The model confidence set of Hansen, Lunde and Nason (2011), by way of arch."""

import math

import numpy as np

from engine.basics import Floats
from engine.evaluation.losses import Loss, loss_differential

LEVEL = 0.9
_REPLICATIONS = 1000


def confidence_p_values(
    loss: Loss, actual: Floats, forecasts: Floats, overlap: int, seed: int
) -> list[float]:
    """Each model's p-value, from `forecasts[model, origin]`: the range statistic on a stationary
    bootstrap. A model is in the set at level 1 − α if its p-value is at least α."""
    # Models with identical losses enter as one: their difference has no variance to divide by.
    distinct: list[Floats] = []
    groups = []
    for forecast in forecasts:
        same = [not loss_differential(loss, actual, forecast, other).any() for other in distinct]
        groups.append(same.index(True) if any(same) else len(distinct))
        if not any(same):
            distinct.append(forecast)
    if len(distinct) == 1:
        return [1.0] * len(forecasts)

    from arch.bootstrap import MCS

    losses = np.column_stack([loss_differential(loss, actual, f, distinct[0]) for f in distinct])
    procedure = MCS(
        losses / np.max(np.abs(losses)),
        size=1 - LEVEL,
        reps=_REPLICATIONS,
        block_size=max(math.isqrt(len(actual)), overlap),
        seed=seed,
    )
    # A model that loses by the same amount every day has an infinite statistic, rightly.
    with np.errstate(divide="ignore", invalid="ignore"):
        procedure.compute()
    p_values = procedure.pvalues["Pvalue"]
    return [float(p_values.loc[group]) for group in groups]
