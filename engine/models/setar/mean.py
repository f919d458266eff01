"""The self-exciting threshold autoregression that gives a return its mean (Tong 1990).

    r(t) = mu + ar_1·r(t−1) + ... + y(t),   in regime 0 when r(t−1) < threshold.

Each regime's order, and the threshold if it is free, minimise Σ n·ln(SSR/n) + 2(order + 1). Each
row is first divided by its day's volatility: otherwise a few days of a crash choose long orders
with wild coefficients, and every test of the mean rejects.
"""

from typing import Annotated, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, JsonValue, model_validator

from engine.basics import Flags, Floats, Frozen, InputError, Progress, finite
from engine.estimation.least_squares import least_squares, newey_west_covariance
from engine.estimation.sweep import trimmed_rows
from engine.estimation.tsay import tsay_test
from engine.models.base import ReturnOptions
from engine.models.likelihood import Estimates, parameter_table
from engine.models.results import Parameter, Profile, Threshold
from engine.models.two_regimes import (
    Rows,
    Trim,
    best_candidate,
    check_split,
    regime_table,
    regression_log_likelihood,
    threshold_tables,
)

_Order = Annotated[int, Field(ge=0, le=30)]

_DECAY = 0.94  # of the mean of squared returns that scales the rows, as in RiskMetrics (1996)
_MEMORY = 250  # days, after which that weight is nil
_LEAST_SCALE = 0.01  # as a share of the sample's mean square
_LARGEST_SCORE = 4.0


class SetarRows(Rows):
    """The design is 1, r(t−1), r(t−2)..."""

    @classmethod
    def of(cls, returns: Floats, lags: int) -> Self:
        windows = sliding_window_view(returns, lags + 1)
        design = windows[:, ::-1].copy()
        design[:, 0] = 1
        return cls(design, returns[lags:], returns[lags - 1 : -1])

    def __getitem__(self, rows: Flags) -> "SetarRows":
        return SetarRows(self.design[rows], self.response[rows], self.trigger[rows])

    def standardized(self) -> "SetarRows":
        """The rows, each over its volatility, in units of their geometric mean.

        That unit keeps the regression's log-likelihood the returns' own.
        """
        scales = _volatilities(self.response)
        scales /= np.exp(np.mean(np.log(scales)))
        return SetarRows(self.design / scales[:, None], self.response / scales, self.trigger)


def _volatilities(returns: Floats) -> Floats:
    """The root of an exponential mean of the earlier squares; more on a day that dwarfs it.

    Later days must not enter: volatility follows falls, so their weights would bias the mean.
    """
    squares, weights = returns**2, _DECAY ** np.arange(_MEMORY)
    opening = np.average(squares[:_MEMORY], weights=weights[: len(squares)])
    earlier = np.concatenate([np.full(_MEMORY, opening), squares[:-1]])
    variances = np.convolve(earlier, weights / weights.sum(), "valid")
    least = np.maximum(squares / _LARGEST_SCORE**2, _LEAST_SCALE * np.mean(squares))
    return np.asarray(np.sqrt(np.maximum(variances, least)))


class SetarMean(Frozen):
    threshold: float
    coefficients: tuple[tuple[float, ...], ...]
    """For each regime: the constant, then each lag's."""
    lags: int
    """The start-up days."""

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(len(regime) - 1 for regime in self.coefficients)

    def rows(self, returns: Floats) -> SetarRows:
        return SetarRows.of(returns, self.lags)

    def low(self, returns: Floats) -> Flags:
        """Whether each day after the start-up is in regime 0."""
        return returns[self.lags - 1 : -1] < self.threshold

    def regressors(self, rows: SetarRows) -> Floats:
        """Both regimes' columns side by side, each zero on the other's days."""
        low = (rows.trigger < self.threshold)[:, None]
        first, second = (rows.design[:, : order + 1] for order in self.orders)
        return np.hstack([first * low, second * ~low])

    def residuals(self, rows: SetarRows) -> Floats:
        below, above = (rows.design[:, : len(c)] @ np.array(c) for c in self.coefficients)
        means: Floats = np.where(rows.trigger < self.threshold, below, above)
        return rows.response - means

    def with_coefficients(self, values: Floats) -> "SetarMean":
        parts = np.split(values, [self.orders[0] + 1])
        return self.model_copy(update={"coefficients": tuple(tuple(p.tolist()) for p in parts)})

    def estimates(self) -> Estimates:
        return {
            (f"ar_{lag}" if lag else "mu", regime): value
            for regime, values in enumerate(self.coefficients)
            for lag, value in enumerate(values)
        }

    def parameters(self, rows: SetarRows) -> tuple[Parameter, ...]:
        """The table of a least-squares estimate on `rows`, with White's standard errors."""
        matrix = newey_west_covariance(self.regressors(rows), self.residuals(rows), lags=0)
        values = np.concatenate(self.coefficients)
        return parameter_table(lambda at: self.with_coefficients(at).estimates(), values, matrix)

    def diagnostics(self, rows: SetarRows) -> dict[str, JsonValue]:
        from scipy.special import fdtrc

        order = max(*self.orders, 1)
        statistic, *freedom = tsay_test(rows.design[:, : order + 1], rows.response, rows.trigger)
        return {
            "orders": list(self.orders),
            "regimes": regime_table(rows.trigger < self.threshold),
            "tsay": {
                "order": order,
                "statistic": finite(statistic),
                "degrees_of_freedom": list(freedom),
                "p_value": finite(fdtrc(*freedom, statistic)),
            },
        }


