"""How often real series get an `unreliable` answer, and the most extreme answers that do not.

Each model is fitted at 20 dates of every series in markets/, on the 1,500 days before each. An
answer is the forecast and the 99% risk at 1 and 10 days. Name markets to run those alone.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.markets import MARKETS, halves, market_sample
from engine import Sample, fit, parse_spec
from engine.basics import InputError
from engine.damage.treatment import treat
from tests.support.answers import Answers, answers, unreliable_codes

MODELS = ("ensemble", "thar", "gjr")
_DATES, _FEWEST_DAYS, _WINDOW = 20, 500, 1500
# VaR and ES at 99% and the volatility, in deviations of Student's t with 5 degrees of freedom.
_MULTIPLES = np.array([2.606, 3.449, 1])
_FIGURES = ("VaR", "ES", "volatility")
_HORIZONS = (1, 10)


class Outcome(NamedTuple):
    model: str
    where: str
    objections: set[str]
    figure: str = ""
    ratio: float = 1.0  # of the most extreme figure to that of RiskMetrics
    notices: str = ""


def outcomes(name: str, sample: Sample) -> Iterator[Outcome]:
    for end in np.linspace(min(_FEWEST_DAYS, len(sample)), len(sample), _DATES).astype(int):
        days = sample[max(end - _WINDOW, 0) : end]
        where = f"{name} {days.date(-1)}"
        for model in MODELS:
            try:
                found = answers(fit(parse_spec({"type": model}), days).fitted, days, _HORIZONS)
            except InputError:
                yield Outcome(model, where, {"refused"})
                continue
            objections = unreliable_codes(found.forecast) | unreliable_codes(found.risk)
            codes = ", ".join(notice.code for notice in found.risk.notices)
            yield Outcome(model, where, objections, *_most_extreme(found, days), codes)


def _most_extreme(found: Answers, days: Sample) -> tuple[str, float]:
    returns = treat(days).log_return
    squares = returns[~np.isnan(returns)][::-1] ** 2
    riskmetrics = np.average(squares, weights=0.94 ** np.arange(len(squares)))
    ratios = found.figures() / np.outer(np.sqrt(riskmetrics * np.array(_HORIZONS)), _MULTIPLES)
    horizon, figure = np.unravel_index(np.abs(np.log(ratios)).argmax(), ratios.shape)
    return f"{_HORIZONS[horizon]}-day {_FIGURES[figure]}", ratios[horizon, figure]


def report(found: list[Outcome]) -> None:
    for model in MODELS:
        own = [outcome for outcome in found if outcome.model == model]
        share = np.mean([bool(outcome.objections) for outcome in own])
        causes = Counter(code for outcome in own for code in outcome.objections)
        print(f"{model:9} {share:.2%} of {len(own)} answers are unreliable {dict(causes)}")
    print("\nThe most extreme of the others, as a multiple of RiskMetrics with t(5) tails:")
    passed = [outcome for outcome in found if not outcome.objections]
    for each in sorted(passed, key=lambda outcome: -abs(math.log(outcome.ratio)))[:20]:
        print(f"{each.ratio:5.2f} {each.figure:17} {each.model:9} {each.where:36} {each.notices}")


def _of_series(name: str) -> list[Outcome]:
    return list(outcomes(name, market_sample(*name.split("/"))))


def main(markets: list[str]) -> None:
    names = [f"{m}/{name}" for m in markets for half in halves().values() for name in half[m]]
    with ProcessPoolExecutor() as pool:
        report([outcome for part in pool.map(_of_series, names) for outcome in part])


if __name__ == "__main__":
    main(sys.argv[1:] or list(MARKETS))
