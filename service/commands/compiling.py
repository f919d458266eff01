"""Compiles the kernels of the default model and of portfolios at start; others on first use."""

import threading

import numpy as np
import structlog

from engine.compiler import is_cached
from engine.models.fitting import fit
from engine.models.har import kernels as har_kernels
from engine.models.har.spec import ThresholdHarSpec
from engine.portfolio.positions import Position
from engine.portfolio.risk import portfolio_risk
from engine.risk.outlook import Outlook
from engine.sample import Sample

COMPILING = "Compiling numerical kernels, once: the first use of each model takes up to a minute."
_DAYS = 300

log = structlog.get_logger()


def is_first_start() -> bool:
    return not is_cached(har_kernels)


def compile_in_background() -> None:
    """For the API. It computes portfolios itself, and even loading their kernels takes a second."""

    def prepare() -> None:
        if is_first_start():
            compile_kernels()
        returns = 0.01 * np.random.default_rng(0).standard_normal((2, _DAYS))
        samples = {str(row): Sample.of(np.arange(_DAYS), log_return=returns[row]) for row in (0, 1)}
        portfolio_risk(
            samples, [Position(series=name, value=1) for name in samples], [1, 10], [0.99]
        )

    threading.Thread(target=prepare, name="compiler", daemon=True).start()


def compile_kernels() -> None:
    """Run the default model once, so that the first real fit and forecast are quick."""
    if is_first_start():
        log.info("compiling", message=COMPILING)
    shocks = np.random.default_rng(0).standard_normal((2, _DAYS))
    sample = Sample.of(
        np.arange(_DAYS),
        log_return=0.01 * shocks[0],
        realized_variance=1e-4 * np.exp(0.5 * shocks[1]),
    )
    outlook = Outlook(fit(ThresholdHarSpec(), sample).fitted, sample, [1])
    outlook.interval(1, 1e-4, 0.9)
    outlook.risk(1, 1e-4, 0.99)
