"""Forecasts as tables for the terminal."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import sqrt

from rich import box
from rich.console import Console
from rich.table import Table

from engine.notices import Notice, worst
from service.commands.file_series import Outcome
from service.forecasts.schemas import Forecast, Horizon, Risk
from service.intake.batch import Reading
from service.intake.faults import listing

_SPANS = {
    "close_to_close": "from close to close",
    "open_to_close": "from open to close",
    "as_uploaded": "as the file has it",
}
_LOSSES = "VaR and ES are the losses of a long position, in log returns."


def terminal(*, stderr: bool = False) -> Console:
    """It takes text as text, and is too wide ever to cut a figure short."""
    return Console(highlight=False, markup=False, emoji=False, stderr=stderr, width=10_000)


def print_forecast(console: Console, forecast: Forecast) -> None:
    _print_horizons(console, forecast)
    print_notices(console, forecast.notices)


def print_series(console: Console, outcome: Outcome) -> None:
    _print_readings(console, outcome.read_as, "derived")
    if forecast := outcome.forecast:
        _print_horizons(console, forecast, _what_is_forecast(forecast, outcome.measure_source))
        if outcome.risk:
            _print_risk(console, forecast, outcome.risk)
    console.print()
    print_notices(console, outcome.notices)


def print_book(
    console: Console,
    read_as: Mapping[str, Reading],
    shared: Iterable[Notice],
    outcomes: Sequence[Outcome],
) -> None:
    """The notices come first, so that they do not push the table off the screen."""
    _print_readings(console, read_as, "by column")
    print_notices(console, shared)
    _print_notices_by_series(console, outcomes)
    if forecasts := [outcome.forecast for outcome in outcomes if outcome.forecast]:
        _print_rows(console, outcomes, [horizon.days for horizon in forecasts[0].horizons])
    for outcome in outcomes:
        if outcome.error:
            console.print(f"{outcome.series} has no forecast: {outcome.error.detail}")


def print_notices(console: Console, notices: Iterable[Notice]) -> None:
    for notice in notices:
        console.print(f"{notice.severity.capitalize()}: {notice.message}", soft_wrap=True)


def _print_readings(console: Console, read_as: Mapping[str, Reading], otherwise: str) -> None:
    for field, reading in read_as.items():
        unit = f" ({reading.unit})" if reading.unit else ""
        console.print(f"{field}: {reading.column or otherwise}{unit}")


def _what_is_forecast(forecast: Forecast, measure_source: str | None) -> str:
    if forecast.basis == "return":
        return "Volatility of the return:"
    if measure_source == "uploaded":
        return "Volatility of the realized measure, which leaves out the night unless yours has it:"
    return f"Volatility of the trading hours ({measure_source}), which leaves out the night:"


def _print_horizons(console: Console, forecast: Forecast, caption: str | None = None) -> None:
    regime = f", regime {forecast.regime.current}" if forecast.regime else ""
    console.print(f"\n{forecast.series}: {forecast.model} forecast from {forecast.as_of}{regime}")
    if caption:
        console.print(caption)
    table = _table("days", "annualized volatility", "90% interval", "volatility_sum", "variance")
    for horizon in forecast.horizons:
        interval = horizon.interval
        table.add_row(
            str(horizon.days),
            _percent(horizon.annualized_volatility),
            f"{interval.lower:.1%} to {interval.upper:.1%}" if interval else "",
            f"{horizon.volatility_sum:.6f}",
            f"{horizon.variance:.4e}",
        )
    console.print(table)


def _print_risk(console: Console, forecast: Forecast, risk: Risk) -> None:
    console.print(f"\nThe return, {_SPANS[risk.return_definition]}:")
    levels = dict.fromkeys(measure.level for measure in risk.measures)
    losses = [f"{name} {100 * level:g}%" for level in levels for name in ("VaR", "ES")]
    table = _table("days", "volatility of the return", *losses)
    for horizon in forecast.horizons:
        own = [measure for measure in risk.measures if measure.days == horizon.days]
        figures = [figure for m in own for figure in (m.value_at_risk, m.expected_shortfall)]
        table.add_row(str(horizon.days), *map(_percent, [_return_volatility(horizon), *figures]))
    console.print(table)
    console.print(f"Volatility is annualized. {_LOSSES}")


def _print_rows(console: Console, outcomes: Sequence[Outcome], horizons: Sequence[int]) -> None:
    first = next((outcome.risk.measures[0] for outcome in outcomes if outcome.risk), None)
    headings = [f"vol {days}d" for days in horizons]
    if first:
        headings += [f"{name} {100 * first.level:g}%" for name in ("VaR", "ES")]
        console.print("\nAnnualized volatility of the return, by the days ahead.")
        console.print(f"{_LOSSES} They span {first.days} day{'s' * (first.days > 1)}.")
    else:
        console.print("\nAnnualized volatility of the realized measure, by the days ahead.")
    table = _table("series", "model", "as of", *headings, "notices")
    for outcome in outcomes:
        if not (forecast := outcome.forecast):
            table.add_row(outcome.series, "failed")
            continue
        figures = [
            _return_volatility(h) if first else h.annualized_volatility for h in forecast.horizons
        ]
        if first:
            loss = outcome.risk.measures[0] if outcome.risk else None
            figures += [loss.value_at_risk, loss.expected_shortfall] if loss else [None, None]
        severity = worst(notice.severity for notice in outcome.notices)
        cells = (outcome.series, forecast.model, str(forecast.as_of), *map(_percent, figures))
        table.add_row(*cells, severity)
    console.print(table)


def _print_notices_by_series(console: Console, outcomes: Iterable[Outcome]) -> None:
    """A notice that several series have is printed once, and so is each kind of mere note."""
    kinds: dict[object, dict[str, Notice]] = defaultdict(dict)
    for outcome in outcomes:
        for notice in outcome.notices:
            is_minor = notice.severity == "note" and notice.code != "fallback_model"
            kinds[notice.code if is_minor else notice].setdefault(outcome.series, notice)
    for by_series in kinds.values():
        (name, notice), *others = by_series.items()
        message = f"{listing(by_series, 10)}: {notice.message}"
        if any(other != notice for _, other in others):
            likewise = listing((other for other, _ in others), 10)
            message = f"{name}: {notice.message} Likewise {likewise}; --json gives each one's."
        print_notices(console, [notice.reworded(message)])


def _return_volatility(horizon: Horizon) -> float | None:
    if horizon.return_variance is None:
        return None
    return horizon.annualized_volatility * sqrt(horizon.return_variance / horizon.variance)


def _percent(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:.2%}"


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for heading in headings:
        table.add_column(heading, justify="left" if heading in ("series", "model") else "right")
    return table
