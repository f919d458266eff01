"""A fit's volatility through time, and the search for its thresholds."""

from collections.abc import Iterator

import numpy as np

from engine.basics import Floats
from engine.damage.treatment import treat
from engine.models.base import Method
from engine.models.fitting import Fitted
from engine.models.results import Profile, Regimes, Threshold
from engine.sample import Sample
from service.reports.charts import COLOURS, GREY, INK, Chart, Trace, chart
from service.reports.wording import figure

_METHOD = Method(draws=256)  # enough for a line on a chart
_VOLATILITY = "Daily volatility, %"


def volatility_charts(fitted: Fitted, days: Sample, regimes: Regimes | None) -> Iterator[Chart]:
    origins = np.arange(fitted.model.first_origin, len(days) - 1)
    expected = np.full(len(days), np.nan)
    expected[origins + 1] = (
        100 * fitted.paths(treat(days, repair=False), origins, 1, _METHOD).volatility[:, 0]
    )
    if fitted.basis == "realized":
        name, volatility = "Realized volatility", 100 * np.sqrt(days.realized_variance)
        traces = [
            Trace("Realized", days.dates, volatility, GREY, "hairline"),
            Trace("Expected the day before", days.dates, expected, COLOURS[0], "hairline"),
        ]
        title = "Realized and fitted volatility"
        yield chart(title, traces, y_title=_VOLATILITY, y_scale="log", wide=True)
    else:
        name, volatility = "Fitted volatility", expected
        traces = [
            Trace("Return", days.dates, 100 * days.log_return, GREY, "hairline"),
            Trace("± 2 volatilities", days.dates, 2 * expected, COLOURS[0]),
            Trace(None, days.dates, -2 * expected, COLOURS[0]),
        ]
        yield chart("Returns and fitted volatility", traces, y_title="Daily return, %", wide=True)
    if regimes is not None:
        yield from _regime_charts(name, days, volatility, regimes)


def _regime_charts(
    name: str, days: Sample, volatility: Floats, regimes: Regimes
) -> Iterator[Chart]:
    count = len(regimes.regime)
    dates, volatility = days.dates[-count:], volatility[-count:]
    members = [regimes.regime == regime for regime in range(regimes.probabilities.shape[1])]
    sizes = [int(own.sum()) for own in members]
    # The commonest regime gets the calmest colour.
    colours = [COLOURS[rank % len(COLOURS)] for rank in np.argsort(np.argsort(sizes)[::-1])]
    traces = [
        Trace(
            f"Regime {n}, {figure(sizes[n])} days", dates[own], volatility[own], colours[n], "dots"
        )
        for n, own in enumerate(members)
    ]
    yield chart(f"{name} by regime", traces, y_title=_VOLATILITY, y_scale="log", wide=True)
    if regimes.smoothed_probabilities is not None:
        for regime, chances in enumerate(regimes.smoothed_probabilities.T):
            yield chart(
                f"Regime {regime}, given the whole sample",
                [Trace(None, dates, chances, colours[regime], "area")],
                y_title="Probability",
                y_span=np.array([0.0, 1.0]),
            )


def profile_charts(profiles: tuple[Profile, ...], threshold: Threshold | None) -> Iterator[Chart]:
    trigger = f"Threshold on {threshold.trigger}" if threshold else "Threshold"
    for index, profile in enumerate(profiles):
        known = np.isfinite(profile.likelihood_ratios)
        if not known.any():
            continue
        candidates, ratios = profile.thresholds[known], profile.likelihood_ratios[known]
        label = f"95% critical value, {figure(profile.critical_value, 3)}"
        critical = np.full(2, profile.critical_value)
        traces = [
            Trace("Likelihood ratio", candidates, ratios, COLOURS[0]),
            Trace(label, candidates[[0, -1]], critical, INK, "dashes"),
        ]
        title = "Likelihood-ratio profile" + (f", threshold {index}" if len(profiles) > 1 else "")
        yield chart(title, traces, x_title=trigger, y_title="Likelihood ratio", wide=True)
