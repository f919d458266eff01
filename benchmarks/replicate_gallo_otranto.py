"""Gallo and Otranto (2015): Tables 1, 4 and 7 to 9, printed as Markdown beside the paper's figures.

python -m benchmarks.replicate_gallo_otranto [simulation] [regimes] [forecasts] [--series N]

Volatility is in annualised percent, as in the paper.
"""

import argparse
import datetime as dt
from collections import Counter
from collections.abc import Iterable
from itertools import permutations

import numpy as np

from engine.basics import Floats, no_progress
from engine.evaluation.comparisons import run_test
from engine.evaluation.confidence_set import confidence_p_values
from engine.inference.regime_count import regime_count_test
from engine.models.base import Method
from engine.models.fitting import fit
from engine.models.har.spec import HarSpec
from engine.models.mem.model import ASYMMETRIC, MemModel
from engine.models.mem.spec import AmemSpec, HmemSpec, MsAmemSpec, MsHmemSpec, StAmemSpec
from tests.support.data import reference_sample
from tests.support.mem import (
    ANNUAL_PERCENT,
    mem_model,
    simulate_levels,
    simulate_mem,
    table_one_model,
)

SAMPLE_END, FORECAST_END = dt.date(2011, 7, 1), dt.date(2012, 10, 26)
SPIKE = dt.date(2008, 10, 10)

# Average and RMSE at T = 1000, then at T = 2000.
TABLE_1 = {
    "ω": (1.81, 1.49, 1.82, 0.22),
    "k2": (0.52, 0.45, 0.48, 0.37),
    "k3": (3.49, 2.86, 3.41, 0.71),
    "α13": (0.14, 0.11, 0.14, 0.02),
    "γ13": (0.13, 0.10, 0.13, 0.01),
    "β13": (0.59, 0.45, 0.58, 0.04),
    "α2": (0.13, 0.09, 0.13, 0.02),
    "γ2": (0.08, 0.06, 0.08, 0.01),
    "β2": (0.67, 0.52, 0.67, 0.04),
    "p11": (0.99, 0.76, 0.99, 0.00),
    "p12": (0.01, 0.01, 0.01, 0.00),
    "p21": (0.01, 0.01, 0.01, 0.01),
    "p22": (0.95, 0.74, 0.96, 0.01),
    "p31": (0.02, 0.01, 0.01, 0.01),
    "p32": (0.07, 0.06, 0.06, 0.02),
    "a1": (17.78, 13.70, 17.63, 0.87),
    "a2": (24.55, 18.99, 23.58, 1.66),
    "a3": (11.68, 8.31, 10.80, 1.31),
}
TABLE_4 = {0.1: (0.00, 0.00, 0.93, 0.07), 0.3: (0.00, 0.00, 0.91, 0.09)}

MODELS = {
    "AMEM": AmemSpec(),
    "MS(3)-AMEM(d)": MsAmemSpec(shared_dynamics=((0, 2),), dummy_dates=(SPIKE,)),
    "ST-AMEM": StAmemSpec(covariate="vix"),
    "HMEM": HmemSpec(),
    "MS(3)-HMEM": MsHmemSpec(),
    "HAR": HarSpec(),
    "log-HAR": HarSpec(scale="log"),
    "HAR-J": HarSpec(jumps=True),
    "log-HAR-J": HarSpec(scale="log", jumps=True),
}
# The paper's Tables 7 to 9, with one entry for each model above in each column.
COLUMNS = [
    (period, loss) for period in ("in sample", "one step") for loss in ("squared", "absolute")
]
TABLE_7 = (
    (27.06, 23.01, 26.09, 29.38, 23.37, 28.72, 29.62, 27.31, 29.02),
    (3.16, 2.89, 3.13, 3.28, 2.95, 3.28, 3.24, 3.16, 3.22),
    (27.65, 26.96, 26.92, 29.91, 29.26, 29.70, 30.04, 27.27, 29.62),
    (3.62, 3.61, 3.61, 3.76, 3.75, 3.79, 3.72, 3.68, 3.85),
)
TABLE_9 = (
    (0.01, 0.90, 0.05, 0.00, 1.00, 0.00, 0.00, 0.00, 0.00),
    (0.00, 0.30, 0.00, 0.00, 1.00, 0.00, 0.00, 0.00, 0.00),
    (0.94, 0.86, 1.00, 0.00, 0.35, 0.00, 0.00, 0.93, 0.02),
    (0.90, 1.00, 0.99, 0.08, 0.28, 0.00, 0.69, 0.96, 0.00),
)


