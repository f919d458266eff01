"""The return's variance and its VaR by market: `python -m benchmarks.accuracy.markets HALF`.

The loss is r²/f + ln f, and a gain is 100 times its fall. Windows expand from day 750.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from benchmarks.accuracy.qlike import over_rival
from benchmarks.accuracy.release import Task, released_forecasts
from benchmarks.markets import Half, earnings_dates, halves, market_sample
from benchmarks.measure import report
from engine.basics import Dates
from engine.evaluation.design import WHOLE_SPAN, Design
from engine.evaluation.evaluate import Evaluation, evaluate
from engine.evaluation.risk_scores import RiskFigures
from engine.evaluation.timeline import LEAD_IN_DAYS
from engine.evaluation.uncertainty import uncertainty_by_horizon
from engine.models.registry import parse_spec
from engine.risk.past_forecasts import Side
from engine.sample import Sample

_FIRST_DAY = 750
_HORIZONS = (1, 10)
_EARNINGS_FROM = "2016-01-01"
_GJR_REFIT = 20  # days; the ensemble is refitted daily

Figure = tuple[str, int, float]  # its name, horizon and value


def _design(sample: Sample) -> dict[str, Any]:
    return {
        "first_forecast": sample.date(_FIRST_DAY),
        "window": None,
        "horizons": _HORIZONS,
        "proxy": "squared_return",
        "target": "variance",
        "interval_levels": (),
    }


def _run(model: str, sample: Sample, **options: Any) -> Evaluation:
    specs = {model: parse_spec({"type": model})}
    return evaluate(specs, Design(**_design(sample) | options), sample)


def _column(table: dict[str, Any], name: str = "forecast") -> "pd.Series[float]":
    return pd.Series(table[name], pd.MultiIndex.from_arrays([table["horizon"], table["origin"]]))


def _losses(runs: dict[str, Evaluation], **tables: dict[str, Any]) -> pd.DataFrame:
    """[(horizon, origin), model], times 100, on the origins that all share."""
    tables |= {name: vars(run.forecasts) for name, run in runs.items()}
    forecasts = pd.DataFrame({name: _column(table) for name, table in tables.items()}).dropna()
    actual = _column(tables["bars"], "actual")[forecasts.index]
    return 100 * (forecasts.rdiv(actual, axis=0) + np.log(forecasts))


def _risks(run: Evaluation) -> Iterator[tuple[Side, RiskFigures]]:
    """The evaluation's own rules for each side, on one backtest."""
    backtest = run.backtests["ensemble"]
    lead_in = backtest.lead_in(most=LEAD_IN_DAYS)
    periods = {WHOLE_SPAN: np.ones(len(run.timeline.origins), np.bool_)}
    for side in get_args(Side):
        design = run.timeline.design.model_copy(update={"risk_side": side, "risk_levels": (0.99,)})
        timeline = replace(run.timeline, design=design)
        for scores in uncertainty_by_horizon("ensemble", backtest, lead_in, timeline, periods):
            yield from ((side, figures) for figures in scores.figures)


def _figures(sample: Sample, released: dict[str, Any], earnings: Dates) -> Iterator[Figure]:
    closes = Sample.of(sample.dates, log_return=sample.log_return)
    runs = {
        "bars": _run("ensemble", sample),
        "closes": _run("ensemble", closes),
        "gjr": _run("gjr", closes, refit_every=_GJR_REFIT),
        "ewma": _run("ewma", closes, refit_every=None),
    }
    for horizon, loss in _losses(runs, release=released).groupby(level=0).mean().iterrows():
        for name, rival in (
            ("gjr", "ewma"),
            ("bars", "release"),
            ("bars", "gjr"),
            ("closes", "gjr"),
        ):
            yield f"{name} over {rival}", int(str(horizon)), loss[rival] - loss[name]
    for horizon, ratio in zip(_HORIZONS, over_rival(runs["bars"]), strict=True):
        yield "realized QLIKE", horizon, ratio
    for name in ("bars", "closes"):
        for side, risk in _risks(runs[name]):
            yield f"{name} {side} %", risk.horizon, 100 * np.mean(risk.loss > risk.value_at_risk)
    if len(earnings):
        yield from _earnings_figures(sample, earnings, runs["bars"])


def _earnings_figures(sample: Sample, dates: Dates, plain: Evaluation) -> Iterator[Figure]:
    told = _run("ensemble", replace(sample, events={"earnings": dates}))
    losses = _losses({"bars": plain, "told": told})
    losses = losses[losses.index.get_level_values(1) >= _EARNINGS_FROM]
    for horizon, loss in losses.groupby(level=0).mean().iterrows():
        yield "earnings gain", int(str(horizon)), loss["bars"] - loss["told"]
    rows = told.timeline.days.dates.searchsorted(dates[dates >= np.datetime64(_EARNINGS_FROM)])
    for name, run in (("earnings", told), ("earnings untold", plain)):
        for side, risk in _risks(run):
            if risk.horizon == 1:
                violated = (risk.loss > risk.value_at_risk)[np.isin(risk.origins, [rows - 1, rows])]
                yield f"{name} {side} %", 1, 100 * violated.mean()


def measure(half: Half) -> pd.DataFrame:
    """[(market, series), (figure, horizon)]"""
    samples = {
        (market, name): market_sample(market, name)
        for market, names in halves()[half].items()
        for name in names
    }
    columns = ("dates", "log_return", "realized_variance")
    tasks: list[Task] = [
        ({name: getattr(each, name) for name in columns}, _design(each))
        for each in samples.values()
    ]
    rows = {}
    for (key, sample), released in zip(samples.items(), released_forecasts(tasks), strict=True):
        earnings = earnings_dates(key[1]) if key[0] == "us_stocks" else sample.dates[:0]
        rows[key] = {(name, h): value for name, h, value in _figures(sample, released, earnings)}
    return pd.DataFrame(rows).T


def show(series: pd.DataFrame) -> None:
    markets = series.groupby(level=0, sort=False).mean()
    means = markets.mean()
    table = pd.concat([markets, means.to_frame("mean of markets").T])
    names = list(dict.fromkeys(name for name, _ in table.columns))
    for part in (names[:5], names[5:9]):
        print(table[part].round(2).to_string(), end="\n\n")
    print(means[names[9:]].round(2).to_string(), end="\n\n")
    for h, earnings, (low, high) in zip(_HORIZONS, (9, 4), ((0.85, 1.15), (0.7, 1.3)), strict=True):
        over_gjr = [("bars over gjr", h), ("closes over gjr", h)]
        print(f"{h} day(s)")
        report("  gain from bars over 0.1.0", means["bars over release", h], at_least=0.9)
        report("  gain from closes over gjr", means["closes over gjr", h], at_least=1)
        report("  markets below gjr", (markets[over_gjr] < 0).any(axis=1).sum(), at_most=0)
        report(f"  series of {len(series)} below gjr", (series[over_gjr] < 0).any(axis=1).sum())
        report("  further gain from earnings dates", means["earnings gain", h], at_least=earnings)
        for side in get_args(Side):
            rate = means[f"bars {side} %", h]
            report(f"  99% VaR, {side}, % violated", rate, at_least=low, at_most=high)
            if h == 1:
                report("    on earnings days", means[f"earnings {side} %", h], at_most=3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=get_args(Half))
    show(measure(parser.parse_args().half))
