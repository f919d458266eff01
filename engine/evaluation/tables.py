"""The rows of an evaluation, and the set of forecasts that each row is computed from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.basics import Floats, Frozen, Ints, finite
from engine.evaluation.comparisons import TESTS, TestName, Verdict, run_test, too_few
from engine.evaluation.confidence_set import LEVEL, confidence_p_values
from engine.evaluation.losses import LOSSES, Accuracy, Loss, accuracy, loss_differential


class _Place(Frozen):
    model: str
    period: str
    horizon: int


class Score(Accuracy, _Place):
    """How close one model's forecasts came, in the target's units."""


class RegimeScore(Score):
    """A score over the forecasts whose first day was expected to be in one regime."""

    regime_model: str
    """The model whose regimes split the days: the first that has any."""
    regime: int


class Comparison(Verdict, _Place):
    """A test that two models forecast equally well."""

    against: str
    loss: Loss
    test: TestName
    n: int
    mean_difference: float | None
    """The mean loss of `model` minus that of `against`: negative where `model` did better."""


class Membership(_Place):
    """Whether a model is in the set that holds the best one with probability `level`."""

    loss: Loss
    level: float
    included: bool | None
    p_value: float | None
    reason: str | None = None
    """Why the figures are null."""


@dataclass(frozen=True)
class Cell:
    """Every model's forecasts at one horizon in one period, from the same origins."""

    names: list[str]
    period: str
    horizon: int
    shared_days: int  # what the proxy adds to the overlap of consecutive outcomes
    forecasts: Floats  # [model, origin]
    actual: Floats
    regimes: Ints  # [model, origin]

    def scores(self) -> Iterator[Score]:
        for model, forecast in enumerate(self.forecasts):
            yield Score(**self._place(model), **dict(accuracy(self.actual, forecast)))

    def regime_scores(self) -> Iterator[RegimeScore]:
        for splitter in np.flatnonzero((self.regimes >= 0).any(axis=1))[:1]:
            for regime in np.unique(self.regimes[splitter]):
                chosen = self.regimes[splitter] == regime
                for model, forecast in enumerate(self.forecasts):
                    yield RegimeScore(
                        **self._place(model),
                        **dict(accuracy(self.actual[chosen], forecast[chosen])),
                        regime_model=self.names[splitter],
                        regime=int(regime),
                    )

    def comparisons(self, model: int, rival: int) -> Iterator[Comparison]:
        for loss in LOSSES:
            d = loss_differential(loss, self.actual, self.forecasts[model], self.forecasts[rival])
            for test in TESTS:
                yield Comparison(
                    **self._place(model),
                    **dict(run_test(test, d, self.horizon, self.shared_days)),
                    against=self.names[rival],
                    loss=loss,
                    test=test,
                    n=len(d),
                    mean_difference=finite(d.mean()) if len(d) else None,
                )

    def confidence_set(self, loss: Loss, seed: int) -> Iterator[Membership]:
        overlap = self.horizon + self.shared_days
        reason = too_few(len(self.actual), overlap)
        p_values = (
            [None] * len(self.names)
            if reason
            else confidence_p_values(loss, self.actual, self.forecasts, overlap, seed)
        )
        for model, p_value in enumerate(p_values):
            yield Membership(
                **self._place(model),
                loss=loss,
                level=LEVEL,
                included=None if p_value is None else p_value >= 1 - LEVEL,
                p_value=p_value,
                reason=reason,
            )

    def _place(self, model: int) -> dict[str, Any]:
        return {"model": self.names[model], "period": self.period, "horizon": self.horizon}
