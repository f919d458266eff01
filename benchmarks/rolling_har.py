"""1,614 daily HAR refits with ten-day forecasts, against a loop over arch's HARX."""

import datetime as dt

import numpy as np
from arch.univariate import HARX

from benchmarks.measure import report, seconds
from engine.basics import Floats, no_progress
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from tests.support.data import reference_sample

WINDOW = 1989
STEPS = 10


def main() -> None:
    days = reference_sample("spx_kernel.csv").between(None, dt.date(2014, 6, 11))
    origins = np.arange(WINDOW - 1, len(days) - 1)
    starts = origins + 1 - WINDOW
    percent = 100 * np.sqrt(days.realized_variance)
    peer = np.empty((len(origins), STEPS))

    def arch_loop() -> None:
        for index, start in enumerate(starts):
            model = HARX(percent[start : start + WINDOW], lags=[1, 5, 22], rescale=False)
            peer[index] = model.fit(disp="off").forecast(horizon=STEPS).mean.to_numpy()[-1] / 100

    def engine(spec: HarSpec | ThresholdHarSpec) -> Floats:
        first = spec.estimate(days[:WINDOW], None, no_progress)
        rolling = spec.pinned(first).rolling(days, starts, origins, STEPS, first, no_progress)
        assert rolling is not None
        return rolling.paths.volatility

    slow = seconds(arch_loop)
    np.testing.assert_allclose(engine(HarSpec()), peer, rtol=1e-8)
    fast = seconds(lambda: engine(HarSpec()), 5)
    report(f"arch HARX, {len(origins)} windows, seconds", slow)
    report("rolling HAR, seconds", fast)
    report("rolling HAR, times faster", slow / fast, at_least=100)
    report("rolling threshold HAR, seconds", seconds(lambda: engine(ThresholdHarSpec()), 5))


if __name__ == "__main__":
    main()
