"""The likelihood-ratio confidence set of a threshold (Hansen 2000)."""

import math

import numpy as np

from engine.basics import Floats

CRITICAL_VALUE = -2 * math.log(1 - math.sqrt(0.95))  # 7.35, for a 95% set


def confidence_set(thresholds: Floats, ratios: Floats) -> tuple[tuple[float, float], ...]:
    """The first and last of each run of rising candidates that the ratio does not reject."""
    accepted = np.concatenate([[False], ratios <= CRITICAL_VALUE, [False]])
    edges = np.flatnonzero(accepted[1:] != accepted[:-1]).reshape(-1, 2)
    return tuple((float(thresholds[first]), float(thresholds[stop - 1])) for first, stop in edges)
