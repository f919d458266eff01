"""The covariance of the members' log returns over the next days."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, InputError
from engine.covariance.correlation import Correlation
from engine.covariance.doubts import member_notices
from engine.covariance.gaps import complete
from engine.covariance.horizons import mean_variances, variance_paths
from engine.covariance.panel import WINDOW_DAYS, Panel
from engine.covariance.surprises import RHYTHM_DAYS, breadth, find_surprises
from engine.notices import Notice
from engine.sample import Sample

_LONGEST_SUM = 10  # days; such sums hold nine tenths of what markets answer a day late
_SHRINKAGE_PER_MEMBER, _LARGEST_SHRINKAGE = 0.005, 0.3
_SMALLEST_RIDGE = 1e-6
_LARGEST_DEPARTURE = 0.7  # of a log volatility from its usual ratio to the others'


@dataclass(frozen=True)
class CovarianceForecast:
    series: tuple[str, ...]
    as_of: dt.date  # the newest day with a return
    matrix: Floats
    notices: list[Notice]


def forecast_covariance(
    samples: Mapping[str, Sample], horizon: int, as_of: dt.date | None = None
) -> CovarianceForecast:
    """The positive definite covariance of the sums of the next `horizon` log returns."""
    state = PanelState(Panel.of(samples, as_of, WINDOW_DAYS))
    rows = {name: row for row, name in enumerate(state.panel.names)}
    order = [rows[name] for name in samples]
    matrix = state.covariance(horizon).matrix()[np.ix_(order, order)]
    return CovarianceForecast(tuple(samples), state.panel.as_of, matrix, state.notices())


@dataclass(frozen=True, eq=False)
class Covariance:
    """Σ = K ∘ S'S, where K = cc' + B(C − bb')B + diag(ridge) and b are the loadings.

    The first row of S holds the members' volatilities. Each further row holds what the events of
    one day add, so that an event raises no covariance with a member that has none that day.
    """

    correlation: Correlation
    common: Floats  # c
    rest: Floats  # the diagonal of B
    ridge: Floats
    scales: Floats  # S

    def times(self, exposures: Floats) -> Floats:
        """Σ · exposures, in time linear in members × days."""
        scaled, loadings = self.scales * exposures, self.correlation.loadings
        apart = scaled * self.rest
        rest = self.correlation.times(apart) - np.outer(apart @ loadings, loadings)
        common = np.outer(scaled @ self.common, self.common)
        return np.asarray((self.scales * (common + self.rest * rest + self.ridge * scaled)).sum(0))

    def matrix(self) -> Floats:
        rest = self.correlation.scores * np.sqrt(self.correlation.weights) * self.rest[:, None]
        explained = self.rest * self.correlation.loadings
        matrix = rest @ rest.T
        matrix += np.outer(self.common, self.common)
        matrix -= np.outer(explained, explained)
        matrix[np.diag_indices_from(matrix)] += self.ridge
        matrix *= self.scales.T @ self.scales
        return np.asarray(matrix)


class PanelState:
    """All that the forecasts from one origin share."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel.returns_alone()
        self.completed = complete(panel.names, panel.dates, panel.plain_returns, panel.volatility)
        daily = self._daily = Correlation.of(self.completed.scores, 1)
        ahead = panel.calendar.ahead(panel.as_of, RHYTHM_DAYS)
        self.surprises = find_surprises(
            self.completed, panel.surprises, daily.mix, daily.loadings, panel.dates, ahead
        )
        self._levels = mean_variances(self.completed.volatility)
        # Sampling noise is corrected in this proportion, so that a true hedge stays one.
        self._unexplained = np.clip(daily.unexplained(), 0, 1 - self.completed.closest_fit)

    def covariance(self, horizon: int) -> Covariance:
        if horizon < 1:
            raise InputError(f"A horizon must be at least one day, not {horizon}.")
        scores = self.completed.scores
        days = min(horizon, _LONGEST_SUM, max(scores.shape[1] // 25, 1))
        correlation = self._daily if days == 1 else Correlation.of(scores, days)
        paths = variance_paths(self.completed.volatility[:, -1] ** 2, self._levels, horizon)
        common, rest = self.surprises.ahead(horizon)
        slopes = common**0.5 * self._damping(paths.mean(axis=1))
        return self._shrunk(correlation, slopes, rest, self._scales(paths))

    def usual(self, correlation: Correlation) -> Covariance:
        """Of the scores, on a day that follows no surprise."""
        ones = np.ones(len(correlation.loadings))
        return self._shrunk(correlation, ones, ones, ones[None])

    def notices(self) -> list[Notice]:
        return list(member_notices(self.panel, self.completed))

    def _shrunk(
        self, correlation: Correlation, slopes: Floats, rest: Floats, scales: Floats
    ) -> Covariance:
        """Noise among the rests shows hedges that do not exist. So a share of each stands alone."""
        loadings = correlation.loadings
        alone = min(_SHRINKAGE_PER_MEMBER * len(rest), _LARGEST_SHRINKAGE) * self._unexplained
        ridge = alone * rest * np.maximum(1 - loadings**2, 0) + _SMALLEST_RIDGE
        return Covariance(
            correlation, slopes * loadings, np.sqrt((1 - alone) * rest), ridge, scales
        )

    def _damping(self, variances: Floats) -> Floats:
        """A member that is calmer or wilder than its peers lately keeps most of its market risk."""
        weights = self._daily.loadings**2
        departures = np.log(variances / self._levels) / 2
        departures -= departures @ weights / (weights.sum() + 1e-300)
        departures = np.clip(departures, -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)
        return np.asarray(np.exp(-breadth(len(weights)) * self._unexplained * departures))

    def _scales(self, paths: Floats) -> Floats:
        panel, calendar = self.panel, self.panel.calendar
        ahead, added = calendar.ahead(panel.as_of, paths.shape[1]), np.zeros(paths.shape)
        for row, member in enumerate(panel.members):
            if member.events is not None:
                added[row] = paths[row] * (member.events.multipliers(panel.as_of, ahead) - 1)
        if calendar.folded.any():
            spans = np.diff(ahead, prepend=np.datetime64(panel.as_of)).astype(np.int64)
            paths = np.where(calendar.folded[:, None], paths * spans, paths)
        return np.asarray(np.sqrt(np.vstack([paths.sum(axis=1), added.T[added.any(axis=0)]])))