class SetarOptions(ReturnOptions):
    threshold: float | None = 0.0
    """Regime 0 follows a decimal return under this; null searches for it."""
    max_order: _Order = 15
    """The longest autoregression that AIC may choose for a regime's mean."""
    orders: tuple[_Order, _Order] | None = None
    """Each regime's autoregressive order; null lets AIC choose."""
    trim: Trim = 0.1

    @model_validator(mode="after")
    def _orders_fit(self) -> Self:
        if self.orders is not None and max(self.orders) > self.max_order:
            raise ValueError(f"orders cannot exceed max_order; raise it to {max(self.orders)}")
        return self

    def minimum_days(self) -> int:
        return self._lags + max(200, 4 * self._regime_days)

    @property
    def _lags(self) -> int:
        return max(self.max_order, 1)

    @property
    def _regime_days(self) -> int:
        return max(30, 3 * (self.max_order + 1))

    def _pinned_to(self, mean: SetarMean) -> Self:
        return self.model_copy(update={"threshold": mean.threshold, "orders": mean.orders})

    def _fit_mean(self, returns: Floats, progress: Progress) -> SetarMean:
        """Weighted least squares at the best orders and threshold."""
        rows = SetarRows.of(returns, self._lags).standardized()
        threshold = self._search(rows, progress) if self.threshold is None else self.threshold
        low = rows.trigger < threshold
        check_split(low, threshold, self._regime_days)
        coefficients = []
        for regime, side in enumerate((rows[low], rows[~low])):
            order = self.orders[regime] if self.orders else _best_order(side, self.max_order)
            fit = least_squares(side.design[:, : order + 1], side.response)
            if fit.ssr <= 1e-10 * len(side.response) * np.var(rows.response):
                raise InputError(
                    f"In regime {regime} each return follows exactly from those before it. Check "
                    "that the column holds daily returns, or choose another threshold."
                )
            coefficients.append(tuple(fit.coefficients.tolist()))
        return SetarMean(threshold=threshold, coefficients=tuple(coefficients), lags=self._lags)

    def _mean_tables(
        self, mean: SetarMean, returns: Floats
    ) -> tuple[Threshold, tuple[Profile, ...], dict[str, JsonValue]]:
        """The threshold, its profile by least squares at the chosen orders, and diagnostics."""
        rows = mean.rows(returns).standardized()
        searched = None
        if self.threshold is None:
            found, low = rows.splits(self._min_rows(rows), mean.orders[0] + 1)
            _, high = rows.splits(self._min_rows(rows), mean.orders[1] + 1)
            searched = found.thresholds, low[0] + high[1]
        return *threshold_tables(0, mean.threshold, searched), mean.diagnostics(rows)

    def _search(self, rows: SetarRows, progress: Progress) -> float:
        orders = sorted(set(self.orders or range(self.max_order + 1)))
        penalised = {}
        for order in orders:
            progress(0.0)
            found, sides = rows.splits(self._min_rows(rows), order + 1)
            penalised[order] = sides - order
        if self.orders:
            total = penalised[self.orders[0]][0] + penalised[self.orders[1]][1]
        else:
            total = np.max(list(penalised.values()), axis=0).sum(axis=0)
        return float(found.thresholds[best_candidate(total, self._min_rows(rows))])

    def _min_rows(self, rows: SetarRows) -> int:
        return max(trimmed_rows(len(rows.response), self.trim), self._regime_days)


def _best_order(rows: SetarRows, max_order: int) -> int:
    """By AIC. One QR factorisation gives the SSR of every nested order."""
    columns = np.column_stack([rows.design[:, : max_order + 1], rows.response])
    explained = np.asarray(np.linalg.qr(columns, mode="r"))[:, -1] ** 2
    ssr = np.cumsum(explained[::-1])[::-1][1:]
    values = regression_log_likelihood(len(columns), ssr, float(np.var(rows.response)))
    return int(np.argmax(values - np.arange(max_order + 1)))
