"""Results of the models in which a past return chooses one of two regimes."""

import numpy as np

from engine.basics import Flags, Floats
from engine.models.results import Paths, Regimes


def observed_regimes(low: Flags) -> Regimes:
    return Regimes(np.where(low, 0, 1), np.column_stack([low, ~low]).astype(np.float64))


def bounded_paths(
    variance: Floats,
    sample_variance: float,
    low_chance: Floats | None,
    volatility: Floats | None = None,
) -> Paths:
    """Paths [origin, step], held under twice their first day or ten times the sample's level."""
    ceiling = np.maximum(2 * variance[:, :1], 10 * sample_variance)
    warnings: tuple[str, ...] = ()
    if np.any(variance > ceiling):
        warnings = (
            "The model's variance keeps growing, so the forecast is held at twice its first day or "
            "ten times the sample's variance. Ask for a shorter horizon, or fit on more days.",
        )
        variance = np.minimum(variance, ceiling)
    root = np.sqrt(variance)
    probabilities = None
    if low_chance is not None:
        low_chance = np.clip(low_chance, 0, 1)
        probabilities = np.stack([low_chance, 1 - low_chance], axis=2)
    volatility = root if volatility is None else np.minimum(volatility, root)
    return Paths(volatility, variance, probabilities, warnings)
