"""A risk system's night: upload the day, refit, read the book.

    python3 run.py volcast serve
    python3 run.py python examples/nightly.py [URL]

The market is simulated. The first run loads four years of it, and each run adds one day. Only
series named DEMO.* and a schedule named demo are touched. VOLCAST_API_KEY holds the key, if the
server has keys. The exit status is 1 if any series is left without fresh figures.
"""

import datetime as dt
import itertools
import math
import os
import random
import sys
from collections.abc import Iterator

from volcast_client import Client, NotFoundError, VolcastError
from volcast_client.results import Unserved

BOOK = {"DEMO.EQUITY": 0.16, "DEMO.FX": 0.08, "DEMO.OIL": 0.32}  # Typical annual volatilities.
HISTORY_DAYS = 1000


def simulate(series: str) -> Iterator[dict[str, object]]:
    """Weekdays from 2020 on, with a persistent log variance that rises after a fall."""
    rng, level = random.Random(series), 0.0
    for day in (dt.date(2020, 1, 1) + dt.timedelta(n) for n in itertools.count()):
        if day.weekday() < 5:
            variance, shock = BOOK[series] ** 2 / 252 * math.exp(level), rng.gauss(0, 1)
            yield {
                "series": series,
                "date": day,
                "log_return": math.sqrt(variance) * shock,
                "realized_variance": variance * rng.lognormvariate(-0.045, 0.3),
            }
            level = 0.96 * level - 0.1 * shock + rng.gauss(0, 0.15)


def market(start: int, stop: int) -> list[dict[str, object]]:
    """Stands in for the vendor's file: these days of every series, as one long table."""
    return [row for series in BOOK for row in itertools.islice(simulate(series), start, stop)]


def set_up(client: Client) -> None:
    """Once: load the history, fit each series, and name the series that the night refits."""
    client.upload_many(market(0, HISTORY_DAYS))
    for job in [client.submit_fit(series, "thar") for series in BOOK]:
        client.wait(job)
    # Disabled, so that it runs when the day's data is in rather than by the clock.
    client.put_schedule("demo", "30 22 * * 1-5", series=list(BOOK), enabled=False)


def night(client: Client) -> list[str]:
    """Returns what needs a person's attention."""
    days = min(client.get_series(series).n_obs for series in BOOK)
    uploads = client.upload_many(market(days, days + 1))
    today = uploads[0].last_date
    print(f"Uploaded {today} for {len(uploads)} simulated series.")
    for notice in [*uploads.notices, *(notice for one in uploads for notice in one.notices)]:
        print(f"{notice.severity}: {notice.message}")

    # The key makes a second start of the same night join the first run.
    run = client.run_schedule("demo", timeout=900, idempotency_key=f"night-{today}")
    print(f"Refitted {run.succeeded}, failed {run.failed}, skipped {run.skipped}.")
    troubles = [f"{failure.series}: {failure.error.detail}" for failure in run.failures]

    print(f"{'series':<12}{'as of':>11}{'10-day vol':>12}{'99% VaR':>9}{'99% ES':>9}")
    forecasts, risks = (
        client.forecasts(BOOK, horizons=10),
        client.risks(BOOK, horizons=1, levels=0.99),
    )
    for forecast, risk in zip(forecasts, risks, strict=True):
        if isinstance(forecast, Unserved):
            troubles.append(f"{forecast.series}: {forecast.error.detail}")
        elif isinstance(risk, Unserved):
            troubles.append(f"{risk.series}: {risk.error.detail}")
        elif forecast.as_of != today or risk.measures[0].value_at_risk is None:
            troubles.append(f"{forecast.series}: no figures for {today}.")
        elif doubts := [n.message for n in risk.notices if n.severity == "unreliable"]:
            troubles.append(f"{risk.series}: {doubts[0]}")
        else:
            volatility, loss = forecast.horizons[0].annualized_volatility, risk.measures[0]
            print(
                f"{forecast.series:<12}{forecast.as_of!s:>11}{volatility:>12.2%}"
                f"{loss.value_at_risk:>9.2%}{loss.expected_shortfall:>9.2%}"
            )
    return troubles


def main(url: str = "http://127.0.0.1:8000") -> str | None:
    try:
        with Client(url, api_key=os.environ.get("VOLCAST_API_KEY")) as client:
            try:
                client.get_schedule("demo")
            except NotFoundError:
                set_up(client)
            return "\n".join(night(client)) or None
    except VolcastError as error:
        return str(error)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
