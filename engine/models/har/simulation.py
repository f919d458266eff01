"""HAR forecasts by seeded simulation of the volatility together with its trigger."""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Frozen, Ints
from engine.compiler import kernel
from engine.models.base import Method
from engine.models.har.design import MONTH, WEEK, Scale
from engine.models.har.forecast import Outset, bound_flags
from engine.models.results import Paths
from engine.notices import caution

_BLOCK = 256  # paths simulated side by side, each block from its own random stream
_KNOTS = 101
_SCALES = ("volatility", "variance", "log")
_VOLATILITY, _VARIANCE, _LOG = range(3)
_TRIGGERS = {"self": 0, "return": 1}
_SELF, _RETURN, _COVARIATE = range(3)
_CAPPED_SHARE = 0.01  # of the paths, or of the variance; less at the ceiling changes little
_HELD = caution(
    "forecast_capped",
    "Some simulated paths explode and were held at a ceiling, so the variance is lower than the "
    "model implies. Fit more days, use the log scale, or shorten the horizon.",
)


class CovariateLaw(Frozen):
    """A covariate's normal score as an AR(1), so that any marginal keeps its regime frequencies."""

    values: tuple[float, ...]
    scores: tuple[float, ...]
    """The normal score of each of the rising `values`."""
    threshold_scores: tuple[float, ...]
    persistence: float
    correlation: float
    """Between the score's innovation and the same day's volatility shock."""

    @classmethod
    def estimate(
        cls, covariate: Floats, shocks: Floats, thresholds: tuple[float, ...]
    ) -> "CovariateLaw":
        """`shocks` are the volatility's, on the covariate's last days."""
        from scipy.special import ndtri

        ordered = np.sort(covariate)
        values = np.unique(np.quantile(ordered, np.linspace(0, 1, _KNOTS), method="nearest"))
        ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
        scores = ndtri(ranks / (2 * len(ordered)))
        path = np.interp(covariate, values, scores)
        persistence = _correlation(path[1:], path[:-1])
        innovations = path[1:] - persistence * path[:-1]
        return cls(
            values=values.tolist(),
            scores=scores.tolist(),
            threshold_scores=ndtri(np.searchsorted(ordered, thresholds) / len(ordered)).tolist(),
            persistence=persistence,
            correlation=_correlation(innovations[-len(shocks) :], shocks),
        )


@dataclass(frozen=True)
class TriggerProcess:
    """The future trigger: Y itself, volatility times a score, or a covariate's normal score.

    The score is `mean + loading·shock + deviation·z`, plus `persistence` times the last one.
    """

    trigger: str
    thresholds: tuple[float, ...]
    at_origins: Floats
    mean: float = 0.0
    deviation: float = 0.0
    loading: float = 0.0
    persistence: float = 0.0


