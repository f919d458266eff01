"""Tables 1 to 6 of Pypko (2015) beside Volcast's figures, as Markdown.

With --write, Tables 3 and 5 replace those in docs/replication/pypko.md.
"""

import argparse
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.garch import DESIGN, spx
from engine.evaluation.evaluate import Evaluation, evaluate
from engine.evaluation.losses import accuracy
from engine.evaluation.proxies import sums_ahead
from engine.inference.linearity import linearity_test
from engine.inference.summary import summarize
from engine.models.base import Spec
from engine.models.fitting import fit
from engine.models.garch.spec import GarchSpec, GjrSpec
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.models.results import Description

_ON_THE_PAGE = ("table-3", "table-5")
_PAGE = Path(__file__).parents[1] / "docs" / "replication" / "pypko.md"
_SCALES = ("variance", "volatility", "log")
_PERIODS = {
    "US crisis": (dt.date(2008, 1, 3), dt.date(2009, 1, 5)),
    "Eurozone crisis": (dt.date(2011, 7, 1), dt.date(2011, 12, 23)),
}

# The paper's figures as printed, row by row. "-" marks a cell that it leaves empty.
_TABLE_1 = {
    "mean": "0.08 8.0e-05 1.2e-04 9.3e-03 -9.65",
    "variance": "1.19 1.5e-04 7.5e-08 3.8e-05 1.08",
    "skewness": "-3.3e-03 -0.15 14.26 3.32 0.50",
    "kurtosis": "2.57 10.24 381.25 24.58 3.47",
    "Dickey-Fuller p": "0.00 0.00 0.00 0.00 0.06",
    "Jarque-Bera p": "0.00 0.00 0.00 0.00 0.00",
    "Ljung-Box p, 5 lags": "0.01 0.00 0.00 0.00 0.00",
    "Ljung-Box p, 10 lags": "0.08 0.00 0.00 0.00 0.00",
    "Ljung-Box p, 15 lags": "0.07 0.00 0.00 0.00 0.00",
    "ARCH effect p": "0.00 0.00 0.00 0.00 0.00",
}
_TABLE_2 = {
    "const": "1.3e-05 4.5e-06 4.6e-04 2.0e-04 -0.44 0.108",
    "daily": "0.223 0.146 0.395 0.058 0.336 0.025",
    "weekly": "0.461 0.165 0.384 0.081 0.440 0.036",
    "monthly": "0.216 0.073 0.171 0.048 0.178 0.029",
}
_TABLE_3 = {
    "R², HAR": "0.504 0.726 0.732",
    "R², two regimes": "0.580 0.749 0.747",
    "threshold": "-0.013 -0.013 0.001",
    "lag": "0 0 0",
    "F12": "649.6 318.3 214.0",
    "bootstrap p": "0.00 0.03 0.00",
}
_TABLE_4 = {
    "const, 0": "-2.6e-06 4.1e-05 -9.3e-05 9.5e-04 -0.321 0.138",
    "daily, 0": "0.331 0.189 0.332 0.085 0.347 0.029",
    "weekly, 0": "1.091 0.372 0.811 0.191 0.475 0.045",
    "monthly, 0": "-0.138 0.275 -0.018 0.128 0.133 0.037",
    "const, 1": "2.1e-05 5.6e-06 0.001 1.8e-04 -0.515 0.150",
    "daily, 1": "0.182 0.156 0.340 0.067 0.220 0.038",
    "weekly, 1": "0.260 0.139 0.317 0.067 0.498 0.050",
    "monthly, 1": "0.268 0.097 0.204 0.045 0.243 0.041",
}
# By horizon and period: RMSE, MAE, R² and Giacomini-White p, each for thar, har, garch and gjr.
_TABLES_5_AND_6 = {
    (1, "US crisis"): "7.0 .96 .78 .85, 4.1 .97 .67 .76, .70 .68 .56 .64, - .54 .00 .00",
    (1, "Eurozone crisis"): "4.9 .96 .72 .73, 3.6 .95 .63 .66, .42 .38 .24 .39, - .12 .00 .00",
    (1, "all"): "3.8 .98 .77 .82, 2.3 .99 .67 .71, .75 .74 .66 .70, - .71 .00 .00",
    (5, "US crisis"): "33.5 .98 .56 .55, 22.2 .98 .49 .47, .67 .67 .61 .64, - .13 .00 .00",
    (5, "Eurozone crisis"): "23.1 .99 .60 .59, 14.5 .96 .46 .45, .27 .26 .16 .20, - .06 .00 .00",
    (5, "all"): "17.3 .99 .53 .55, 10.1 .98 .43 .44, .76 .75 .71 .75, - .03 .00 .00",
    (10, "US crisis"): "69.2 .98 .48 .48, 47.0 .97 .41 .40, .63 .63 .61 .61, - .21 .00 .00",
    (10, "Eurozone crisis"): "47.6 .98 .50 .50, 30.6 .96 .36 .35, .15 .15 .16 .14, - .31 .00 .00",
    (10, "all"): "35.2 .98 .44 .45, 20.6 .97 .33 .33, .73 .73 .71 .74, - .01 .00 .00",
}

Figures = Sequence[float | None]


def _cell(ours: float | None, printed: str) -> str:
    """Our figure to the paper's digits, then the paper's in brackets."""
    if ours is None or printed == "-":
        return ""
    printed = re.sub(r"^\.", "0.", printed)
    digits = len(printed.partition("e")[0].partition(".")[2])
    return f"{ours:.{digits}{'e' if 'e' in printed else 'f'}} ({printed})"


