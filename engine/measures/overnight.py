"""A whole day's variance from the overnight return and the trading hours' realized variance.

Hansen and Lunde (2005), as equation (10) of Xu: RV* = ω₁ z² + ω₂ RV, where z is the close-to-open
log return. Of all such sums that have the mean of z² + RV, this one varies least.
"""

from dataclasses import dataclass

import numpy as np

from engine.basics import Flags, Floats

START_UP_DAYS = 60  # the weights rest on fourth moments, which fewer days cannot estimate


@dataclass(frozen=True)
class WholeDayVariance:
    variance: Floats  # NaN where the overnight return or the realized variance is
    trading_weight: Floats
    plain_sum: Flags  # both weights are 1: too few earlier days, or no usable estimate


def whole_day_variance(overnight_returns: Floats, realized_variances: Floats) -> WholeDayVariance:
    """RV* for consecutive days, each weighted by the days before it, so a backtest may use it.

    Until `START_UP_DAYS` earlier days have both values, it is z² + RV, which has the same mean.
    """
    night, day, plain_sum = _running_weights(overnight_returns, realized_variances)
    variance = night[:-1] * overnight_returns**2 + day[:-1] * realized_variances
    return WholeDayVariance(variance, day[:-1], plain_sum[:-1])


def _running_weights(
    overnight_returns: Floats, realized_variances: Floats
) -> tuple[Floats, Floats, Flags]:
    """Row t holds ω₁ and ω₂ from the first t days, and whether they fell back to 1.

    ω₁ = (1−φ) μ₀/μ₁ and ω₂ = φ μ₀/μ₂, where μ₁ and μ₂ are the means of z² and RV, μ₀ is their sum,
    and φ minimises the variance of (1−φ) z²/μ₁ + φ RV/μ₂. φ is capped at 1 so that no weight is
    negative; at or below 0 it would discard the trading hours, and the plain sum stands in.
    """
    squares = overnight_returns**2
    complete = ~np.isnan(squares + realized_variances)
    days = np.concatenate([[0], np.cumsum(complete)])

    def mean(values: Floats) -> Floats:
        totals = np.concatenate([[0.0], np.cumsum(np.where(complete, values, 0.0))])
        return np.asarray(totals / days)

    with np.errstate(divide="ignore", invalid="ignore"):
        night, day = mean(squares), mean(realized_variances)
        night_moment = mean(squares**2) / night**2
        day_moment = mean(realized_variances**2) / day**2
        cross_moment = mean(squares * realized_variances) / (night * day)
        spread = night_moment + day_moment - 2 * cross_moment
        share = np.minimum((night_moment - cross_moment) / spread, 1.0)
        plain_sum = ~((days >= START_UP_DAYS) & (spread > 1e-9) & (share > 0))
        return (
            np.where(plain_sum, 1.0, (1 - share) * (night + day) / night),
            np.where(plain_sum, 1.0, share * (night + day) / day),
            plain_sum,
        )
