"""Tests of equal forecast accuracy, on the loss differential d of two models.

`overlap` is the number of consecutive forecasts whose outcomes share data: the horizon, as a
rule. No test depends on the scale of d.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from engine.basics import Floats, Frozen, finite

TestName = Literal["giacomini_white", "giacomini_white_unconditional", "diebold_mariano", "sign"]


class Verdict(Frozen):
    statistic: float | None = None
    p_value: float | None = None
    """Two-sided."""
    reason: str | None = None
    """Why the figures are null."""


_DEGENERATE = Verdict(reason="The loss differential varies too little to estimate its variance.")


def too_few(count: int, overlap: int) -> str | None:
    """Why `count` forecasts cannot support a test, if they cannot."""
    needed = max(10, 3 * overlap)
    if count >= needed:
        return None
    return f"Too few forecasts: a test at this horizon needs {needed}, and there are {count}."


def run_test(name: TestName, differential: Floats, overlap: int) -> Verdict:
    if reason := too_few(len(differential), overlap):
        return Verdict(reason=reason)
    if not differential.any():
        return Verdict(reason="The two models' losses are identical.")
    return TESTS[name](differential / np.max(np.abs(differential)), overlap)


def _diebold_mariano(d: Floats, overlap: int) -> Verdict:
    """The t ratio of the mean of d (Diebold and Mariano 1995), with the factor and the t(n−1)
    reference of Harvey, Leybourne and Newbold (1997). Negative favours the first model."""
    from scipy.special import stdtr

    n = len(d)
    variance = _long_run((d - d.mean())[:, None], _wide_lags(overlap, n))[0, 0]
    if not variance > 1e-20:
        return _DEGENERATE
    correction = (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
    statistic = d.mean() * math.sqrt(correction * n / variance)
    return Verdict(statistic=finite(statistic), p_value=finite(2 * stdtr(n - 1, -abs(statistic))))


def _conditional(d: Floats, overlap: int) -> Verdict:
    """Giacomini and White (2006), with instruments 1 and the last d known at the origin: χ²(2)."""
    now, before = d[overlap:], d[:-overlap]
    return _wald(np.column_stack([now, now * before]), _lags(overlap))


def _unconditional(d: Floats, overlap: int) -> Verdict:
    """Giacomini and White (2006), section 3.4: χ²(1)."""
    return _wald(d[:, None], _wide_lags(overlap, len(d)))


def _sign(d: Floats, overlap: int) -> Verdict:
    """(S − N/2)/√(N/4), where S counts d > 0 (Diebold and Mariano 1995). Ties are left out.

    Overlapping forecasts have correlated signs, so N/4 then gives way to their long-run variance.
    """
    signs = np.sign(d)
    variance = _long_run(signs[:, None], _lags(overlap))[0, 0]
    statistic = signs.mean() * math.sqrt(len(d) / variance)
    return Verdict(statistic=finite(statistic), p_value=math.erfc(abs(statistic) / math.sqrt(2)))


def _lags(overlap: int) -> int:
    """Twice the order of the overlap's moving average. With only as many lags as its order,
    Bartlett weights miss up to a third of the variance, and a 5% test rejects 7 to 10%."""
    return 2 * (overlap - 1)


def _wide_lags(overlap: int, count: int) -> int:
    """For a null of equal means alone, under which even one-day differentials are correlated."""
    return max(_lags(overlap), math.ceil(count ** (1 / 3)))


def _wald(moments: Floats, lags: int) -> Verdict:
    from scipy.special import chdtrc

    covariance = _long_run(moments, lags)
    sizes = np.sqrt(np.diag(covariance))
    if not np.all(sizes > 0):
        return _DEGENERATE
    correlation, means = covariance / np.outer(sizes, sizes), moments.mean(axis=0) / sizes
    if np.linalg.det(correlation) < 1e-12:
        return _DEGENERATE
    statistic = len(moments) * means @ np.linalg.solve(correlation, means)
    return Verdict(statistic=finite(statistic), p_value=finite(chdtrc(len(means), statistic)))


def _long_run(moments: Floats, lags: int) -> Floats:
    """The long-run second moment with Bartlett weights (Newey and West 1987).

    It is the mean square of moving sums, so it cannot be negative, as equal weights can make it.
    """
    box = np.ones(lags + 1)
    sums = np.array([np.convolve(column, box) for column in moments.T])
    second_moment: Floats = sums @ sums.T / (len(moments) * (lags + 1))
    return second_moment


TESTS: dict[TestName, Callable[[Floats, int], Verdict]] = {
    "giacomini_white": _conditional,
    "giacomini_white_unconditional": _unconditional,
    "diebold_mariano": _diebold_mariano,
    "sign": _sign,
}