def show(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    names = list(header)
    print(f"\n{title}\n")
    for row in (names, ["---"] * len(names), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def _printed(model: MemModel) -> Floats:
    """The parameters in the order of TABLE_1."""
    constants = np.diff(ANNUAL_PERCENT * np.array(model.omega), prepend=0)
    moves = np.array(model.transitions)[:, :2].ravel()
    return np.concatenate([constants, *model.coefficients[:2], moves, model.shape])


def simulation(series: int) -> None:
    """Table 1. Each fit starts from the truth, as the estimator's theory assumes the right peak."""
    truth, spec = table_one_model(), MsAmemSpec(shared_dynamics=((0, 2),))
    ours = []
    for days in (1000, 2000):
        samples = (simulate_mem(truth, days, seed=days + index)[0] for index in range(series))
        models = [spec.estimate(sample, truth, no_progress) for sample in samples]
        print(f"T = {days}: {sum(model.converged for model in models)} of {series} converged")
        estimates = np.array([_printed(model) for model in models])
        ours += [estimates.mean(axis=0), np.sqrt(np.mean((estimates - _printed(truth)) ** 2, 0))]
    show(
        "Table 1 (the paper's in brackets)",
        ["", "true", "average, T = 1000", "RMSE", "average, T = 2000", "RMSE"],
        [
            [name, f"{true:.2f}", *map("{:.2f} ({:.2f})".format, found, paper)]
            for (name, paper), true, found in zip(
                TABLE_1.items(), _printed(truth), np.transpose(ours), strict=True
            )
        ],
    )


def regimes(series: int) -> None:
    """Table 4, then the count on a twentieth as many simulated series of 1,000 days."""
    sample = reference_sample("spx_kernel.csv").between(None, SAMPLE_END)
    rows = []
    for concentration, paper in TABLE_4.items():
        posterior = regime_count_test(sample, concentration=concentration).posterior
        ours = [posterior.get(str(count), 0) for count in range(1, 5)]
        cells = map("{:.2f} ({:.2f})".format, ours, paper)
        rows.append([concentration, *cells, f"{1 - sum(ours):.2f}"])
    show("Table 4 (the paper's in brackets)", ["A", "1", "2", "3", "4", "more"], rows)

    amem = mem_model(ASYMMETRIC, [0.459 / ANNUAL_PERCENT], [[0.277, 0.098, 0.643]], [15.39])
    seeds = range(max(series // 20, 1))
    designs = {
        f"{count} separate level(s)": [simulate_levels(count, 1000, seed) for seed in seeds]
        for count in range(1, 5)
    }
    for name, model in (("AMEM, 1 regime", amem), ("Table 1, 3 regimes", table_one_model())):
        designs[name] = [simulate_mem(model, 1000, seed)[0] for seed in seeds]
    rows = []
    for name, samples in designs.items():
        modes = Counter(min(regime_count_test(sample).mode, 5) for sample in samples)
        rows.append([name, *(modes[count] for count in range(1, 6))])
    show("Simulated series by their posterior mode", ["truth", "1", "2", "3", "4", "more"], rows)


def forecasts(series: int) -> None:
    """Tables 7 to 9. Every model is scored from day 23 on; no forecast uses the dummy."""
    sample = reference_sample("spx_kernel.csv").between(None, FORECAST_END)
    past = sample.between(None, SAMPLE_END)
    x = ANNUAL_PERCENT * np.sqrt(sample.realized_variance[22:])
    origins, split = np.arange(21, len(sample) - 1), len(past) - 22
    models = {name: fit(spec, past).fitted.model for name, spec in MODELS.items()}
    paths = [model.paths(sample, origins, 1, Method()) for model in models.values()]
    predicted = ANNUAL_PERCENT * np.array([path.volatility[:, 0] for path in paths])

    names, means, p_values, wins = list(MODELS), [], [], []
    for period, loss in COLUMNS:
        days = slice(None, split) if period == "in sample" else slice(split, None)
        losses = np.abs(predicted[:, days] - x[days]) ** (2 if loss == "squared" else 1)
        means.append(losses.mean(axis=1))
        p_values.append(confidence_p_values(loss, x[days], predicted[:, days], 1, 0))
        beaten: list[list[str]] = [[] for _ in names]
        for i, j in permutations(range(len(names)), 2):
            verdict = run_test("diebold_mariano", losses[i] - losses[j], 1)
            if verdict.p_value < 0.05 and verdict.statistic < 0:
                beaten[i].append(names[j])
        wins.append([", ".join(losers) or "none" for losers in beaten])

    header = ["", *(f"{period}, {loss}" for period, loss in COLUMNS)]
    for title, ours, paper in (("7", means, TABLE_7), ("9", p_values, TABLE_9)):
        cells = [map("{:.2f} ({:.2f})".format, *pair) for pair in zip(ours, paper, strict=True)]
        show(f"Table {title} (the paper's in brackets)", header, zip(names, *cells, strict=True))
    show("Table 8: whom each model beats at 5%", header, zip(names, *wins, strict=True))

    rows = []
    for name, model in models.items():
        if isinstance(model, MemModel) and len(model.omega) > 1:
            state = model.filter(past)
            fitted = np.sum(state.probabilities * state.means, axis=1)[-split:]
            errors = np.abs(ANNUAL_PERCENT * fitted - x[:split])
            rows.append([name, f"{np.mean(errors**2):.2f}", f"{np.mean(errors):.2f}"])
    show("In sample, with each day's regime inferred from that day", ["", "MSE", "MAE"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (simulation, regimes, forecasts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--series", type=int, default=200, help="simulated series for Table 1")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is named {', '.join(unknown)}")
    for name in arguments.parts or parts:
        parts[name](arguments.series)


if __name__ == "__main__":
    main()
