"""The uncertainty of a served forecast, from the fitted model's own past errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal

import numpy as np

from engine.basics import Floats, InputError, Ints
from engine.damage.days import Treated
from engine.damage.drift import steady_drift, surprises
from engine.damage.treatment import measured_variances, treat
from engine.models.base import Method
from engine.models.fitting import Fitted, checked
from engine.models.plausibility import Levels
from engine.models.results import Paths
from engine.notices import Notice, caution, note
from engine.risk import checks
from engine.risk.intervals import errors_needed, interval_ratios
from engine.risk.losses import FEWEST_RETURNS, RiskMethod, loss_multiples, returns_needed
from engine.risk.past_forecasts import PastForecasts, Side, error_window
from engine.sample import Sample

# All origins may share their draws, so the noise of too few would not average out.
_PAST_METHOD = Method(draws=256)
_OWN, _FOR_RISK = range(2)
_LEAD_IN = 1000  # origins before the window, which settle the scale of its first errors
_CALIBRATED_DAYS = 22  # beyond, the reference indices broke a 99% VaR about twice too often


@dataclass(frozen=True)
class Interval:
    """Bounds of the sum of the next h daily variances. Both are None on too few past errors."""

    lower: float | None
    upper: float | None
    notice: Notice | None = None


@dataclass(frozen=True)
class Risk:
    """Losses as positive decimal log returns. `notice` explains a None or a doubtful figure."""

    value_at_risk: float | None
    expected_shortfall: float | None
    method: RiskMethod | Literal["laplace"] | None
    notice: Notice | None = None


class Outlook:
    """Intervals, VaR and ES for forecasts from the last usable day of `sample`.

    `variance` in its methods is that forecast: the sum of the next `horizon` daily variances.
    Risk rests on the return's variance instead, where the model forecasts that in its own right.
    """

    def __init__(self, fitted: Fitted, sample: Sample, horizons: Iterable[int]) -> None:
        sample = self._sample = treat(sample, fitted.repair)
        usable = fitted.days(sample)
        # As in a backtest, a day that the model skips has no forecast, but its return counts.
        span = sample.between(usable.date(0), usable.date(-1))
        void = np.isnan(span.log_return) & np.isnan(span.realized_variance)
        self._days = span[~void] if void.any() else span
        self._measured = measured_variances(self._days)
        self._on_returns = fitted.basis == "return"
        skips_days = len(usable) < len(self._days)
        rows = np.searchsorted(self._days.dates, usable.dates) if skips_days else None
        usable = fitted.up_to_date(usable, sample)
        self._forecasts: dict[int, Floats] = {}  # [_OWN | _FOR_RISK, day]
        for spacing, group in groupby(sorted({1, *horizons}), key=lambda h: max(h // 20, 1)):
            paths, sums = _past_forecasts(fitted, usable, list(group), spacing)
            for horizon, past in sums.items():
                self._forecasts[horizon] = past if rows is None else _spread(past, rows)
        self._last_paths, self._origin = paths.last(), usable.date(-1)
        self._risk_records: dict[tuple[int, Side], PastForecasts] = {}

    def path(self) -> Paths:
        """The last of the past forecasts, through the longest horizon.

        For a model with a closed form it is `Fitted.forecast`, without another pass over the days.
        """
        return checked(self._last_paths, self._origin)

    def interval(self, horizon: int, variance: float, level: float) -> Interval:
        """Brackets the sum of the realized variances; on the return basis, of squared returns."""
        realized = surprises(self._days.log_return) ** 2 if self._on_returns else self._measured
        record = self._past_forecasts(horizon, realized, _OWN)
        (lower,), (upper,) = interval_ratios(record, np.array([len(record.forecasts) - 1]), level)
        if not np.isnan(upper):
            doubt = checks.outside_own_interval(record, level, lower, upper)
            return Interval(float(lower * variance), float(upper * variance), doubt)
        needed, window = errors_needed(record, level), error_window(horizon)
        cure = (
            f"only the last {window} count. Ask for a lower level"
            if needed > window
            else "the history is too short. Fit on more days, or ask for a lower level"
        )
        return Interval(
            None,
            None,
            note(
                "no_interval",
                f"No {level} interval at {horizon} day(s): it needs {needed} past forecasts with "
                f"known outcomes, and {cure} or a shorter horizon.",
            ),
        )

    def risk(
        self,
        horizon: int,
        variance: float,
        level: float,
        method: RiskMethod = "filtered_historical",
        side: Side = "long",
    ) -> Risk:
        """VaR and ES of the sum of the series' next `horizon` log returns."""
        if np.isnan(self._days.log_return).all():
            raise InputError(
                "Value at risk needs returns, and the series has none on the model's days. "
                "Upload log_return or closing prices."
            )
        if method == "mixture" and np.all(np.isnan(self._days.realized_variance)):
            raise InputError(
                "The mixture needs realized_variance, and the series has none on the model's days. "
                "Upload it, or use filtered historical simulation."
            )
        record = self._risk_record(horizon, side)
        variance *= record.forecasts[-1] / self._forecasts[horizon][_OWN, -1]
        multiples = loss_multiples(record, np.array([len(record.forecasts) - 1]), level, method)
        value_at_risk = float(multiples.value_at_risk[0] * variance**0.5)
        shortfall = float(multiples.expected_shortfall[0] * variance**0.5)
        if np.isnan(shortfall):
            notice = caution(
                "no_value_at_risk",
                f"No value at risk at {horizon} day(s): it needs {FEWEST_RETURNS} past forecasts "
                "followed by a return, not all zero. Upload more returns.",
            )
            return Risk(None, None, None, notice)
        if multiples.fallback[0]:
            notice = caution(
                "assumed_tail",
                f"The {horizon}-day figures assume a Laplace distribution with the forecast's "
                f"variance: fewer than {returns_needed(record)} past {horizon}-day returns are at "
                "hand, too few to show their own tail.",
            )
            return Risk(value_at_risk, shortfall, "laplace", notice)
        if horizon > _CALIBRATED_DAYS:
            notice = caution(
                "long_horizon",
                f"Value at risk beyond {_CALIBRATED_DAYS} days rests on few separate returns, and "
                "tends to be too low. Check it against stress scenarios.",
            )
            return Risk(value_at_risk, shortfall, method, notice)
        return Risk(value_at_risk, shortfall, method)

    def implausible(
        self, horizon: int, level: float, risk: Risk, side: Side = "long"
    ) -> Notice | None:
        """Says so if a risk figure is far from what the recent returns show."""
        if risk.expected_shortfall is None or self._levels is None:
            return None
        adverse = max(-self._drift if side == "long" else self._drift, 0.0)
        shortfall = risk.expected_shortfall - horizon * adverse
        band = self._levels.band(self._sample, horizon)
        return checks.implausible_loss(band, horizon, level, shortfall)

    def violations(
        self, method: RiskMethod = "filtered_historical", side: Side = "long"
    ) -> Notice | None:
        """Says so if the one-day VaR has lately been violated far too often."""
        return checks.frequent_violations(self._risk_record(1, side), method)

    @cached_property
    def _levels(self) -> Levels | None:
        return Levels.of(self._sample, "return")

    @cached_property
    def _drift(self) -> float:
        return float(steady_drift(np.ascontiguousarray(self._sample.log_return))[-1])

    def _risk_record(self, horizon: int, side: Side) -> PastForecasts:
        if (horizon, side) not in self._risk_records:
            record = self._past_forecasts(horizon, self._measured, _FOR_RISK)
            self._risk_records[horizon, side] = record.for_side(side)
        return self._risk_records[horizon, side]

    def _past_forecasts(self, horizon: int, realized: Floats, of: int) -> PastForecasts:
        forecasts = self._forecasts[horizon][of]
        rows = slice(-len(forecasts), None)
        return PastForecasts(horizon, forecasts, self._days.log_return[rows], realized[rows])


