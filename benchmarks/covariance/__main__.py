"""Score the served covariance and portfolio risk beside the peers and the baselines.

uv run --group covariance-peers python -m benchmarks.covariance [PANEL ...]

The peers' first run takes a quarter of an hour of CPU time, and their scores are then kept. Every
forecast sees log returns alone.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.covariance.panels import CHOSEN, FIRST_DAY, PANELS, log_returns, scores
from benchmarks.covariance.peers import PEERS, peer_scores
from engine.covariance.forecast import PanelState
from engine.covariance.panel import Panel
from engine.evaluation.design import Design
from engine.evaluation.risk_statistics import fissler_ziegel_loss
from engine.portfolio.backtest import forecasts
from engine.portfolio.positions import Holdings, Position
from engine.portfolio.risk import portfolio_risk
from engine.sample import Sample

_LEVEL = 0.99
_DAILY = Design(horizons=(1,), risk_levels=(_LEVEL,))
_BOTH = Design(horizons=(1, 10), risk_levels=(_LEVEL,))
_TEN_DAY_STEP = 3  # origins; the runs of neighbours share nine days
_SIGNS = {"long": (1, 1), "short": (-1, -1), "long-short": (1, -1)}


def served(name):
    """The scores of the covariance, and the rows of each portfolio's risk."""
    table = log_returns(name)
    panel = Panel.of({key: Sample.of(table.index.values, log_return=table[key]) for key in table})
    books = {
        side: Holdings.of(
            [Position(series=key, value=signs[row % 2]) for row, key in enumerate(table)],
            panel.names,
        )
        for side, signs in _SIGNS.items()
    }
    matrices, figures = [], {(side, days): {} for side in books for days in _BOTH.horizons}
    for origin in range(FIRST_DAY - 1, len(table) - 1):
        state = PanelState(panel.window(origin))
        state.covariance = cache(state.covariance)
        matrices.append(state.covariance(1).matrix())
        design = _DAILY if origin % _TEN_DAY_STEP or origin + 10 >= len(table) else _BOTH
        for side, book in books.items():
            found = forecasts(state, book, design)
            for column, days in enumerate(design.horizons):
                figures[side, days][origin] = found[:, column, 0, 1:3]
    rows = []
    for (side, days), found in figures.items():
        losses = books[side].losses(panel.returns, days)[np.array(list(found)) + 1]
        at_risk, shortfall = np.array(list(found.values())).T
        ours, *others = fissler_ziegel_loss(losses, at_risk, shortfall, 1 - _LEVEL).mean(axis=1)
        rows.append((name, side, days, 100 * np.mean(losses > at_risk[0]), *(ours - others)))
    return scores(np.array(matrices), table.to_numpy()[FIRST_DAY:]), rows


def compared(folder, name):
    ours, risk = served(name)
    found = {peer: peer_scores(peer, name, folder) for peer in PEERS}
    row = {"panel": name, "chose the constants": name in CHOSEN, "ours": ours["log_likelihood"]}
    row |= {peer: each["log_likelihood"] for peer, each in found.items()}
    best = max(found.values(), key=lambda each: each["log_likelihood"])
    row |= {"lead": ours["log_likelihood"] - best["log_likelihood"]}
    return row | {"realized/forecast": ours["ratio"], "best peer's": best["ratio"]}, risk


def read_times():
    """CPU seconds of a risk read in the engine and of `DataFrame.cov`, with 1% of days missing."""
    rng, dates = np.random.default_rng(0), np.busday_offset("2005-01-03", np.arange(4000))
    returns = 0.01 * (rng.standard_normal((2000, 4000)) + rng.standard_normal(4000))
    returns[rng.random(returns.shape) < 0.01] = np.nan
    samples = {str(row): Sample.of(dates, log_return=own) for row, own in enumerate(returns)}
    book = [Position(series=name, value=1e6) for name in samples]
    works = {
        f"risk of {count}": partial(portfolio_risk, samples, book[:count], [1, 10], [0.99, 0.975])
        for count in (500, 2000)
    } | {"DataFrame.cov of 500": pd.DataFrame(returns[:500].T).cov}
    for name, work in works.items():
        times = []
        for _ in range(3):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
        yield f"{name}: {min(times):.3f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=PANELS)
    parser.add_argument("--kept", type=Path, default=Path(tempfile.gettempdir(), "volcast-peers"))
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        rows, risks = zip(
            *pool.map(partial(compared, arguments.kept), arguments.panels), strict=True
        )
    table = pd.DataFrame(rows)
    print("Log-likelihood a day, and the minimum-variance portfolio's volatility")
    print(table.round(2).to_string(index=False), f"\nMean lead: {table.lead.mean():.2f}\n")
    print("99% VaR, and the Fissler-Ziegel loss less each baseline's")
    columns = ["panel", "portfolio", "days", "violated, %", "historical", "riskmetrics"]
    risk = pd.DataFrame([row for found in risks for row in found], columns=columns)
    print(risk.sort_values("days", kind="stable").round(3).to_string(index=False), "\n")
    print(*read_times(), sep="\n")


if __name__ == "__main__":
    main()
