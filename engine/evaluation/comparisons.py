"""Tests of equal forecast accuracy, on the loss differential d of two models.

`shared_days` is how many days a proxy adds to the overlap of consecutive outcomes. No test depends
on the scale of d.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from engine.basics import Floats, Frozen, finite

TestName = Literal["giacomini_white", "giacomini_white_unconditional", "diebold_mariano", "sign"]

SIGNIFICANCE = 0.05
_FORECASTS_PER_LAG = 16


class Verdict(Frozen):
    statistic: float | None = None
    p_value: float | None = None
    """Two-sided."""
    lags: int | None = None
    """Of the long-run variance, which has Bartlett weights."""
    reason: str | None = None
    """Why the figures are null."""


_DEGENERATE = Verdict(reason="The loss differential varies too little to estimate its variance.")
_POWERLESS = Verdict(reason="Too few forecasts for this test to detect even a daily win at 5%.")


def too_few(count: int, overlap: int) -> str | None:
    """Why `count` forecasts cannot support a test, if `overlap` in a row share outcome data."""
    needed = max(10, 3 * overlap)
    if count >= needed:
        return None
    return f"Too few forecasts: a test at this horizon needs {needed}, and there are {count}."


def run_test(name: TestName, differential: Floats, horizon: int, shared_days: int = 0) -> Verdict:
    # The sign test keeps its published form at one day, whatever the proxy.
    overlap = horizon if name == "sign" else horizon + shared_days
    if reason := too_few(len(differential), overlap):
        return Verdict(reason=reason)
    if not differential.any():
        return Verdict(reason="The two models' losses are identical.")
    return TESTS[name](differential / np.max(np.abs(differential)), horizon, overlap)


def _diebold_mariano(d: Floats, horizon: int, overlap: int) -> Verdict:
    """The t ratio of the mean of d (Diebold and Mariano 1995), with the factor and the t(n−1)
    reference of Harvey, Leybourne and Newbold (1997). Negative favours the first model.

    The lags are the default of statsmodels' `diebold_mariano_test`.
    """
    from scipy.special import stdtr

    n = len(d)
    lags = max(overlap - 1, _cube_root(n))
    variance = _long_run((d - d.mean())[:, None], lags)[0, 0]
    if not variance > 1e-20:
        return _DEGENERATE
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = d.mean() * math.sqrt(correction * n / variance)
    p_value = 2 * stdtr(n - 1, -abs(statistic))
    return Verdict(statistic=finite(statistic), p_value=finite(p_value), lags=lags)


def _conditional(d: Floats, horizon: int, overlap: int) -> Verdict:
    """Giacomini and White (2006), with instruments 1 and the last d known at the origin: χ²(2)."""
    now, before = d[overlap:], d[:-overlap]
    return _wald(np.column_stack([now, now * before]), _lags(overlap, len(d)))


def _unconditional(d: Floats, horizon: int, overlap: int) -> Verdict:
    """Giacomini and White (2006), section 3.4: χ²(1)."""
    return _wald(d[:, None], max(_lags(overlap, len(d)), _cube_root(len(d))))


def _sign(d: Floats, horizon: int, overlap: int) -> Verdict:
    """(S − N/2)/√(N/4), where S counts d > 0 (Diebold and Mariano 1995). Ties are left out.

    Overlapping forecasts have correlated signs, so N/4 then gives way to their long-run variance.
    """
    signs = np.sign(d)
    squared = _wald(signs[:, None], _lags(overlap, len(d)))
    if squared.statistic is None:
        return squared
    root = math.copysign(math.sqrt(squared.statistic), signs.sum())
    return squared.model_copy(update={"statistic": root})


def _lags(overlap: int, count: int) -> int:
    """From once to twice the order of the overlap's moving average, as the sample allows.

    With only as many lags as its order, Bartlett weights miss up to a third of the variance, and a
    5% test on a long sample rejects 7 to 12%. On a short one, twice as many leave it no power.
    """
    order = overlap - 1
    return min(max(count // _FORECASTS_PER_LAG, order), 2 * order)


def _cube_root(count: int) -> int:
    """Lags for a null of equal means alone, under which even one-day differentials correlate."""
    return math.ceil(math.pow(count, 1 / 3))


def _wald(moments: Floats, lags: int) -> Verdict:
    """That the moments have mean zero, on their second moment about zero."""
    from scipy.special import chdtrc

    n, freedom = moments.shape
    # The statistic grows only with n / lags, even if one model wins by the same amount every day.
    if chdtrc(freedom, n / _long_run(np.ones((n, 1)), lags)[0, 0]) >= SIGNIFICANCE:
        return _POWERLESS
    covariance = _long_run(moments, lags)
    sizes = np.sqrt(np.diag(covariance))
    if not np.all(sizes > 0):
        return _DEGENERATE
    correlation, means = covariance / np.outer(sizes, sizes), moments.mean(axis=0) / sizes
    if np.linalg.det(correlation) < 1e-12:
        return _DEGENERATE
    statistic = n * means @ np.linalg.solve(correlation, means)
    p_value = chdtrc(freedom, statistic)
    return Verdict(statistic=finite(statistic), p_value=finite(p_value), lags=lags)


def _long_run(moments: Floats, lags: int) -> Floats:
    """The long-run second moment with Bartlett weights (Newey and West 1987).

    It is the mean square of moving sums, so it cannot be negative, as equal weights can make it.
    """
    box = np.ones(lags + 1)
    sums = np.array([np.convolve(column, box) for column in moments.T])
    second_moment: Floats = sums @ sums.T / (len(moments) * (lags + 1))
    return second_moment


TESTS: dict[TestName, Callable[[Floats, int, int], Verdict]] = {
    "giacomini_white": _conditional,
    "giacomini_white_unconditional": _unconditional,
    "diebold_mariano": _diebold_mariano,
    "sign": _sign,
}