def _table(header: Sequence[str], paper: dict[str, str], ours: Iterable[Figures]) -> str:
    rows = [["", *header], ["---"] * (len(header) + 1)]
    for (label, printed), figures in zip(paper.items(), ours, strict=True):
        rows.append([label, *(_cell(*p) for p in zip(figures, printed.split(), strict=True))])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _summary_table() -> str:
    columns = []
    for v in summarize(spx()).variables[:5]:
        tests = (v.dickey_fuller, v.jarque_bera, *v.ljung_box, v.arch_effect)
        p_values = [test.p_value if test else None for test in tests]
        columns.append([v.mean, v.variance, v.skewness, v.kurtosis, *p_values])
    return _table(("r/√RV", "r", "RV", "√RV", "ln RV"), _TABLE_1, zip(*columns, strict=True))


def _parameter_table(paper: dict[str, str], fits: list[Description]) -> str:
    header = [name for scale in _SCALES for name in (scale, "error")]
    rows = zip(*(description.parameters for description in fits), strict=True)
    figures = [[x for p in row for x in (p.estimate, p.std_error)] for row in rows]
    return _table(header, paper, figures)


def _in_sample_tables() -> dict[str, str]:
    specs = [ThresholdHarSpec(scale=scale) for scale in _SCALES]
    linear = [fit(HarSpec(scale=scale), spx()).description for scale in _SCALES]
    split = [fit(spec, spx()).description for spec in specs]
    columns = []
    for spec, one, two in zip(specs, linear, split, strict=True):
        assert two.threshold is not None
        test = linearity_test(spec, spx())
        r_squared = (one.statistics.r_squared, two.statistics.r_squared)
        found = (two.threshold.values[0], two.threshold.lag, test.statistic, test.p_value)
        columns.append([*r_squared, *found])
    return {
        "table-2": _parameter_table(_TABLE_2, linear),
        "table-3": _table(_SCALES, _TABLE_3, zip(*columns, strict=True)),
        "table-4": _parameter_table(_TABLE_4, split),
    }


def _forecast_table(result: Evaluation, horizons: tuple[int, ...]) -> str:
    paper: dict[str, str] = {}
    ours: list[Figures] = []
    for (horizon, period), printed in _TABLES_5_AND_6.items():
        if horizon not in horizons:
            continue
        scores = [s for s in result.scores if (s.horizon, s.period) == (horizon, period)]
        wanted = (horizon, period, "absolute", "giacomini_white")
        tests = [c for c in result.comparisons if (c.horizon, c.period, c.loss, c.test) == wanted]
        for errors in np.array([(score.rmse, score.mae) for score in scores]).T:
            ours.append([1000 * errors[0], *(errors[0] / errors[1:])])
        ours += [[score.mz_r2 for score in scores], [None, *(test.p_value for test in tests)]]
        place = f"{period}, h = {horizon}"
        labels = [f"{place}: {name}" for name in (f"RMSE (n = {scores[0].n})", "MAE", "R²", "p")]
        paper |= zip(labels, printed.split(","), strict=True)
    return _table(list(result.backtests), paper, ours)


def _root_of_variance_table(result: Evaluation) -> str:
    """Table 6's GARCH ratios if GARCH forecasts √Σh where the target is Σ√RV."""
    timeline = result.timeline
    outcomes = sums_ahead(
        np.sqrt(timeline.days.realized_variance), timeline.origins, DESIGN.horizons
    )
    paper: dict[str, str] = {}
    ours: list[Figures] = []
    for column, horizon in list(enumerate(DESIGN.horizons))[1:]:
        known = ~np.isnan(outcomes[:, column])
        runs = {name: run.forecasts for name, run in result.backtests.items()}
        paths = [
            runs["thar"].volatility_sum,
            *(np.sqrt(runs[n].variance) for n in ("garch", "gjr")),
        ]
        scores = [accuracy(outcomes[known, column], path[known, column]) for path in paths]
        errors = np.array([(score.rmse, score.mae) for score in scores])
        ours += (errors[0] / errors[1:]).T.tolist()
        rows = _TABLES_5_AND_6[horizon, "all"].split(",")
        for name, row in zip(("RMSE", "MAE"), rows, strict=False):
            paper[f"{name}, h = {horizon}"] = " ".join(row.split()[2:])
    return _table(("garch", "gjr"), paper, ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the page in docs")
    write = parser.parse_args().write

    specs: dict[str, Spec[Any]] = {
        "thar": ThresholdHarSpec(),
        "har": HarSpec(),
        "garch": GarchSpec(),
        "gjr": GjrSpec(),
    }
    result = evaluate(specs, DESIGN.model_copy(update={"periods": _PERIODS}), spx())
    tables = {
        "table-1": _summary_table(),
        **_in_sample_tables(),
        "table-5": _forecast_table(result, (1,)),
        "table-6": _forecast_table(result, (5, 10)),
        "root-of-variance": _root_of_variance_table(result),
    }
    page = _PAGE.read_text(encoding="utf-8")
    for name, table in tables.items():
        print(f"{name}\n\n{table}\n")
        block = f"(?<=<!-- {name} -->\n)[^<]*(?=<!-- end -->)"
        page, places = re.subn(block, f"\n{table}\n\n", page)
        if places != (name in _ON_THE_PAGE):
            raise SystemExit(f"{_PAGE} needs one block for each of {_ON_THE_PAGE}, and no other.")
    if write:
        _PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
