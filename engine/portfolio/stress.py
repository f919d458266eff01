"""Today's positions on the returns of a past span, unscaled."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.basics import Frozen, InputError
from engine.covariance.doubts import listed, replay_notices
from engine.covariance.gaps import STALE_DAYS, complete
from engine.covariance.panel import Panel
from engine.notices import Noticed, caution
from engine.portfolio.baselines import historical_tail
from engine.portfolio.positions import Holdings, Position, members
from engine.sample import Sample

_SEARCHED_DAYS = 250
_WORST_DAYS = 10


class WorstDay(Frozen):
    date: dt.date
    loss: float


class Stress(Noticed):
    """Amounts of money. Losses are positive."""

    start: dt.date
    end: dt.date
    value_at_risk: float
    """The quantile of the losses over every run of `horizon` days in the span."""
    expected_shortfall: float
    """The mean of those losses that reach it."""
    total_loss: float
    """Of the positions, had they been opened before `start` and held through `end`."""
    worst_days: list[WorstDay]


def stress(
    samples: Mapping[str, Sample],
    positions: Sequence[Position],
    start: dt.date | None = None,
    end: dt.date | None = None,
    horizon: int = 10,
    level: float = 0.975,
    as_of: dt.date | None = None,
) -> Stress:
    """Without dates, the span is the 250 days with the largest expected shortfall."""
    if start and end and start > end:
        raise InputError("start is after end. Swap them.")
    panel = Panel.of(members(samples, positions), as_of)
    dates, holdings = panel.dates, Holdings.of(positions, panel.names)
    first = int(dates.searchsorted(np.datetime64(start))) if start else 0
    stop = int(dates.searchsorted(np.datetime64(end), "right")) if end else len(dates)
    if stop - first < horizon:
        raise InputError(
            f"The span holds {stop - first} trading day(s), and the horizon needs {horizon}. The "
            f"returns run from {dates[0]} to {dates[-1]}. Choose other dates or a shorter horizon."
        )

    returns, seen = panel.returns, ~np.isnan(panel.returns)
    columns = np.arange(len(dates))
    firsts = np.where(seen.any(axis=1), seen.argmax(axis=1), len(dates))[:, None]
    stops = len(dates) - seen[:, ::-1].argmax(axis=1)[:, None]
    # A holiday at either end of the history is no absence.
    absent = (columns < firsts) & (firsts >= STALE_DAYS)
    absent |= (columns >= stops) & (stops <= len(dates) - STALE_DAYS)
    if absent[:, first:stop].any():
        completed = complete(panel.names, dates, panel.plain_returns, panel.volatility)
        returns = np.where(absent, completed.scores * completed.volatility[:, :-1], returns)

    losses = holdings.losses(returns[:, first:stop], horizon)
    if not start and not end:
        runs = min(max(_SEARCHED_DAYS - horizon, 0) + 1, len(losses))
        first = int(historical_tail(sliding_window_view(losses, runs), level)[1].argmax())
        stop, losses = first + runs + horizon - 1, losses[first : first + runs]
    span = returns[:, first:stop]
    daily = holdings.losses(span, 1)
    value_at_risk, shortfall = historical_tail(losses, level)

    notices = list(replay_notices(panel, np.isnan(span), first))
    if (proxied := absent[:, first:stop].any(axis=1)).any():
        notices.append(
            caution(
                "returns_proxied",
                f"{listed(panel.names, proxied)}: no returns in a part of the span. There they "
                "follow the market and the closest other member, with noise of their own size.",
            )
        )
    return Stress(
        start=dates[first].item(),
        end=dates[stop - 1].item(),
        value_at_risk=float(value_at_risk),
        expected_shortfall=float(shortfall),
        total_loss=holdings.losses(span, stop - first)[0],
        worst_days=[
            WorstDay(date=dates[first + day].item(), loss=daily[day])
            for day in np.argsort(-daily, kind="stable")[:_WORST_DAYS]
        ],
        notices=notices,
    )
