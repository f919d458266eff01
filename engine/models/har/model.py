"""A fitted HAR with one to three regimes, and its estimation once the thresholds are known."""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, InputError, Ints
from engine.estimation.least_squares import LeastSquares, least_squares
from engine.estimation.mixture import ReturnMixture
from engine.estimation.threshold_search import regime_of
from engine.models.base import Method, Model
from engine.models.har.design import (
    FEWEST_REGIME_ROWS,
    MONTH,
    Scale,
    Switch,
    on_scale,
    regression,
    row_regimes,
    trigger_values,
)
from engine.models.har.forecast import Estimates, closed_form, outset
from engine.models.har.noise import error_moments
from engine.models.har.simulation import CovariateLaw, TriggerProcess, simulate
from engine.models.results import Paths, Regimes
from engine.sample import Sample


class HarModel(Model):
    scale: Scale
    coefficients: tuple[tuple[float, ...], ...]
    """For each regime: const, daily, weekly, monthly and, with jumps, jump."""
    later_coefficients: tuple[tuple[float, ...], ...]
    """The same with the jump projected on the other regressors, for days not yet seen."""
    switch: Switch | None
    error_moment: float
    """E η² on the volatility scale, E √η on the variance scale, the error variance in logs."""
    shock_deviation: float
    """Of the logarithm of a simulated error."""
    variance_range: tuple[float, float]
    mixture: ReturnMixture | None = None
    covariate: CovariateLaw | None = None

    @property
    def first_origin(self) -> int:
        return MONTH - 1

    @property
    def is_closed_form(self) -> bool:
        return self.switch is None or self.mixture is not None

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        estimates = self._estimates(len(origins))
        start = outset(days, origins, self.scale, self.switch, estimates)
        if self.is_closed_form and not method.simulate:
            return closed_form(start, steps, self.scale, self.switch, estimates)
        return simulate(
            start,
            steps,
            self.scale,
            np.array(self.later_coefficients),
            self.error_moment,
            self.shock_deviation,
            self._trigger_process(days, origins),
            method,
        )

    def regimes(self, days: Sample) -> Regimes | None:
        if self.switch is None:
            return None
        trigger = trigger_values(days, self.switch.trigger, self.scale)
        explained = np.arange(min(MONTH, len(days) - 1), len(days))
        regime = regime_of(trigger[explained - 1 - self.switch.lag], self.switch.thresholds)
        return Regimes(regime, np.eye(len(self.coefficients)).take(regime, axis=0))

    def _estimates(self, count: int) -> Estimates:
        def repeated(values: object) -> Floats:
            return np.repeat(np.array([values], np.float64), count, axis=0)

        return Estimates(
            repeated(self.coefficients),
            repeated(self.later_coefficients),
            repeated(self.error_moment),
            repeated(self.variance_range),
            self.mixture,
        )

    def _trigger_process(self, days: Sample, origins: Ints) -> TriggerProcess:
        unused = np.zeros(len(origins))
        if self.switch is None:
            return TriggerProcess("self", (), unused)
        trigger, thresholds = self.switch.trigger, self.switch.thresholds
        if self.mixture is not None:
            return TriggerProcess(
                trigger, thresholds, unused, self.mixture.mean, self.mixture.deviation
            )
        if (law := self.covariate) is None:
            return TriggerProcess(trigger, thresholds, unused)
        innovation = math.sqrt(1 - law.persistence**2)
        return TriggerProcess(
            trigger,
            law.threshold_scores,
            np.interp(days.column(trigger)[origins], law.values, law.scores),
            deviation=innovation * math.sqrt(1 - law.correlation**2),
            loading=innovation * law.correlation,
            persistence=law.persistence,
        )


@dataclass(frozen=True)
class RegimeFits:
    """One regression for each regime."""

    fits: tuple[LeastSquares, ...]
    residuals: Floats  # in time order

    @property
    def coefficients(self) -> Floats:
        return np.array([fit.coefficients for fit in self.fits])


def fit_regimes(design: Floats, response: Floats, regime: Ints, count: int) -> RegimeFits:
    fits = []
    residuals = np.empty(len(response))
    for index in range(count):
        rows = np.flatnonzero(regime == index)
        fits.append(least_squares(design.take(rows, axis=0), response[rows]))
        residuals[rows] = fits[-1].residuals
    return RegimeFits(tuple(fits), residuals)


def estimate_har(days: Sample, scale: Scale, jumps: bool, switch: Switch | None) -> HarModel:
    design, response = regression(days, scale, jumps)
    regime, count = row_regimes(days, scale, switch)
    rows = np.bincount(regime, minlength=count)
    if switch is not None and rows.min() < FEWEST_REGIME_ROWS:
        trigger = trigger_values(days, switch.trigger, scale)
        low, high = np.quantile(trigger, [0.1, 0.9])
        raise InputError(
            f"The thresholds leave regime {rows.argmin()} with {rows.min()} day(s), and it needs "
            f"{FEWEST_REGIME_ROWS}. The middle 80% of the trigger runs from {low:.4g} to "
            f"{high:.4g}: choose thresholds in those units, or leave them to the search."
        )
    fitted = fit_regimes(design, response, regime, count)
    later = fit_regimes(design[:, :4], response, regime, count) if jumps else fitted
    variance_range = np.array([days.realized_variance.min(), days.realized_variance.max()])
    floor = on_scale(variance_range[:1], scale)
    whole = np.array([[0, len(response)]])
    (moment,) = error_moments(
        design, response, regime, scale, whole, fitted.coefficients[None], floor
    )
    shocks = fitted.residuals
    if scale != "log":
        shocks = np.log(response / np.maximum(response - fitted.residuals, floor))

    mixture = covariate = None
    if switch is not None and switch.trigger == "return":
        mixture = ReturnMixture.estimate(days.log_return, np.sqrt(days.realized_variance))
    elif switch is not None and switch.trigger != "self":
        covariate = CovariateLaw.estimate(days.column(switch.trigger), shocks, switch.thresholds)
    return HarModel(
        scale=scale,
        coefficients=fitted.coefficients.tolist(),
        later_coefficients=later.coefficients.tolist(),
        switch=switch,
        error_moment=moment,
        # On the volatility scale the simulated error has the closed form's second moment.
        shock_deviation=math.sqrt(math.log(moment)) if scale == "volatility" else np.std(shocks),
        variance_range=variance_range.tolist(),
        mixture=mixture,
        covariate=covariate,
    )
