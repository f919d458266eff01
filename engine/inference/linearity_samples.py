"""Bootstrap samples from a HAR with one or two regimes."""

import math
from typing import Literal

import numpy as np

from engine.basics import Floats, InputError, Ints
from engine.compiler import kernel
from engine.inference.linearity_sweep import LANES, ROW
from engine.models.har.design import MONTH, WEEK, har_design
from engine.models.har.model import fit_regimes

Bootstrap = Literal["wild", "iid", "fixed_regressor"]

_RUNAWAY = 1e4  # standard deviations of the data; cross-products beyond it lose their digits


class NullModel:
    """Fits the null to `values`, and draws samples from it, `LANES` at a time.

    `regime` is each row's under the null. A self-exciting null gives its `own_lag` and
    `own_threshold` too, and a rebuilt sample then chooses its own regimes.
    """

    def __init__(
        self,
        values: Floats,
        regime: Ints,
        bootstrap: Bootstrap,
        seed: int,
        own_lag: int = 0,
        own_threshold: float = math.nan,
    ) -> None:
        design = har_design(values)
        fitted = fit_regimes(design, values[MONTH:], regime, int(regime.max()) + 1)
        self._coefficients = fitted.coefficients
        self._values, self._regime, self._residuals = values, regime, fitted.residuals
        self._own = own_lag, own_threshold
        self._bootstrap = bootstrap
        self._generator = np.random.default_rng(seed)
        self._draws = np.zeros((LANES, len(regime)))
        self._paths = np.repeat(values[:, None], LANES, axis=1)
        self._rows = np.repeat(np.column_stack([design[:, 1:], values[MONTH:]]), LANES, axis=1)

    def draw(self) -> tuple[Floats, Floats]:
        """The next samples' series [day, lane] and regression rows [row, ROW], in reused arrays.

        Each sample takes its numbers in turn from one stream, so the lanes do not shape the answer.
        """
        self._generator.random(out=self._draws)
        if self._bootstrap == "fixed_regressor":
            errors = np.copysign(1.0, self._draws - 0.5) * self._residuals
            self._rows[:, -LANES:] = (self._values[MONTH:] - self._residuals + errors).T
            return self._paths, self._rows
        _rebuild(
            self._draws,
            self._residuals,
            self._bootstrap == "wild",
            self._coefficients,
            self._regime,
            *self._own,
            self._paths,
            self._rows,
        )
        if not max(self._paths.max(), -self._paths.min()) < _RUNAWAY:
            raise InputError(
                "The model fitted under the null is explosive, so samples cannot be rebuilt from "
                "it. Use the fixed_regressor bootstrap, the log scale, or more days."
            )
        return self._paths, self._rows


@kernel
def _rebuild(
    uniforms: Floats,
    residuals: Floats,
    wild: bool,
    coefficients: Floats,
    regime: Ints,
    own_lag: int,
    own_threshold: float,
    paths: Floats,
    rows: Floats,
) -> None:
    """Run the HAR on from the first 22 days, with residuals given random signs or resampled."""
    count = len(residuals)
    errors, week, month = np.empty(LANES), np.zeros(LANES), np.zeros(LANES)
    for day in range(MONTH):
        for i in range(LANES):
            month[i] += paths[day, i]
            week[i] += paths[day, i] if day >= MONTH - WEEK else 0.0
    for index in range(count):
        if wild:
            for i in range(LANES):
                errors[i] = residuals[index] * math.copysign(1.0, uniforms[i, index] - 0.5)
        else:
            for i in range(LANES):
                errors[i] = residuals[int(uniforms[i, index] * count)]
        day = index + MONTH
        row, newest, today = rows[index], paths[day - 1], paths[day]
        for i in range(LANES):
            row[i] = newest[i]
            row[LANES + i] = week[i] * (1 / WEEK)
            row[2 * LANES + i] = month[i] * (1 / MONTH)
        if math.isnan(own_threshold):
            b = coefficients[regime[index]]
            const, daily, weekly, monthly = b[0], b[1], b[2], b[3]
            for i in range(LANES):
                mean = const + daily * row[i] + weekly * row[LANES + i]
                today[i] = mean + monthly * row[2 * LANES + i] + errors[i]
        else:
            for i in range(LANES):
                b = coefficients[int(paths[day - 1 - own_lag, i] >= own_threshold)]
                mean = b[0] + b[1] * row[i] + b[2] * row[LANES + i]
                today[i] = mean + b[3] * row[2 * LANES + i] + errors[i]
        leaving, oldest = paths[day - WEEK], paths[day - MONTH]
        for i in range(LANES):
            row[ROW - LANES + i] = today[i]
        for i in range(LANES):
            week[i] += today[i] - leaving[i]
            month[i] += today[i] - oldest[i]
