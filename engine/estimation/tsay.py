"""Tsay's (1989) test of a linear autoregression against a threshold one."""

import math

import numpy as np

from engine.basics import Floats
from engine.compiler import kernel
from engine.estimation.least_squares import least_squares, orthonormal_basis


def tsay_test(design: Floats, response: Floats, trigger: Floats) -> tuple[float, int, int]:
    """The F statistic and its two degrees of freedom. `design` holds a constant and p lags.

    Rows are arranged by the trigger. Under linearity, the standardised errors of predicting each
    row from those before it are orthogonal to the design. The first n/10 + p rows only start it.
    """
    order = np.argsort(trigger, kind="stable")
    basis = orthonormal_basis(design)[0][order]
    arranged = response[order]
    width = basis.shape[1]
    start = len(order) // 10 + width - 1
    head = basis[:start]
    # The ridge matters only where the first rows share one trigger value.
    inverse = np.linalg.inv(head.T @ head + 1e-12 * np.eye(width)).astype(np.float64)
    rest = np.ascontiguousarray(basis[start:])
    errors = _recursive_errors(rest, arranged[start:], inverse, inverse @ head.T @ arranged[:start])
    unexplained = least_squares(rest, errors).ssr
    freedom = len(errors) - width
    statistic = (errors @ errors / unexplained - 1) * freedom / width if unexplained else math.nan
    return float(statistic), width, freedom


@kernel
def _recursive_errors(
    design: Floats, response: Floats, inverse: Floats, coefficients: Floats
) -> Floats:
    rows, width = design.shape
    errors, gain = np.empty(rows), np.empty(width)
    for row in range(rows):
        error, leverage = response[row], 1.0
        for i in range(width):
            error -= design[row, i] * coefficients[i]
            gain[i] = 0.0
            for j in range(width):
                gain[i] += inverse[i, j] * design[row, j]
            leverage += design[row, i] * gain[i]
        errors[row] = error / math.sqrt(leverage)
        for i in range(width):
            coefficients[i] += gain[i] * error / leverage
            for j in range(width):
                inverse[i, j] -= gain[i] * gain[j] / leverage
    return errors
