"""The likelihood of a stochastic-volatility model, by a filter on a grid (Kitagawa 1987).

The log variance is h(t) = m(t) + σ·z(t). The known part m carries the level and the regimes, and
z(t) = β·z(t−1) + η(t) has unit shocks. So one banded transition serves every regime, and a grid
on z follows the parameters and the units. The trapezoid rule converges exponentially here.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints
from engine.compiler import kernel
from engine.models.return_shocks import density_constant

# The places of the parameters that act through more than m(t). 1/ν, if any, comes last.
PERSISTENCE, SIGMA = 1, 2

_LARGEST_SHOCK = 9.0
_NEGLIGIBLE = 1e-120  # dropping less than this keeps the arithmetic clear of slow denormals


@dataclass(frozen=True)
class Filtered:
    log_densities: Floats  # [day]
    scores: Floats  # [day, parameter]
    variances: Floats  # [day], expected given the days before
    offsets: Floats  # [point]: σ·z
    weights: Floats  # [kept day, point], given the days before


def grid_filter(
    squares: Floats,
    known: Floats,
    persistence: float,
    sigma: float,
    nu: float | None,
    *,
    slopes: Floats | None = None,
    keep: Ints | None = None,
) -> Filtered:
    """Filter squared residuals from the stationary law of z.

    `known` is m(t). Its derivatives `slopes` [day, parameter] ask for scores. `keep` lists the
    rising days whose predicted distribution is wanted.
    """
    spread = 1 / math.sqrt(1 - persistence**2)
    spacing = 1 / math.sqrt(1.2 + 9 * sigma**2)
    # The grid reaches further up than down, because a crash moves the state further than a lull.
    below = math.ceil(min(6.5 * spread, 12 / sigma) / spacing)
    above = math.ceil(min(10 * spread, 14 / sigma) / spacing)
    points = spacing * np.arange(-below, above + 1, dtype=np.float64)

    reach = min(math.ceil(_LARGEST_SHOCK / spacing + (1 - persistence) * above), len(points) - 1)
    sources = points + spacing * np.arange(-reach, reach + 1)[:, None]
    shocks = points - persistence * sources
    band = spacing * _normal_density(shocks)

    slopes = np.empty((len(squares), 0)) if slopes is None else slopes
    keep = np.empty(0, np.int64) if keep is None else keep
    state = np.zeros((1 + slopes.shape[1], len(points)))
    state[0] = spacing / spread * _normal_density(points / spread)
    if slopes.size:
        state[1 + PERSISTENCE] = state[0] * persistence * (points**2 - spread**2)

    log_densities, variances = np.zeros(len(squares)), np.empty(len(squares))
    scores, weights = np.zeros(slopes.shape), np.empty((len(keep), len(points)))
    _filter(
        squares, known, slopes, keep, points, band, band * shocks * sources, state, sigma,
        nu or 0.0, *density_constant(nu), log_densities, scores, variances, weights,
    )  # fmt: skip
    return Filtered(log_densities, scores, variances, sigma * points, weights)


def _normal_density(values: Floats) -> Floats:
    return np.exp(-0.5 * np.minimum(values**2, 400)) / math.sqrt(2 * math.pi)


@kernel(fastmath={"reassoc", "contract"})
def _filter(
    squares: Floats,
    known: Floats,
    slopes: Floats,
    keep: Ints,
    points: Floats,
    band: Floats,
    band_slope: Floats,
    state: Floats,
    sigma: float,
    nu: float,
    constant: float,
    constant_slope: float,
    log_densities: Floats,
    scores: Floats,
    variances: Floats,
    weights: Floats,
) -> None:
    """Row 0 of `state` is the predicted distribution; the others are its derivatives."""
    rows, size = state.shape
    reach = len(band) // 2
    padded = np.zeros((rows, size + 2 * reach))
    growth, density = np.empty(size), np.empty(size)
    by_level, by_tail = np.zeros(size), np.zeros(size)
    for i in range(size):
        growth[i] = math.exp(sigma * points[i])
    predicted, updated = state[0], padded[0, reach:]
    kept = 0

    for day in range(len(squares)):
        level = math.exp(known[day])
        mass = moment = 0.0
        for i in range(size):
            mass += predicted[i]
            moment += predicted[i] * growth[i]
        variances[day] = level * moment / mass
        while kept < len(keep) and keep[kept] == day:
            for i in range(size):
                weights[kept, i] = predicted[i] / mass
            kept += 1

        top, square = -math.inf, squares[day] / level
        for i in range(size):
            ratio = square / growth[i]
            if nu > 0:
                stretch = math.log(1 + ratio / (nu - 2))
                share = (nu + 1) * ratio / (nu - 2 + ratio)
                density[i] = -0.5 * (sigma * points[i] + (nu + 1) * stretch)
                by_level[i] = 0.5 * (share - 1)
                by_tail[i] = -nu * nu * (constant_slope + 0.5 * (share / (nu - 2) - stretch))
            else:
                density[i] = -0.5 * (sigma * points[i] + ratio)
                by_level[i] = 0.5 * (ratio - 1)
            if predicted[i] > _NEGLIGIBLE and density[i] > top:
                top = density[i]
        log_densities[day] = constant - 0.5 * known[day] + top

        total = 0.0
        for i in range(size):
            alive = predicted[i] > _NEGLIGIBLE and density[i] - top > -300
            density[i] = math.exp(density[i] - top) if alive else 0.0
            total += density[i] * predicted[i]
        log_densities[day] += math.log(total)
        for i in range(size):
            density[i] /= total
            updated[i] = density[i] * predicted[i]

        for k in range(rows - 1):
            before, after = state[k + 1], padded[k + 1, reach:]
            slope, score = slopes[day, k], 0.0
            is_sigma = 1.0 if k == SIGMA else 0.0
            is_tail = 1.0 if nu > 0 and k == rows - 2 else 0.0
            for i in range(size):
                direct = by_level[i] * (slope + is_sigma * points[i]) + is_tail * by_tail[i]
                after[i] = density[i] * before[i] + updated[i] * direct
                score += after[i]
            for i in range(size):
                after[i] -= score * updated[i]
            scores[day, k] = score

        for row in range(rows):
            for i in range(size):
                state[row, i] = 0.0
            _add_banded(band, padded[row], state[row])
        if rows > 1:
            _add_banded(band_slope, padded[0], state[1 + PERSISTENCE])


@kernel(fastmath={"reassoc", "contract"})
def _add_banded(band: Floats, padded: Floats, out: Floats) -> None:
    """out += the banded matrix times a vector. By diagonals, so that the loop vectorises."""
    for diagonal in range(len(band)):
        entries, source = band[diagonal], padded[diagonal:]
        for i in range(len(out)):
            out[i] += entries[i] * source[i]
