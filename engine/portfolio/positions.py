"""Positions, and their exact gains on given returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Frozen, InputError, Ints
from engine.compiler import kernel
from engine.covariance.panel import MAX_MEMBERS
from engine.sample import Sample

_LARGEST_RETURN = 50.0  # exp() must stay finite
_SMALL_RETURN, _TERMS = 0.25, 12


def simple_returns(log_returns: Floats) -> Floats:
    held = np.minimum(log_returns, _LARGEST_RETURN)
    return np.expm1(held, out=held)


@kernel
def gains(values: Floats, log_returns: Floats) -> Floats:
    """`values @ simple_returns(log_returns)`, for returns [position, scenario]."""
    totals, simple = np.zeros(log_returns.shape[1]), np.empty(log_returns.shape[1])
    for position in range(len(values)):
        own, large = log_returns[position], 0
        # Taylor's series is exact to rounding for nearly all returns, and it vectorizes.
        for column in range(len(own)):
            series = 1.0
            for order in range(_TERMS, 1, -1):
                series = 1 + series * own[column] * (1 / order)
            simple[column] = series * own[column]
            large += abs(own[column]) > _SMALL_RETURN
        for column in range(len(own) if large else 0):
            if abs(own[column]) > _SMALL_RETURN:
                simple[column] = math.expm1(min(own[column], _LARGEST_RETURN))
        for column in range(len(own)):
            totals[column] += values[position] * simple[column]
    return totals


class Position(Frozen):
    """A holding of one series. It gains value × (exp(r + r_fx) − 1)."""

    series: str
    value: float
    """The market value in the portfolio's currency; negative if short."""
    fx: str | None = None
    """The series that prices the position's currency in the portfolio's."""
    fx_inverted: bool = False
    """`fx` prices the portfolio's currency in the position's."""


def with_trades(positions: Sequence[Position], trades: Mapping[str, float]) -> list[Position]:
    """Each amount is added to the first position in its series, or opens one without `fx`."""
    left = dict(trades)
    held = [p.model_copy(update={"value": p.value + left.pop(p.series, 0.0)}) for p in positions]
    return held + [Position(series=series, value=value) for series, value in left.items()]


def members(samples: Mapping[str, Sample], positions: Sequence[Position]) -> dict[str, Sample]:
    """The samples that the positions need."""
    if not positions:
        raise InputError("The portfolio has no positions. Add one.")
    names = {p.series for p in positions} | {p.fx for p in positions if p.fx is not None}
    if max(len(positions), len(names)) > MAX_MEMBERS:
        raise InputError(
            f"A portfolio may have {MAX_MEMBERS} positions and as many series, currencies "
            f"included, not {max(len(positions), len(names))}. Split it."
        )
    if unknown := sorted(names - samples.keys()):
        raise InputError(f"The series {unknown[0]!r} has no data. Upload it first.")
    return {name: samples[name] for name in names}


@dataclass(frozen=True, eq=False)
class Holdings:
    """Positions as arrays that point into a panel's members."""

    values: Floats
    rows: Ints
    fx_rows: Ints
    fx_signs: Floats  # 0 without a currency
    member_count: int

    @classmethod
    def of(cls, positions: Sequence[Position], names: Sequence[str]) -> "Holdings":
        row = {name: index for index, name in enumerate(names)}
        return cls(
            np.array([p.value for p in positions], np.float64),
            np.array([row[p.series] for p in positions]),
            np.array([row[p.fx or p.series] for p in positions]),
            np.array([0.0 if p.fx is None else -1.0 if p.fx_inverted else 1.0 for p in positions]),
            len(names),
        )

    def exposures(self) -> Floats:
        """By member: the money gained for each unit of its log return, to first order."""
        own = np.bincount(self.rows, self.values, self.member_count)
        fx = np.bincount(self.fx_rows, self.values * self.fx_signs, self.member_count)
        return np.asarray(own + fx, np.float64)

    def returns(self, of_members: Floats) -> Floats:
        """The positions' log returns in the portfolio's currency. The first axis is by member."""
        returns, foreign = of_members[self.rows], np.flatnonzero(self.fx_signs)
        if len(foreign):
            returns[foreign] += (of_members[self.fx_rows[foreign]].T * self.fx_signs[foreign]).T
        return returns

    def losses(self, daily: Floats, horizon: int) -> Floats:
        """The loss over each run of `horizon` days, from returns [member, day].

        A price stands still on a day without a return, and the next return makes up for it.
        """
        totals = np.zeros((len(self.values), daily.shape[1] + 1))
        np.cumsum(self.returns(np.where(np.isnan(daily), 0.0, daily)), axis=1, out=totals[:, 1:])
        returns = totals[:, horizon:] - totals[:, :-horizon]
        return 0.0 - gains(self.values, returns)
