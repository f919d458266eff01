"""Exponential smoothing. scipy.signal has it too, but takes a second to import."""

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel


@kernel
def discounted_sums(values: Floats, discount: float) -> Floats:
    """sums[t] = values[t] + discount·sums[t−1]."""
    sums, total = np.empty(len(values)), 0.0
    for day in range(len(values)):
        total = discount * total + values[day]
        sums[day] = total
    return sums
