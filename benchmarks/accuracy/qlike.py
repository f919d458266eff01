"""The accuracy protocol: daily forecasts from row 1,100 on, scored by QLIKE against a log-HAR."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.accuracy.rivals import leverage_har
from engine.basics import Floats
from engine.damage.treatment import measured_variances
from engine.evaluation.design import Design
from engine.evaluation.evaluate import Evaluation, evaluate
from engine.evaluation.proxies import sums_ahead
from engine.measures.ranges import range_variance
from engine.models.base import Spec
from engine.sample import Sample
from tests.support.data import INDICES, reference_path, reference_sample

FIRST_ORIGIN = 1100
HORIZONS = (1, 5, 10)
CHOSEN_ON = ("BVSP", "FTSE", "GDAXI", "N225", "SPX")  # the ensemble's design saw only these
CONFIRMED_ON = tuple(index for index in INDICES if index not in CHOSEN_ON)
YARDSTICK_ROWS = 1000

_MONTH = 22


def index_sample(index: str) -> Sample:
    sample: Sample = reference_sample(f"indices/{index}.csv")
    return sample


def other_samples() -> dict[str, Sample]:
    """Other measures than the indices', with the mean left in the returns."""
    from arch.data import nasdaq

    prices = {
        "S&P 500 range": pd.read_csv(reference_path("spx_prices.csv"), index_col="date"),
        "IBEX 35 range": pd.read_csv(reference_path("ibex_prices.csv"), index_col="date"),
        "NASDAQ range": nasdaq.load().rename(columns=str.lower),
    }
    samples = {"S&P 500 kernel": reference_sample("spx_kernel.csv")}
    for name, table in prices.items():
        opens, highs, lows, closes = table[["open", "high", "low", "close"]].to_numpy().T
        samples[name] = Sample.of(
            pd.to_datetime(table.index).to_numpy(),
            log_return=np.diff(np.log(closes), prepend=np.nan),
            realized_variance=range_variance(opens, highs, lows, closes).variance,
        ).having(("log_return", "realized_variance"))
    return samples


def run(spec: Spec[Any], sample: Sample, **options: Any) -> Evaluation:
    """The evaluation that the service would run. `options` change its design."""
    design = {
        "first_forecast": sample.date(FIRST_ORIGIN + 1),
        "window": None,
        "horizons": HORIZONS,
        "target": "variance",
        "risk_levels": (0.99,),
    }
    return evaluate({spec.type: spec}, Design(**design | options), sample)


def run_indices(
    spec: Spec[Any], indices: Iterable[str] = INDICES, **options: Any
) -> dict[str, Evaluation]:
    return {index: run(spec, index_sample(index), **options) for index in indices}


def yardstick(variance: Floats, horizon: int) -> Floats:
    """The direct log-HAR's forecasts of the next `horizon` days' variance, from FIRST_ORIGIN on.

    It regresses the log of the h-day mean on the logs of the last day's, week's and month's mean
    variance over the last 1,000 complete rows, or all there are, and adds half the residual
    variance.
    """
    months = sliding_window_view(variance, _MONTH)[:-horizon]
    x = np.log([months[:, -length:].mean(axis=1) for length in (1, 5, _MONTH)]).T
    x = np.column_stack([np.ones(len(x)), x])
    y = np.log(sliding_window_view(variance[_MONTH:], horizon).mean(axis=1))
    forecasts = []
    for row in range(FIRST_ORIGIN - _MONTH + 1, len(x)):
        stop = row - horizon + 1
        known = slice(max(stop - YARDSTICK_ROWS, 0), stop)
        slopes, squares, *_ = np.linalg.lstsq(x[known], y[known])
        forecasts.append(x[row] @ slopes + squares[0] / (len(y[known]) - len(slopes)) / 2)
    return horizon * np.exp(forecasts)


def qlike_ratios(evaluation: Evaluation) -> Floats:
    """The evaluated model's loss over the yardstick's, on the same origins, at each horizon."""
    table, days = evaluation.forecasts, evaluation.timeline.days
    ratios = []
    for horizon, errors in zip(
        evaluation.timeline.design.horizons, _errors(evaluation), strict=True
    ):
        scored = table.horizon == horizon
        rows = days.dates.searchsorted(table.origin[scored]) - FIRST_ORIGIN
        theirs = _kept_yardstick(days.stored.realized_variance.tobytes(), horizon)[rows]
        ratios.append(_qlike(errors) / _qlike(table.actual[scored] / theirs))
    return np.array(ratios)


def mean_qlike_ratios(evaluations: Iterable[Evaluation]) -> Floats:
    """The geometric mean at each horizon."""
    means: Floats = np.exp(np.log([qlike_ratios(each) for each in evaluations]).mean(axis=0))
    return means


def over_rival(evaluation: Evaluation) -> Floats:
    """The loss on the realized variance over the leverage log-HAR's, at each horizon.

    The rival sees the same repaired days.
    """
    days, horizons = evaluation.timeline.days, evaluation.timeline.design.horizons
    (backtest,) = evaluation.backtests.values()
    ours, whole = backtest.forecasts, ~np.isnan(days.log_return + days.realized_variance)
    variances = ours.variance / (ours.return_ratio[:, None] if backtest.basis == "return" else 1)
    actual = sums_ahead(measured_variances(days), ours.origins, horizons)
    ratios = []
    for column, horizon in enumerate(horizons):
        rival = np.full(len(days), np.nan)
        rival[whole] = leverage_har(days.log_return[whole], days.realized_variance[whole], horizon)
        errors = actual[:, column] / np.array([variances[:, column], rival[ours.origins]])
        errors = errors[:, ~np.isnan(errors[1])]
        ratios.append(_qlike(errors[0]) / _qlike(errors[1]))
    return np.array(ratios)


def bias(evaluation: Evaluation) -> Floats:
    """The mean of the realized over the forecast variance, at each horizon."""
    return np.array([errors.mean() for errors in _errors(evaluation)])


def _errors(evaluation: Evaluation) -> list[Floats]:
    """Realized over forecast at each horizon. A lost forecast raises: it would flatter."""
    if any(notice.code == "forecasts_lost" for notice in evaluation.notices):
        raise ValueError("The model lost forecasts.")
    table, horizons = evaluation.forecasts, evaluation.timeline.design.horizons
    return [(table.actual / table.forecast)[table.horizon == h] for h in horizons]


def _qlike(errors: Floats) -> float:
    return float(np.mean(errors - np.log(errors) - 1))


@cache
def _kept_yardstick(variance_bytes: bytes, horizon: int) -> Floats:
    return yardstick(np.frombuffer(variance_bytes), horizon)
