"""The panels of the comparison, and the scores of a run of covariance forecasts."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

FIRST_DAY = 500
CHOSEN = ("us_stocks", "futures")  # these two chose the constants
PANELS = (*CHOSEN, "25_stocks", "german_stocks", "etfs")
_SIZE = 30


def log_returns(panel):
    """[day, member], on the days that all members share, since the peers take no gaps."""
    markets = Path(os.environ["VOLCAST_REFERENCE_DATA"], "markets")
    if panel == "25_stocks":
        wide = pd.read_csv(markets / "johansson_25_stocks.csv.gz", index_col=0, parse_dates=True)
        return np.log1p(wide).sort_index(axis=1)
    columns = {
        file.name.split(".")[0]: pd.read_csv(file, index_col=0, parse_dates=True)["log_return"]
        for file in sorted((markets / panel).iterdir())[:_SIZE]
    }
    return pd.concat(columns, axis=1, sort=True).dropna().sort_index(axis=1)


def scores(covariances, returns):
    """Of forecasts [day, member, member] of the returns [day, member], whose mean is zero."""
    count = returns.shape[1]
    solved = np.linalg.solve(covariances, np.stack([returns, np.ones_like(returns)], axis=2))
    distances = np.einsum("ti,ti->t", returns, solved[:, :, 0])
    densities = -(count * np.log(2 * np.pi) + np.linalg.slogdet(covariances)[1] + distances) / 2
    # The minimum-variance portfolio has weights Σ⁻¹1 / 1'Σ⁻¹1 and the variance 1 / 1'Σ⁻¹1.
    forecasts = 1 / solved[:, :, 1].sum(axis=1)
    gains = np.einsum("ti,ti->t", returns, solved[:, :, 1]) * forecasts
    return {
        "log_likelihood": float(densities.mean()),
        "volatility": float(np.sqrt(252 * np.mean(gains**2))),
        "ratio": float(np.sqrt(np.mean(gains**2 / forecasts))),
    }
