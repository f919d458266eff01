"""Backtest the intervals, VaR and ES that go with one model's forecasts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from engine.basics import Flags
from engine.damage.treatment import measured_variances
from engine.evaluation.backtest import Backtest, Forecasts
from engine.evaluation.risk_scores import UncertaintyScores, score_uncertainty
from engine.evaluation.timeline import LEAD_IN_DAYS, Timeline
from engine.risk.past_forecasts import PastForecasts


def uncertainty_by_horizon(
    name: str, run: Backtest, lead_in: Forecasts, timeline: Timeline, periods: Mapping[str, Flags]
) -> Iterator[UncertaintyScores]:
    """The rules of a served forecast, applied at each origin to the errors known by then.

    The first window's fitted values, `lead_in`, give the first origins their past errors. As in a
    served forecast, an interval brackets the model's own basis, whatever the proxy.
    """
    design, days = timeline.design, timeline.days
    variances = np.full((2, len(days), len(design.horizons)), np.nan)
    for part, rows in ((lead_in, slice(-LEAD_IN_DAYS, None)), (run.forecasts, slice(None))):
        variances[:, part.origins[rows]] = part.variance[rows], part.return_variance[rows]
    realized = days.log_return**2 if run.basis == "return" else measured_variances(days)
    held = timeline.held_returns() * (1 if design.risk_side == "long" else -1)
    origins = {period: timeline.origins[chosen] for period, chosen in periods.items()}
    for horizon, (own, of_return) in zip(
        design.horizons, variances.transpose(2, 0, 1), strict=True
    ):
        record = PastForecasts(horizon, own, days.log_return, realized)
        yield score_uncertainty(name, record, origins, interval_levels=design.interval_levels)
        if not np.isnan(of_return).all():
            record = replace(record, forecasts=of_return)
        yield score_uncertainty(
            name, record.for_side(design.risk_side), origins, design.risk_levels, held_returns=held
        )