def _spread(forecasts: Floats, rows: Ints) -> Floats:
    """The forecasts of the last of `rows`, with NaN on the rows between those."""
    own = rows[-forecasts.shape[1] :]
    spread = np.full((len(forecasts), own[-1] - own[0] + 1), np.nan)
    spread[:, own - own[0]] = forecasts
    return spread


def _past_forecasts(
    fitted: Fitted, days: Treated, horizons: list[int], spacing: int
) -> tuple[Paths, dict[int, Floats]]:
    """Each rising horizon's variance forecasts from the last days, with the fit's parameters.

    A forecast is held for `spacing` days, a twentieth of its horizon at most, so that a long
    horizon costs little more than a short one.
    """

    def reach(horizon: int) -> int:
        return _LEAD_IN + error_window(horizon) + horizon

    earliest = max(len(days) - reach(horizons[-1]) - spacing + 1, fitted.model.first_origin)
    origins = np.arange(len(days) - 1, earliest - 1, -spacing)[::-1].copy()
    paths = fitted.paths(days, origins, horizons[-1], _PAST_METHOD)
    held = np.arange(len(days) - origins[0]) // spacing

    def sums(horizon: int) -> Floats:
        both = [each for each in (paths.variance, paths.return_variance) if each is not None]
        totals = [np.einsum("ij->i", each[:, :horizon])[held[-reach(horizon) :]] for each in both]
        return np.array([totals[0], totals[-1]])

    return paths, {horizon: sums(horizon) for horizon in horizons}
