"""Fitted distributions against the data: a fit's residuals, and Appendix B of Pypko (2015)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from engine.basics import Floats
from engine.estimation.mixture import ReturnMixture
from engine.models.results import Parameter
from engine.sample import Sample
from service.reports.charts import COLOURS, INK, PALE, Chart, Trace, chart
from service.reports.wording import figure

_FEWEST_DAYS = 30
_TRIM = 0.002  # of each tail, left out of a histogram so that one wild day does not flatten it


def residual_charts(residuals: Floats, parameters: Sequence[Parameter]) -> list[Chart]:
    """Against the error distribution that the parameters name; else against a normal."""
    from scipy import stats

    if not _varies(residuals):
        return []
    shared = {each.name: each.estimate for each in parameters if each.regime is None}
    if shape := shared.get("shape"):
        label, law = f"Gamma, shape {figure(shape, 3)}", stats.gamma(shape, scale=1 / shape)
    elif (nu := shared.get("nu", 0)) > 2:
        label, law = f"Student t, ν = {figure(nu, 3)}", stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    else:
        residuals = (residuals - residuals.mean()) / residuals.std()
        label, law = "Normal", stats.norm()
    name = "Standardized residual" if label == "Normal" else "Residual"
    return [
        _density("Distribution of the residuals", name, residuals, label, law.cdf),
        _quantiles("QQ plot of the residuals", name, residuals, label, law),
    ]


def mixture_charts(days: Sample) -> list[Chart]:
    """A normal for r/√RV, an inverse Gaussian for √RV, and their mixture for r."""
    from scipy import stats

    both = days.having(("log_return", "realized_variance"))
    returns, volatility = 100 * both.log_return, 100 * np.sqrt(both.realized_variance)
    if not (_varies(returns) and _varies(volatility) and _varies(scores := returns / volatility)):
        return []
    mixture, mean = ReturnMixture.estimate(returns, volatility), float(volatility.mean())
    normal = stats.norm(mixture.mean, mixture.deviation)
    inverse_gaussian = stats.invgauss(mean / mixture.shape, scale=mixture.shape)
    normal_label = f"Normal, μ = {figure(mixture.mean, 3)}, σ = {figure(mixture.deviation, 3)}"
    label = f"Inverse Gaussian, μ = {figure(mean, 3)}%, λ = {figure(mixture.shape, 3)}%"
    ratio = "Return / volatility"
    return [
        _density("Standardized returns", ratio, scores, normal_label, normal.cdf),
        _quantiles("QQ plot of standardized returns", ratio, scores, "Normal", normal),
        _density("Realized volatility", "Daily, %", volatility, label, inverse_gaussian.cdf),
        _density("Returns", "Daily, %", returns, "Their mixture", lambda r: mixture.cdf(r, mean)),
    ]


def _varies(values: Floats) -> bool:
    if len(values) < _FEWEST_DAYS:
        return False
    low, high = np.quantile(values, [_TRIM, 1 - _TRIM])
    return bool(high - low > 1e-9 * max(abs(low), abs(high)))


def _density(
    title: str, name: str, values: Floats, label: str, cdf: Callable[[Floats], Floats]
) -> Chart:
    low, high = np.quantile(values, [_TRIM, 1 - _TRIM])
    counts, edges = np.histogram(values, min(70, round(1.3 * len(values) ** 0.5)), (low, high))
    heights = counts / (len(values) * np.diff(edges))
    grid = np.linspace(low, high, 241)
    traces = [
        Trace("Data", edges.repeat(2)[1:-1], heights.repeat(2), PALE, "area"),
        Trace(label, (grid[1:] + grid[:-1]) / 2, np.diff(cdf(grid)) / np.diff(grid), COLOURS[0]),
    ]
    span = np.concatenate([[0.0], heights, traces[1].y])
    return chart(title, traces, x_title=name, y_title="Density", y_span=span)


def _quantiles(title: str, name: str, values: Floats, label: str, law: Any) -> Chart:
    expected = law.ppf((np.arange(len(values)) + 0.5) / len(values))
    traces = [
        Trace("Data", expected, np.sort(values), COLOURS[0], "dots"),
        Trace(label, expected[[0, -1]], expected[[0, -1]], INK, "dashes"),
    ]
    return chart(title, traces, x_title="Quantile of the distribution", y_title=name)
