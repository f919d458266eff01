"""A collapsed sampler for a Dirichlet-process mixture of normals (Escobar and West 1995).

Each component has σ² ~ InverseGamma(SHAPE, SCALE) and mean ~ N(0, σ²/WEIGHT); both are integrated
out. Gibbs sweeps (Neal 2000, algorithm 3) move one value at a time, and would take thousands of
sweeps to open or close a large component, so split-merge moves (Dahl 2003) go between them.
"""

import math

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel

SHAPE, SCALE, WEIGHT = 2.0, 0.25, 0.1
MAX_COMPONENTS = 32

# A row of `table`: a component's sums, then its Student t predictive density.
_COUNT, _SUM, _SQUARES, _MEAN, _PRECISION, _CONSTANT = range(6)
# Spare rows: the prior, and the two halves and the whole of a split-merge move.
_PRIOR, _LEFT, _RIGHT, _WHOLE = range(MAX_COMPONENTS, MAX_COMPONENTS + 4)
_SPLIT_MERGES = 2


@kernel(inline="always")
def _log_density(table: Floats, row: int, value: float) -> float:
    distance = table[row, _PRECISION] * (value - table[row, _MEAN]) ** 2
    return float(
        table[row, _CONSTANT] - (SHAPE + (table[row, _COUNT] + 1) / 2) * math.log(1 + distance)
    )


@kernel
def _add(table: Floats, row: int, value: float, sign: int, ratios: Floats) -> None:
    """Put a value into a component (sign 1), take it out (−1), or only refresh the density (0)."""
    table[row, _COUNT] += sign
    table[row, _SUM] += sign * value
    table[row, _SQUARES] += sign * value * value
    weight = WEIGHT + table[row, _COUNT]
    table[row, _MEAN] = table[row, _SUM] / weight
    scale = SCALE + (table[row, _SQUARES] - table[row, _SUM] * table[row, _MEAN]) / 2
    table[row, _PRECISION] = weight / (2 * scale * (weight + 1))
    constant = math.log(table[row, _PRECISION] / math.pi) / 2
    table[row, _CONSTANT] = ratios[int(table[row, _COUNT])] + constant


@kernel
def _sweep(
    values: Floats,
    labels: Ints,
    concentration: float,
    ratios: Floats,
    table: Floats,
    uniforms: Floats,
) -> None:
    table[:] = 0.0
    _add(table, _PRIOR, 0.0, 0, ratios)
    used = 0
    for day in range(len(values)):
        _add(table, labels[day], values[day], 1, ratios)
        used = max(used, labels[day] + 1)
    cumulative = np.empty(MAX_COMPONENTS)
    for day in range(len(values)):
        _add(table, labels[day], values[day], -1, ratios)
        total, opened = 0.0, False
        rows = min(used + 1, MAX_COMPONENTS)
        for row in range(rows):
            if table[row, _COUNT] > 0:
                total += table[row, _COUNT] * math.exp(_log_density(table, row, values[day]))
            elif not opened:
                total += concentration * math.exp(_log_density(table, _PRIOR, values[day]))
                opened = True
            cumulative[row] = total
        row = 0
        while row < rows - 1 and cumulative[row] <= uniforms[day] * total:
            row += 1
        labels[day], used = row, max(used, row + 1)
        _add(table, row, values[day], 1, ratios)


@kernel
def _split_or_merge(
    values: Floats,
    labels: Ints,
    concentration: float,
    ratios: Floats,
    table: Floats,
    uniforms: Floats,
) -> None:
    """Pick two days. Propose to split their component if they share one, else to merge theirs."""
    days = len(values)
    order = np.arange(days)
    for place in range(days - 1):
        other = place + int(uniforms[place] * (days - place))
        order[place], order[other] = order[other], order[place]
    left, right = labels[order[0]], labels[order[1]]
    splitting = left == right
    if splitting:
        taken = np.zeros(MAX_COMPONENTS + 1, np.bool_)
        for day in range(days):
            taken[labels[day]] = True
        right = 0
        while taken[right]:
            right += 1
        if right == MAX_COMPONENTS:
            return

    table[_PRIOR:] = 0.0
    for row in range(_PRIOR, _WHOLE + 1):
        _add(table, row, 0.0, 0, ratios)
    # ln of the split's posterior over the whole's, divided by the chance of proposing that split.
    odds = math.log(concentration)
    goes_right = np.zeros(days, np.bool_)
    for place in range(days):
        day, value = order[place], values[order[place]]
        if labels[day] != left and labels[day] != right:
            continue
        if place < 2:
            goes_right[day] = place == 1
            odds += _log_density(table, _PRIOR, value)
        else:
            to_left = table[_LEFT, _COUNT] * math.exp(_log_density(table, _LEFT, value))
            to_right = table[_RIGHT, _COUNT] * math.exp(_log_density(table, _RIGHT, value))
            drawn = uniforms[days + place] * (to_left + to_right) < to_right
            goes_right[day] = drawn if splitting else labels[day] == right
            odds += math.log((to_left + to_right) / table[_WHOLE, _COUNT])
        odds -= _log_density(table, _WHOLE, value)
        _add(table, _RIGHT if goes_right[day] else _LEFT, value, 1, ratios)
        _add(table, _WHOLE, value, 1, ratios)
    if math.log(uniforms[days]) < (odds if splitting else -odds):
        for day in range(days):
            if goes_right[day]:
                labels[day] = right if splitting else left


class Chain:
    """One Markov chain over the ways to divide `values` into components."""

    def __init__(
        self, values: Floats, components: int, concentration: float, rng: np.random.Generator
    ) -> None:
        """It starts from `components` equal groups of rising values."""
        self._rng = rng
        self._labels = np.argsort(np.argsort(values, kind="stable")) * components // len(values)
        log_gammas = [math.lgamma(SHAPE + count / 2) for count in range(len(values) + 2)]
        table = np.zeros((_WHOLE + 1, _CONSTANT + 1))
        self._state = values, self._labels, float(concentration), np.diff(log_gammas), table

    def step(self) -> Ints:
        """Move once, and return the components' sizes, empty ones included."""
        days = len(self._labels)
        for _ in range(_SPLIT_MERGES):
            _split_or_merge(*self._state, self._rng.random(2 * days))
        _sweep(*self._state, self._rng.random(days))
        return np.bincount(self._labels)