def simulate(
    start: Outset,
    steps: int,
    scale: Scale,
    coefficients: Floats,
    error_moment: float,
    shock_deviation: float,
    process: TriggerProcess,
    method: Method,
) -> Paths:
    """Average each path's conditional expectations, so that the first step is exact.

    Errors are log-normal, and come in antithetic pairs. All origins share the same draws, and a
    step's draws do not depend on how many steps follow.
    """
    count, regimes = len(start.origins), len(coefficients)
    history = start.values[start.origins[:, None] + np.arange(1 - MONTH, 1)]
    sums = np.zeros((count, steps, 4 + regimes))
    settings = np.column_stack([start.first_mean, start.floor, start.ceiling, process.at_origins])
    for block, first in enumerate(range(0, method.draws, _BLOCK)):
        half = np.random.default_rng([method.seed, block]).standard_normal((steps, 2, _BLOCK // 2))
        normals = np.stack([half, -half], axis=-1).reshape(steps, 2, _BLOCK)
        shocks, others = normals[:, :, : method.draws - first].swapaxes(0, 1)
        errors = shock_deviation * shocks
        _add_paths(
            history,
            start.known_regimes,
            settings,
            coefficients,
            errors if scale == "log" else np.exp(errors - shock_deviation**2 / 2),
            process.mean + process.loading * shocks + process.deviation * others,
            np.array(process.thresholds, np.float64),
            process.persistence,
            _SCALES.index(scale),
            _TRIGGERS.get(process.trigger, _COVARIATE),
            sums,
        )
    sums /= method.draws
    volatility, variance = sums[:, :, 0], sums[:, :, 1]
    if scale == "volatility":
        variance = variance * error_moment
    elif scale == "variance":
        volatility = volatility * error_moment
    else:
        volatility = volatility * math.exp(error_moment / 8)
        variance = variance * math.exp(error_moment / 2)
    largest = start.largest_variance[:, None]
    bounded = sums[:, :, 2:4].max(axis=1) > (0.5, _CAPPED_SHARE)
    bounded[:, 1] |= np.any(variance >= largest, axis=1)
    # Few paths can carry much of the variance, and would carry more without the ceiling.
    held = np.sum(sums[:, :, 3] * largest, axis=1) > _CAPPED_SHARE * variance.sum(axis=1)
    return Paths(
        np.minimum(volatility, np.sqrt(largest)),
        np.minimum(variance, largest),
        sums[:, :, 4:] if regimes > 1 else None,
        bound_flags(bounded) | {_HELD: held & ~bounded[:, 1]},
    )


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    norm = math.sqrt((first @ first) * (second @ second))
    return float(np.clip(first @ second / norm, -1, 1)) if norm > 0 else 0.0


@kernel(fastmath={"reassoc", "contract"})
def _add_paths(
    history: Floats,
    known_regimes: Ints,
    settings: Floats,
    coefficients: Floats,
    errors: Floats,
    scores: Floats,
    thresholds: Floats,
    persistence: float,
    scale: int,
    trigger: int,
    sums: Floats,
) -> None:
    """Add to sums[origin, step]: volatility, its square, paths at each bound and in each regime."""
    steps, paths = errors.shape
    delay = known_regimes.shape[1]
    ring, triggers = np.empty((MONTH, paths)), np.empty((MONTH, paths))
    week, month, mean = np.empty(paths), np.empty(paths), np.empty(paths)
    for origin in range(len(history)):
        floor, ceiling = settings[origin, 1], settings[origin, 2]
        week_sum = month_sum = 0.0
        for day in range(MONTH):
            month_sum += history[origin, day]
            week_sum += history[origin, day] if day >= MONTH - WEEK else 0.0
            for path in range(paths):
                ring[day, path] = history[origin, day]
        for path in range(paths):
            week[path], month[path] = week_sum, month_sum
            triggers[MONTH - 1, path] = settings[origin, 3]

        for step in range(steps):
            oldest, newest = ring[step % MONTH], ring[(step - 1) % MONTH]
            leaving, deciding = ring[(step - WEEK) % MONTH], triggers[(step - delay) % MONTH]
            # Each regime in rising order takes over the paths that reach its threshold.
            for regime in range(len(coefficients)):
                if step < delay and regime != known_regimes[origin, step]:
                    continue
                everyone = step < delay or regime == 0
                lowest = 0.0 if everyone else thresholds[regime - 1]
                c, d = coefficients[regime, 0], coefficients[regime, 1]
                w, m = coefficients[regime, 2] / WEEK, coefficients[regime, 3] / MONTH
                members = 0
                for path in range(paths):
                    value = c + d * newest[path] + w * week[path] + m * month[path]
                    inside = everyone | (deciding[path] >= lowest)
                    mean[path] = value if inside else mean[path]
                    members += inside
                sums[origin, step, 4 + regime] += members
                if not everyone:
                    sums[origin, step, 3 + regime] -= members
            if step == 0:
                for path in range(paths):
                    mean[path] = settings[origin, 0]

            floored = capped = 0
            for path in range(paths):
                floored += mean[path] < floor
                capped += mean[path] > ceiling
                mean[path] = min(max(mean[path], floor), ceiling)
            error = errors[step]
            for path in range(paths):
                value = mean[path] + error[path] if scale == _LOG else mean[path] * error[path]
                week[path] += value - leaving[path]
                month[path] += value - oldest[path]
                oldest[path] = value

            _to_volatility(mean, scale)
            total = squares = 0.0
            for path in range(paths):
                total += mean[path]
                squares += mean[path] * mean[path]
            sums[origin, step, 0] += total
            sums[origin, step, 1] += squares
            sums[origin, step, 2] += floored
            sums[origin, step, 3] += capped

            today, score = triggers[step % MONTH], scores[step]
            if trigger == _COVARIATE:
                yesterday = triggers[(step - 1) % MONTH]
                for path in range(paths):
                    today[path] = persistence * yesterday[path] + score[path]
            else:
                for path in range(paths):
                    today[path] = oldest[path]
                if trigger == _RETURN:
                    _to_volatility(today, scale)
                    for path in range(paths):
                        today[path] *= score[path]


@kernel
def _to_volatility(values: Floats, scale: int) -> None:
    if scale == _VARIANCE:
        for i in range(len(values)):
            values[i] = math.sqrt(values[i])
    elif scale == _LOG:
        for i in range(len(values)):
            values[i] = math.exp(values[i] / 2)
