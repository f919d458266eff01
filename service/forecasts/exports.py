"""Forecasts, risk figures and track records as flat tables."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any

from fastapi import Response
from pydantic_core import from_json

from service.core.spreadsheet import TableFile
from service.forecasts.schemas import RiskMeasure
from service.forecasts.track_record import IssuedForecast

_Line = dict[str, Any]

# Programs read these by position, so new columns go after `error`.
_FIRST = ("series", "model", "fit_id", "as_of", "data_version")
_HORIZON = ("days", "volatility_sum", "variance", "return_variance", "annualized_volatility")
_INTERVAL = ("level", "lower", "upper")
_FORECAST = (*_FIRST, *_HORIZON, *_INTERVAL, "warnings", "error", "sample_end", "basis", "regime")
_RISK = (*_FIRST, *RiskMeasure.model_fields, "warnings", "error", "method", "side")


def forecasts_file(file: TableFile, answers: Iterable[bytes]) -> Response:
    """A line for each horizon, or for a series' error."""

    def lines(answer: _Line) -> Iterator[_Line]:
        regime, path = answer.pop("regime", None) or {}, answer.pop("path", [])
        chances = enumerate(regime.get("next_probabilities", ()))
        shared = {"regime": regime.get("current")} | {
            f"next_probability_{n}": p for n, p in chances
        }
        for horizon in answer.pop("horizons", [{}]):
            kinds = {kind for step in path[: horizon.get("days")] for kind in step["events"]}
            interval = horizon.pop("interval", None) or {}
            yield answer | horizon | interval | shared | {"events": sorted(kinds)}

    return file.of_items(_FORECAST, (line for each in answers for line in lines(_parsed(each))))


def risk_file(file: TableFile, answers: Iterable[bytes]) -> Response:
    """A line for each horizon and level, or for a series' error."""
    parsed = map(_parsed, answers)
    lines = (each | measure for each in parsed for measure in each.pop("measures", [{}]))
    return file.of_items(_RISK, lines)


def track_record_file(file: TableFile, issued: Iterable[IssuedForecast]) -> Response:
    """A line for each horizon. The risk figures of any level but the first carry its number."""

    def lines(forecast: _Line) -> Iterator[_Line]:
        horizons, measures = forecast.pop("horizons"), forecast.pop("measures")
        for horizon in horizons:
            interval = horizon.pop("interval") or {}
            line = forecast | horizon | interval
            for index, risk in enumerate(m for m in measures if m["days"] == horizon["days"]):
                own = {
                    name: risk[name] for name in ("value_at_risk", "expected_shortfall", "violated")
                }
                if index:
                    line |= {f"{name}_{risk['level']}": value for name, value in own.items()}
                else:
                    line |= {
                        "actual_return": risk["actual_return"],
                        "risk_level": risk["level"],
                        **own,
                    }
            yield line

    first = ("model", "fit_id", "data_version", "as_of", "issued_at", "scored", "basis", *_HORIZON)
    return file.of_items(first, (line for each in issued for line in lines(each.model_dump())))


def _parsed(answer: bytes) -> _Line:
    fields: _Line = {"notices": []} | from_json(answer)
    days = ("as_of", "sample_end")
    return fields | {name: dt.date.fromisoformat(fields[name]) for name in days if name in fields}
