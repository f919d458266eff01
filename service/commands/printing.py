"""A forecast as a table for the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from service.forecasts.schemas import Forecast


def print_forecast(console: Console, forecast: Forecast) -> None:
    regime = f", regime {forecast.regime.current}" if forecast.regime else ""
    console.print(f"\n{forecast.series}: {forecast.model} forecast from {forecast.as_of}{regime}")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for heading in ("days", "annualized volatility", "90% interval", "volatility_sum", "variance"):
        table.add_column(heading, justify="right")
    for horizon in forecast.horizons:
        interval = horizon.interval
        table.add_row(
            str(horizon.days),
            f"{horizon.annualized_volatility:.2%}",
            f"{interval.lower:.1%} to {interval.upper:.1%}" if interval else "",
            f"{horizon.volatility_sum:.6f}",
            f"{horizon.variance:.4e}",
        )
    console.print(table)
    for notice in forecast.notices:
        console.print(f"{notice.severity.capitalize()}: {notice.message}", soft_wrap=True)
