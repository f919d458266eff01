"""The two-regime HAR search for many bootstrap samples at once, one in each vector lane.

An exogenous trigger sorts every sample's rows alike, so the samples can go through the running
cross-products side by side. Arrays are flat with the lane last, and offsets are constants, which
lets the compiler prove that the lanes are independent.
"""

from collections.abc import Mapping

import numpy as np

from engine.basics import Flags, Floats, Ints
from engine.compiler import kernel
from engine.estimation.sweep import PIVOT_TOLERANCE, admissible_splits
from engine.estimation.threshold_search import Partition

LANES = 32
# A row holds the daily, weekly and monthly regressors (d, w, m) and the response (y).
ROW = 4 * LANES
_D, _W, _M, _Y = range(0, ROW, LANES)
_DD, _DW, _DM, _DY, _WW, _WM, _WY, _MM, _MY, _YY = range(ROW, 14 * LANES, LANES)
_TOTAL = 14 * LANES  # the same sums over all rows follow the running ones
_BEST, _SPLIT, _FLOOR, _STATE = range(2 * _TOTAL, 2 * _TOTAL + 4 * LANES, LANES)


class LaneSearch:
    """Sorts each lag's trigger once, for any number of samples."""

    def __init__(self, triggers: Mapping[int, Floats], min_rows: int) -> None:
        self._lags = list(triggers)
        values = np.array(list(triggers.values()))
        self._orders = np.argsort(values, axis=1, kind="stable")
        self._sorted = np.take_along_axis(values, self._orders, axis=1)
        self._admissible = np.zeros(values.shape, np.bool_)
        for flags, trigger in zip(self._admissible, self._sorted, strict=True):
            flags[admissible_splits(trigger, min_rows)] = True

    def two_regimes(self, rows: Floats) -> tuple[Floats, list[Partition]]:
        """Each lane's linear SSR and best split. `rows` is [row, ROW], centred and near 1."""
        linear, ssr, places = _search(rows, self._orders, self._admissible)
        lags = places.astype(np.int64) // len(rows)
        thresholds = self._sorted.ravel()[places.astype(np.int64)]
        return linear, [
            Partition(self._lags[lag], (threshold,), best)
            for lag, threshold, best in zip(lags, thresholds.tolist(), ssr.tolist(), strict=True)
        ]


@kernel(fastmath={"contract"})
def _search(rows: Floats, orders: Ints, admissible: Flags) -> tuple[Floats, Floats, Floats]:
    """The linear SSR, the least two-regime SSR, and its place in the flattened `orders`."""
    count = len(rows)
    s = np.zeros(_STATE)
    for index in range(count):
        row = rows[index]
        for i in range(LANES):
            _add(s, row, i)
    for i in range(_TOTAL):
        s[_TOTAL + i] = s[i]
    linear, ssr, places = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for i in range(LANES):
        s[_FLOOR + i] = PIVOT_TOLERANCE * (s[_DD + i] + s[_WW + i] + s[_MM + i])
        s[_BEST + i] = -1.0
        linear[i] = s[_YY + i] - _explained(_below(s, i), 1 / count, s[_FLOOR + i])

    for lag in range(len(orders)):
        for i in range(_TOTAL):
            s[i] = 0.0
        last = count - 1
        while last > 0 and not admissible[lag, last]:
            last -= 1
        for split in range(1, last + 1):
            row = rows[orders[lag, split - 1]]
            if not admissible[lag, split]:
                for i in range(LANES):
                    _add(s, row, i)
                continue
            per_below, per_above, place = 1 / split, 1 / (count - split), float(lag * count + split)
            for i in range(LANES):
                _add(s, row, i)
                gain = _explained(_below(s, i), per_below, s[_FLOOR + i])
                gain += _explained(_above(s, i), per_above, s[_FLOOR + i])
                better = gain > s[_BEST + i]
                s[_SPLIT + i] = place if better else s[_SPLIT + i]
                s[_BEST + i] = gain if better else s[_BEST + i]
    for i in range(LANES):
        ssr[i], places[i] = s[_TOTAL + _YY + i] - s[_BEST + i], s[_SPLIT + i]
    return linear, ssr, places


@kernel(inline="always")
def _add(s: Floats, row: Floats, i: int) -> None:
    d, w, m, y = row[_D + i], row[_W + i], row[_M + i], row[_Y + i]
    s[_D + i] += d
    s[_W + i] += w
    s[_M + i] += m
    s[_Y + i] += y
    s[_DD + i] += d * d
    s[_DW + i] += d * w
    s[_DM + i] += d * m
    s[_DY + i] += d * y
    s[_WW + i] += w * w
    s[_WM + i] += w * m
    s[_WY + i] += w * y
    s[_MM + i] += m * m
    s[_MY + i] += m * y
    s[_YY + i] += y * y


@kernel(inline="always")
def _below(s: Floats, i: int) -> tuple[float, ...]:
    return (
        s[_D + i], s[_W + i], s[_M + i], s[_Y + i],
        s[_DD + i], s[_DW + i], s[_DM + i], s[_DY + i],
        s[_WW + i], s[_WM + i], s[_WY + i], s[_MM + i], s[_MY + i],
    )  # fmt: skip


@kernel(inline="always")
def _above(s: Floats, i: int) -> tuple[float, ...]:
    t, b = _below(s, _TOTAL + i), _below(s, i)
    return (
        t[0] - b[0], t[1] - b[1], t[2] - b[2], t[3] - b[3],
        t[4] - b[4], t[5] - b[5], t[6] - b[6], t[7] - b[7],
        t[8] - b[8], t[9] - b[9], t[10] - b[10], t[11] - b[11], t[12] - b[12],
    )  # fmt: skip


@kernel(inline="always")
def _explained(sums: tuple[float, ...], per_row: float, floor: float) -> float:
    """y'X(X'X)⁻¹X'y: eliminate the constant, d, w and m in turn, skipping a spent pivot."""
    d, w, m, y, dd, dw, dm, dy, ww, wm, wy, mm, my = sums
    a, b, c = d * per_row, w * per_row, m * per_row
    gain = y * y * per_row
    dd, dw, dm, dy = dd - a * d, dw - a * w, dm - a * m, dy - a * y
    ww, wm, wy = ww - b * w, wm - b * m, wy - b * y
    mm, my = mm - c * m, my - c * y

    inverse = 1 / dd if dd > floor else 0.0
    b, c = dw * inverse, dm * inverse
    gain += dy * dy * inverse
    ww, wm, wy = ww - b * dw, wm - b * dm, wy - b * dy
    mm, my = mm - c * dm, my - c * dy

    inverse = 1 / ww if ww > floor else 0.0
    c = wm * inverse
    gain += wy * wy * inverse
    mm, my = mm - c * wm, my - c * wy
    return gain + my * my * (1 / mm if mm > floor else 0.0)
