"""Backtest the intervals, VaR and ES that go with one model's forecasts."""

from collections.abc import Iterator, Mapping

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
    variances = np.full((len(design.horizons), len(days)), np.nan)
    variances[:, lead_in.origins[-LEAD_IN_DAYS:]] = lead_in.variance[-LEAD_IN_DAYS:].T
    variances[:, run.forecasts.origins] = run.forecasts.variance.T
    realized = days.log_return**2 if run.spec.basis == "return" else measured_variances(days)
    origins = {period: timeline.origins[chosen] for period, chosen in periods.items()}
    for horizon, forecasts in zip(design.horizons, variances, strict=True):
        record = PastForecasts(horizon, forecasts, days.log_return, realized).for_side(
            design.risk_side
        )
        yield score_uncertainty(name, record, origins, design.risk_levels, design.interval_levels)
