"""The panels of the comparison, and the scores of a run of covariance forecasts."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

FIRST_DAY = 500
DESIGN = ("us_stocks", "futures")  # these two chose the constants
CONFIRMATION = ("25_stocks", "us_stocks_b", "german_stocks", "etfs")
_SIZE = 30


def tables(name):
    """Each member's table, on the days that all of them share, since the peers take no gaps."""
    markets = Path(os.environ["VOLCAST_REFERENCE_DATA"], "markets")
    if name == "25_stocks":
        wide = pd.read_csv(markets / "johansson_25_stocks.csv.gz", index_col=0, parse_dates=True)
        return {member: np.log1p(wide[member]).to_frame("log_return") for member in wide}
    files = sorted((markets / name.removesuffix("_b")).iterdir())
    files = files[_SIZE:] if name.endswith("_b") else files[:_SIZE]
    found = {f.name.split(".")[0]: pd.read_csv(f, index_col=0, parse_dates=True) for f in files}
    shared = returns_of(found).dropna().index
    return {member: table.loc[shared] for member, table in found.items()}


def returns_of(members):
    columns = {member: table["log_return"] for member, table in members.items()}
    return pd.concat(columns, axis=1, sort=True)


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
        "pooled_ratio": float(np.sqrt(np.mean(gains**2) / np.mean(forecasts))),
    }
