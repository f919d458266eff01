"""Refits a HAR at every origin from running cross-products."""

import numpy as np

from engine.basics import Floats, Ints, Progress
from engine.damage.days import tempered
from engine.estimation.least_squares import least_squares
from engine.estimation.mixture import inverse_gaussian_shape
from engine.models.har.design import (
    FEWEST_REGIME_ROWS,
    MONTH,
    on_scale,
    regression,
    row_regimes,
)
from engine.models.har.forecast import Estimates, closed_form, outset
from engine.models.har.model import HarModel
from engine.models.har.noise import error_moments
from engine.models.results import Rolling
from engine.sample import Sample

# Normal equations whose smallest eigenvalue is under this share of the running sums' trace would
# lose too many digits, so that window is solved from its rows.
_WELL_POSED = 1e-7


def rolling_har(
    days: Sample, starts: Ints, origins: Ints, steps: int, first: HarModel, progress: Progress
) -> Rolling:
    """Keep the thresholds and lag of `first`, and estimate all else anew in each window."""
    scale, switch, jumps = first.scale, first.switch, len(first.coefficients[0]) > 4
    whole, days = days, tempered(days)
    design, response = regression(days, scale, jumps)
    regime, count = row_regimes(days, scale, switch)
    members = [np.flatnonzero(regime == index) for index in range(count)]
    windows = np.column_stack([starts, origins + 1 - MONTH])

    # A window with a starved regime takes the place of the last good one; the first is good.
    sizes = np.hstack([np.diff(np.searchsorted(rows, windows)) for rows in members])
    good = sizes.min(axis=1) >= FEWEST_REGIME_ROWS
    windows = windows[np.maximum.accumulate(np.where(good, np.arange(len(good)), 0))]
    spans = windows + np.array([0, MONTH])

    def solved(columns: Floats) -> Floats:
        return np.stack(
            [
                _window_coefficients(columns[rows], response[rows], np.searchsorted(rows, windows))
                for rows in members
            ],
            axis=1,
        )

    coefficients = solved(design)
    progress(0.3)
    variance_range = np.column_stack(
        [_over(extreme, days.realized_variance, spans) for extreme in (np.minimum, np.maximum)]
    )
    floors = on_scale(variance_range[:, 0].copy(), scale)
    estimates = Estimates(
        coefficients,
        solved(design[:, :4]) if jumps else coefficients,
        error_moments(design, response, regime, scale, windows, coefficients, floors),
        variance_range,
        None if switch is None else _window_mixtures(days, spans),
    )
    progress(0.6)
    start = outset(whole, origins, scale, switch, estimates)
    paths = closed_form(start, steps, scale, switch, estimates)
    progress(1.0)
    return Rolling(paths, int(np.count_nonzero(~good)))


def _window_coefficients(design: Floats, response: Floats, windows: Ints) -> Floats:
    columns = np.column_stack([design, response])
    # Centre and scale by the first window alone: later days must not touch even the last digit.
    opening = columns[slice(*windows[0])]
    centre, spread = opening.mean(axis=0), opening.std(axis=0)
    spread[spread <= _WELL_POSED * np.abs(centre)] = 1.0  # a constant's spread is rounding
    centre[0] = 0.0
    columns = (columns - centre) / spread
    running = np.zeros((len(columns) + 1, design.shape[1], columns.shape[1]))
    np.cumsum(columns[:, :-1, None] * columns[:, None, :], axis=0, out=running[1:])
    through = running[windows[:, 1]]
    sums = through - running[windows[:, 0]]
    smallest = np.linalg.eigvalsh(sums[:, :, :-1])[:, 0]
    posed = smallest > _WELL_POSED * np.trace(through, axis1=1, axis2=2)

    coefficients = np.zeros((len(windows), design.shape[1]))
    coefficients[posed] = np.linalg.solve(sums[posed, :, :-1], sums[posed, :, -1:])[:, :, 0]
    coefficients *= spread[-1] / spread[:-1]
    coefficients[:, 0] += centre[-1] - np.sum(coefficients * centre[:-1], axis=1)
    for index in np.flatnonzero(~posed):
        rows = slice(*windows[index])
        coefficients[index] = least_squares(design[rows], response[rows]).coefficients
    return coefficients


def _window_mixtures(days: Sample, spans: Ints) -> Floats:
    volatility = np.sqrt(days.realized_variance)
    scores = days.log_return / volatility
    mean, square, level, reciprocal = (
        _over(np.add, values, spans) / (spans[:, 1] - spans[:, 0])
        for values in (scores, scores**2, volatility, 1 / volatility)
    )
    deviation = np.sqrt(np.maximum(square - mean**2, 0.0))
    return np.column_stack([mean, deviation, inverse_gaussian_shape(level, reciprocal)])


def _over(operation: np.ufunc, values: Floats, spans: Ints) -> Floats:
    """Reduce `values` over each span [first, stop]."""
    return operation.reduceat(np.append(values, 0.0), spans.ravel())[::2]
