"""Ordinary least squares, with Newey-West standard errors. Results do not depend on units."""

from dataclasses import dataclass

import numpy as np

from engine.basics import Floats

_RANK_TOLERANCE = 1e-9  # of the largest singular value, once every column has length one


@dataclass(frozen=True)
class LeastSquares:
    coefficients: Floats  # the shortest solution, in scaled columns, where the rank falls short
    residuals: Floats
    basis: Floats  # see `orthonormal_basis`
    to_basis: Floats

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    @property
    def ssr(self) -> float:
        return float(self.residuals @ self.residuals)


def orthonormal_basis(design: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the design, and the matrix M with design @ M = basis."""
    lengths = np.sqrt(np.einsum("ij,ij->j", design, design))
    lengths[lengths == 0] = 1.0
    left, singular, right = np.linalg.svd(design / lengths, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular.max(initial=0.0)
    return left[:, kept], right[kept].T / singular[kept] / lengths[:, None]


def least_squares(design: Floats, response: Floats) -> LeastSquares:
    """Regress `response` [row] on `design` [row, column], which holds its own constant."""
    basis, to_basis = orthonormal_basis(design)
    coefficients = to_basis @ (response @ basis)
    return LeastSquares(coefficients, response - design @ coefficients, basis, to_basis)


def newey_west_lags(rows: int) -> int:
    """floor(4 (n/100)^(2/9)), the rule of Newey and West (1994)."""
    return int(4 * (rows / 100) ** (2 / 9))


def newey_west_covariance(design: Floats, residuals: Floats, lags: int | None = None) -> Floats:
    """(X'X)⁻¹ S (X'X)⁻¹ with Bartlett weights in S (Newey and West 1987); no small-sample factor.

    Rows are in time order. `lags=0` gives White's covariance.
    """
    return newey_west_in_basis(*orthonormal_basis(design), residuals, lags)


def newey_west_in_basis(
    basis: Floats, to_basis: Floats, residuals: Floats, lags: int | None = None
) -> Floats:
    """The same from the design's `orthonormal_basis`."""
    lags = newey_west_lags(len(residuals)) if lags is None else lags
    scores = basis * residuals[:, None]
    long_run = scores.T @ scores
    for lag in range(1, lags + 1):
        products = scores[lag:].T @ scores[:-lag]
        long_run += (1 - lag / (lags + 1)) * (products + products.T)
    covariance: Floats = to_basis @ long_run @ to_basis.T
    return covariance
