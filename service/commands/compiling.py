"""Compiles the default model's kernels at start, and says so whenever a kernel is compiled."""

import sys
import threading
from typing import Any

import numpy as np
from numba.core import event

from engine.models.fitting import fit
from engine.models.har import ThresholdHarSpec
from engine.risk.outlook import Outlook
from engine.sample import Sample

_DAYS = 300


def announce_compiling() -> None:
    """Tell the user once why this process pauses. With a warm cache it says nothing."""
    said = threading.Event()

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, happening: Any) -> None:
            if not said.is_set():
                said.set()
                print(
                    "Compiling numerical kernels. This happens once for each model, and takes up "
                    "to a minute.",
                    file=sys.stderr,
                )

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def compile_kernels() -> None:
    """Run the default model once, so that the first real fit and forecast are quick."""
    shocks = np.random.default_rng(0).standard_normal((2, _DAYS))
    sample = Sample.of(
        np.arange(_DAYS),
        log_return=0.01 * shocks[0],
        realized_variance=1e-4 * np.exp(0.5 * shocks[1]),
    )
    outlook = Outlook(fit(ThresholdHarSpec(), sample).fitted, sample, [1])
    outlook.interval(1, 1e-4, 0.9)
    outlook.risk(1, 1e-4, 0.99)
