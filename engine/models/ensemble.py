"""An average of direct regressions of future variance on recent variance and returns."""

from typing import ClassVar, Literal

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress
from engine.compiler import kernel
from engine.models.base import Basis, Method, Model, Spec
from engine.models.results import Description, Parameter, Paths, Rolling, Statistics
from engine.sample import Sample

_START = 10
_STEPS = 40


@kernel
def _smooth(values: Floats, centre: float) -> Floats:
    out = np.empty(len(values))
    level = 0.0
    for day in range(len(values)):
        level += (values[day] - level) / min(day + 1.0, centre + 1.0)
        out[day] = level
    return out


def _features(days: Sample) -> tuple[Floats, Floats]:
    volatility = np.sqrt(days.realized_variance)
    level = _smooth(volatility, 4.0)
    shock = days.log_return / level
    columns = [np.ones(len(days))]
    columns += [np.log(_smooth(volatility, centre) / level) for centre in (0.0, 20.0, 100.0)]
    columns += [_smooth(x, centre) for x in (shock, np.abs(shock)) for centre in (0.0, 4.0)]
    return np.column_stack(columns), level


def _sweep(days: Sample, origins: Ints, steps: int) -> Floats:
    x, level = _features(days)
    gram = np.cumsum(x[:, :, None] * x[:, None, :], axis=0) + 1e-3 * np.eye(x.shape[1])
    out = np.empty((len(origins), min(steps, _STEPS), x.shape[1] + 1))
    for step in range(1, out.shape[1] + 1):
        y = np.log(days.realized_variance[step:] / level[:-step] ** 2)
        cross = np.cumsum(x[:-step] * y[:, None], axis=0)[origins - step]
        beta = np.linalg.solve(gram[origins - step], cross[:, :, None])[:, :, 0]
        ssr = np.cumsum(y**2)[origins - step] - np.sum(beta * cross, axis=1)
        out[:, step - 1] = np.column_stack([beta, ssr / (origins - step + 1)])
    return out


def _paths(days: Sample, origins: Ints, steps: int, fitted: Floats) -> Paths:
    x, level = _features(days)
    fitted = fitted[:, np.minimum(np.arange(steps), _STEPS - 1)]
    spread = fitted[:, :, -1]
    mean = np.sum(fitted[:, :, :-1] * x[origins, None], axis=2)
    variance = level[origins, None] ** 2 * np.exp(mean + spread / 2)
    return Paths(np.sqrt(variance) * np.exp(-spread / 8), variance)


class EnsembleModel(Model):
    coefficients: tuple[tuple[float, ...], ...]

    @property
    def first_origin(self) -> int:
        return _START

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        if method.simulate:
            raise InputError("The ensemble has no process to simulate. Use the default method.")
        return _paths(days, origins, steps, np.array([self.coefficients]))


class EnsembleSpec(Spec[EnsembleModel]):
    """The most accurate forecaster: an average of direct regressions."""

    type: Literal["ensemble"] = "ensemble"
    basis: ClassVar[Basis] = "realized"

    def fields(self) -> tuple[str, ...]:
        return ("log_return", "realized_variance")

    def minimum_days(self) -> int:
        return 200

    def estimate(
        self, days: Sample, previous: EnsembleModel | None, progress: Progress
    ) -> EnsembleModel:
        fitted = _sweep(days, np.array([len(days) - 1]), _STEPS)
        return EnsembleModel(coefficients=fitted[0].tolist())

    def describe(self, model: EnsembleModel, days: Sample) -> Description:
        paths = model.paths(days, np.arange(_START, len(days) - 1), 1, Method())
        residuals = np.log(days.realized_variance[_START + 1 :] / paths.variance[:, 0])
        parameters = (Parameter(name="constant", estimate=model.coefficients[0][0]),)
        return Description(parameters, Statistics(), residuals)

    def rolling(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        steps: int,
        first: EnsembleModel,
        progress: Progress,
    ) -> Rolling:
        volatility, variance = np.empty((2, len(origins), steps))
        for start in np.unique(starts):
            rows = np.flatnonzero(starts == start)
            window, ends = days[start : origins[rows[-1]] + 1], origins[rows] - start
            paths = _paths(window, ends, steps, _sweep(window, ends, steps))
            volatility[rows], variance[rows] = paths.volatility, paths.variance
            progress((rows[-1] + 1) / len(origins))
        return Rolling(Paths(volatility, variance))
