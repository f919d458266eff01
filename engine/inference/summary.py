"""Descriptive statistics of a series: Table 1 and Figure 2 of Pypko (2015)."""

import datetime as dt
import warnings
from typing import Any

import numpy as np

from engine.basics import Floats, Frozen, finite
from engine.estimation.residuals import ljung_box, skewness_and_kurtosis
from engine.sample import Sample

_LJUNG_BOX_LAGS = (5, 10, 15)
_ARCH_LAGS = 5
_CORRELATION_LAGS = 100
_FEWEST_DAYS = 30


class Diagnostic(Frozen):
    statistic: float | None
    p_value: float | None
    lag: int | None = None


class Variable(Frozen):
    """One column, or a transform of it, over the days that have it. Daily decimal units."""

    name: str
    n: int
    mean: float | None
    variance: float | None = None
    """With the divisor n − 1."""
    minimum: float
    maximum: float
    skewness: float | None = None
    kurtosis: float | None = None
    """3 for a normal distribution."""
    dickey_fuller: Diagnostic | None = None
    """Augmented, with a constant and the lag chosen by AIC. The null is a unit root."""
    jarque_bera: Diagnostic | None = None
    """The null is a normal distribution."""
    ljung_box: tuple[Diagnostic, ...] = ()
    """The null is no autocorrelation up to the lag."""
    arch_effect: Diagnostic | None = None
    """Engle's LM test. The null is no autocorrelation in squared deviations from the mean."""
    autocorrelations: tuple[float, ...] = ()
    """From lag 1 to 100, or to n/4 if that is less."""
    partial_autocorrelations: tuple[float, ...] = ()
    """At the same lags, by Yule-Walker."""
    reason: str | None = None
    """Why figures are missing: the variable is constant, or has fewer than 30 days."""


class Summary(Frozen):
    n_obs: int
    first_date: dt.date | None
    last_date: dt.date | None
    variables: tuple[Variable, ...]
    """Those that the data allow, of `standardized_return`, `log_return`, `realized_variance`,
    `realized_volatility`, `log_realized_variance` and `bipower_variation`."""


def summarize(sample: Sample) -> Summary:
    volatility = np.sqrt(sample.realized_variance)
    columns = {
        "standardized_return": sample.log_return / volatility,
        "log_return": sample.log_return,
        "realized_variance": sample.realized_variance,
        "realized_volatility": volatility,
        "log_realized_variance": np.log(sample.realized_variance),
        "bipower_variation": sample.bipower_variation,
    }
    present = {name: values[np.isfinite(values)] for name, values in columns.items()}
    return Summary(
        n_obs=len(sample),
        first_date=sample.date(0) if len(sample) else None,
        last_date=sample.date(-1) if len(sample) else None,
        variables=tuple(_variable(name, values) for name, values in present.items() if len(values)),
    )


def _variable(name: str, values: Floats) -> Variable:
    size = float(np.max(np.abs(values))) or 1.0
    scaled = values / size  # tests must not depend on units, nor powers overflow
    figures: dict[str, Any] = {"minimum": values.min(), "maximum": values.max()}
    figures["mean"] = finite(size * float(scaled.mean()))
    if len(values) > 1:
        figures["variance"] = finite(size * size * float(scaled.var(ddof=1)))
    if len(values) > 1 and np.ptp(scaled) <= 1e-9:
        figures["reason"] = "The values are constant."
    elif len(values) < _FEWEST_DAYS:
        figures["reason"] = f"Shape, tests and correlations need {_FEWEST_DAYS} days."
    else:
        figures |= _shape_and_tests((scaled - scaled.mean()) / scaled.std())
    return Variable(name=name, n=len(values), **figures)


def _shape_and_tests(scores: Floats) -> dict[str, Any]:
    from statsmodels.stats.diagnostic import het_arch
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf, adfuller, levinson_durbin

    skewness, kurtosis = skewness_and_kurtosis(scores)
    lags = min(_CORRELATION_LAGS, len(scores) // 4)
    correlations = acf(scores, nlags=lags, result_object=False)
    partial = levinson_durbin(correlations, nlags=lags, isacov=True)[2]
    # A series of few distinct values can make these regressions singular; nulls then say so.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        unit_root = adfuller(scores, result_object=False)
        arch = het_arch(scores, nlags=_ARCH_LAGS, result_object=False)
    squares_vary = np.ptp(scores**2) > 1e-9
    tests = {
        "dickey_fuller": _diagnostic(*unit_root[:3]),
        "jarque_bera": _diagnostic(*jarque_bera(scores)[:2]),
        "arch_effect": _diagnostic(arch[0], arch[1], _ARCH_LAGS) if squares_vary else None,
    }
    return {
        "skewness": skewness,
        "kurtosis": kurtosis,
        "ljung_box": ljung_box(scores, _LJUNG_BOX_LAGS),
        "autocorrelations": correlations[1:].tolist(),
        "partial_autocorrelations": partial[1:].tolist(),
        "reason": None if all(tests.values()) else "The values vary too little for some tests.",
        **tests,
    }


def _diagnostic(statistic: float, p_value: float, lag: int | None = None) -> Diagnostic | None:
    if finite(statistic) is None:
        return None
    return Diagnostic(statistic=finite(statistic), p_value=finite(p_value), lag=lag)
