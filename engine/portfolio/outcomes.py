"""What positions really lost, on the returns as they are stored: no treatment may hide a loss."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

from engine.covariance.calendar import Calendar
from engine.covariance.gaps import STALE_DAYS
from engine.portfolio.positions import Holdings, Position, simple_returns
from engine.sample import Sample


class Outcomes:
    """The losses of any positions in these series, from any origin."""

    def __init__(self, samples: Mapping[str, Sample]) -> None:
        days = {name: sample.having(["log_return"]) for name, sample in samples.items()}
        self._samples = {name: sample for name, sample in days.items() if len(sample)}
        self._rows = {name: row for row, name in enumerate(self._samples)}
        own = [sample.dates for sample in self._samples.values()]
        self._dates = np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *own]))
        self._ends = np.array([dates[-1] for dates in own], "datetime64[D]")
        # [member, day]: the log price before each day, which stands still without a return.
        self._prices = np.zeros((len(own), len(self._dates) + 1))
        for row, sample in zip(self._prices, self._samples.values(), strict=True):
            row[1 + self._dates.searchsorted(sample.dates)] = sample.log_return
        np.cumsum(self._prices, axis=1, out=self._prices)
        self.ended: set[str] = set()  # members whose last price had to stand for later days

    def losses(
        self, positions: Sequence[Position], spans: Sequence[tuple[dt.date, int]]
    ) -> list[float | None]:
        """For each origin and horizon, the loss over that many of the portfolio's trading days.

        It is None until every member has a return on or after the last of them, since a late
        upload looks like a holiday. A member that has long had none is taken to stand still.
        """
        names = list({name: None for p in positions for name in (p.series, p.fx) if name})
        if not all(name in self._rows for name in names):
            return [None] * len(spans)
        rows, holdings = [self._rows[name] for name in names], Holdings.of(positions, names)
        calendar = Calendar.of([self._samples[name] for name in names]).dates
        ends = self._ends[rows]
        is_awaited = len(calendar) - calendar.searchsorted(ends, "right") < STALE_DAYS

        def loss(origin: np.datetime64, horizon: int) -> float | None:
            last = int(calendar.searchsorted(origin, "right")) + horizon - 1
            if last >= len(calendar) or ((lacking := ends < calendar[last]) & is_awaited).any():
                return None
            self.ended.update(names[row] for row in np.flatnonzero(lacking))
            first, stop = self._dates.searchsorted([origin, calendar[last]], "right")
            returns = holdings.returns(self._prices[rows, stop] - self._prices[rows, first])
            return float(0.0 - holdings.values @ simple_returns(returns))

        return [loss(np.datetime64(origin), horizon) for origin, horizon in spans]
