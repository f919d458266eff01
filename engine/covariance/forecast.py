"""The covariance of the members' log returns over the next days."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, InputError
from engine.covariance.correlation import Correlation
from engine.covariance.doubts import member_notices
from engine.covariance.gaps import complete
from engine.covariance.horizons import variance_paths
from engine.covariance.panel import WINDOW_DAYS, Panel
from engine.covariance.surprises import RHYTHM_DAYS, find_surprises
from engine.notices import Notice
from engine.sample import Sample

_LONGEST_SUM = 10  # days; such sums hold nine tenths of what markets answer a day late
_RIDGE_MEMBERS, _LARGEST_RIDGE, _SMALLEST_RIDGE = 200, 0.3, 1e-6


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
    """Σ = K ∘ S'S, where K = a·bb' + B(C − bb')B + diag(ridge) and b are the loadings.

    The first row of S holds the members' volatilities. Each further row holds what the events of
    one day add, so that an event raises no covariance with a member that has none that day.
    """

    correlation: Correlation
    common: float  # a
    rest: Floats  # the diagonal of B
    ridge: Floats
    scales: Floats  # S

    def times(self, exposures: Floats) -> Floats:
        """Σ · exposures, in time linear in members × days."""
        scaled, loadings = self.scales * exposures, self.correlation.loadings
        apart = scaled * self.rest
        rest = self.correlation.times(apart) - np.outer(apart @ loadings, loadings)
        common = self.common * np.outer(scaled @ loadings, loadings)
        return np.asarray((self.scales * (common + self.rest * rest + self.ridge * scaled)).sum(0))

    def matrix(self) -> Floats:
        rest = self.correlation.scores * np.sqrt(self.correlation.weights) * self.rest[:, None]
        loadings = self.correlation.loadings
        matrix = rest @ rest.T
        matrix += self.common * np.outer(loadings, loadings)
        matrix -= np.outer(self.rest * loadings, self.rest * loadings)
        matrix[np.diag_indices_from(matrix)] += self.ridge
        matrix *= self.scales.T @ self.scales
        return np.asarray(matrix)


class PanelState:
    """All that the forecasts from one origin share."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.completed = complete(panel.names, panel.dates, panel.plain_returns, panel.volatility)
        daily = self._daily = Correlation.of(self.completed.scores, 1)
        ahead = panel.calendar.ahead(panel.as_of, RHYTHM_DAYS)
        self.surprises = find_surprises(
            self.completed.scores, panel.surprises, daily.mix, daily.loadings, panel.dates, ahead
        )

    def covariance(self, horizon: int) -> Covariance:
        if horizon < 1:
            raise InputError(f"A horizon must be at least one day, not {horizon}.")
        scores = self.completed.scores
        days = min(horizon, _LONGEST_SUM, max(scores.shape[1] // 25, 1))
        correlation = self._daily if days == 1 else Correlation.of(scores, days)
        common, rest = self.surprises.ahead(horizon)

        # Sampling noise hides risk in the directions that an optimiser seeks. The ridge restores
        # it, and spares a member that another one explains: a true hedge must stay one.
        unexplained = 1 - np.maximum(self._daily.loadings**2, self.completed.closest_fit)
        strength = min(len(scores) / _RIDGE_MEMBERS, _LARGEST_RIDGE)
        ridge = strength * rest * np.maximum(unexplained, 0) ** 3 + _SMALLEST_RIDGE
        return Covariance(correlation, common, np.sqrt(rest), ridge, self._scales(horizon))

    def notices(self) -> list[Notice]:
        return list(member_notices(self.panel, self.completed))

    def _scales(self, horizon: int) -> Floats:
        panel, calendar = self.panel, self.panel.calendar
        paths = variance_paths(self.completed.volatility, horizon)
        ahead, added = calendar.ahead(panel.as_of, horizon), np.zeros(paths.shape)
        for row, member in enumerate(panel.members):
            if member.events is not None:
                added[row] = paths[row] * (member.events.multipliers(panel.as_of, ahead) - 1)
        if calendar.folds_weekends:
            spans = np.diff(ahead, prepend=np.datetime64(panel.as_of))
            paths[calendar.all_week] *= spans.astype(np.int64)
        return np.sqrt(np.vstack([paths.sum(axis=1), added.T[added.any(axis=0)]]))
