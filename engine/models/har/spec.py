"""The HAR of Corsi (2009) and the threshold HAR of Pypko (2015)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from engine.basics import InputError, Ints, Progress
from engine.estimation.sweep import trimmed_rows
from engine.estimation.threshold_search import Partition, ThresholdSearch, regime_of
from engine.models.base import Basis, Spec
from engine.models.har.description import describe_har
from engine.models.har.design import (
    FEWEST_REGIME_ROWS,
    LONGEST_LAG,
    MONTH,
    Scale,
    Switch,
    lagged,
    lagged_orders,
    regression,
    trigger_field,
    trigger_values,
)
from engine.models.har.model import HarModel, estimate_har, fit_regimes
from engine.models.har.rolling import rolling_har
from engine.models.results import Description, Rolling
from engine.sample import MEASURES, Sample

_ROWS_PER_REGIME = 50
WIDEST_TRIM_OF_THREE = 0.25  # above it, a first threshold near the median leaves no second


class _HarFamily(Spec[HarModel]):
    basis: ClassVar[Basis] = "realized"

    scale: Scale = "volatility"
    """What the regression explains: the realized variance's root, itself, or its logarithm."""

    def rolling(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        steps: int,
        first: HarModel,
        progress: Progress,
    ) -> Rolling | None:
        return rolling_har(days, starts, origins, steps, first, progress) if self._rolls() else None

    def _rolls(self) -> bool:
        return True


class HarSpec(_HarFamily):
    """Tomorrow's realized measure from today's, the last week's and the last month's (HAR)."""

    type: Literal["har"] = "har"

    jumps: bool = False
    """Add the day's jump, the excess of the realized measure over bipower variation."""

    def fields(self) -> tuple[str, ...]:
        return ("realized_variance", "bipower_variation") if self.jumps else ("realized_variance",)

    def minimum_days(self) -> int:
        return MONTH + _ROWS_PER_REGIME

    def estimate(self, days: Sample, previous: HarModel | None, progress: Progress) -> HarModel:
        model = estimate_har(days, self.scale, self.jumps, None)
        progress(1.0)
        return model

    def describe(self, model: HarModel, days: Sample) -> Description:
        return describe_har(model, days, None)


class ThresholdHarSpec(_HarFamily):
    """A HAR whose coefficients switch when a trigger, such as the return, crosses a threshold."""

    type: Literal["thar"] = "thar"

    regimes: Literal[2, 3] = 2
    """The number of regimes, counted from 0 by rising trigger."""
    trigger: str = Field(default="return", min_length=1, max_length=64)
    """What chooses the regime: `return`, `self` (the measure on its scale) or a covariate."""
    max_lag: int = Field(default=10, ge=0, le=LONGEST_LAG)
    """The search tries the trigger at lags 0 to this; at lag 0 today's sets tomorrow's regime."""
    trim: float = Field(default=0.1, ge=0.01, le=0.45)
    """The smallest share of the days that the search leaves in a regime."""
    lag: int | None = Field(default=None, ge=0, le=LONGEST_LAG)
    """Fixes the trigger's lag; null searches it."""
    thresholds: tuple[float, ...] | None = None
    """Fixes the rising thresholds in the trigger's units (-0.01 is -1%); null searches them."""

    @field_validator("trigger")
    @classmethod
    def _names_a_trigger(cls, trigger: str) -> str:
        trigger = trigger.lower()  # as covariates are stored
        if trigger in MEASURES or trigger != trigger.strip() or not trigger.isprintable():
            raise ValueError(
                "trigger must be 'return' (the log return), 'self' (the realized measure) or the "
                "name of an uploaded covariate, such as 'vix'."
            )
        return trigger

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.thresholds is None:
            if self.regimes == 3 and self.trim > WIDEST_TRIM_OF_THREE:
                raise ValueError(f"Three regimes need a trim of at most {WIDEST_TRIM_OF_THREE}.")
        elif len(self.thresholds) != self.regimes - 1:
            raise ValueError(
                f"{self.regimes} regimes take {self.regimes - 1} threshold(s), and "
                f"{len(self.thresholds)} were given. Change thresholds or regimes."
            )
        elif any(low >= high for low, high in pairwise(self.thresholds)):
            raise ValueError("thresholds must rise strictly. Give the lower one first.")
        return self

    def fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("realized_variance", trigger_field(self.trigger))))

    def minimum_days(self) -> int:
        return MONTH + _ROWS_PER_REGIME * self.regimes

    def lags(self) -> range:
        """The lags that the search tries."""
        return range(self.max_lag + 1) if self.lag is None else range(self.lag, self.lag + 1)

    def min_rows(self, rows: int) -> int:
        """The fewest of `rows` regression rows that the search leaves in a regime."""
        return max(trimmed_rows(rows, self.trim), FEWEST_REGIME_ROWS)

    def partitions(self, search: ThresholdSearch, rows: int) -> tuple[Partition, Partition]:
        """The best partition into two regimes, and the best into this spec's number."""
        found = two = search.two_regimes()
        if two is not None and self.regimes == 3:
            found = search.three_regimes(two.lag, two.thresholds[0])
        if two is None or found is None:
            raise InputError(
                f"The trigger '{self.trigger}' cannot part the sample into {self.regimes} regimes "
                f"of at least {self.min_rows(rows)} days each, because too many of its values "
                "are equal. Lower trim, use fewer regimes, or choose another trigger."
            )
        return two, found

    def estimate(self, days: Sample, previous: HarModel | None, progress: Progress) -> HarModel:
        progress(0.0)
        if self.thresholds is None:
            _, found = self.partitions(self._search(days, self.lags()), len(days) - MONTH)
            lag, thresholds = found.lag, found.thresholds
        else:
            lag, thresholds = self._best_lag(days, self.thresholds), self.thresholds
        switch = Switch(trigger=self.trigger, lag=lag, thresholds=thresholds)
        model = estimate_har(days, self.scale, False, switch)
        progress(1.0)
        return model

    def describe(self, model: HarModel, days: Sample) -> Description:
        assert model.switch is not None
        search = self._search(days, [model.switch.lag]) if self.thresholds is None else None
        return describe_har(model, days, search)

    def pinned(self, model: HarModel) -> Self:
        assert model.switch is not None
        return self.model_copy(
            update={"lag": model.switch.lag, "thresholds": model.switch.thresholds}
        )

    def _rolls(self) -> bool:
        return self.trigger == "return" and self.thresholds is not None and len(self.lags()) == 1

    def refit_cost(self) -> float:
        search = 4e-4 * len(self.lags()) if self.thresholds is None else 0.0
        simulation = 0.0 if self.trigger == "return" else 1e-2
        return 1e-3 + search + simulation

    def _search(self, days: Sample, lags: Sequence[int]) -> ThresholdSearch:
        design, response = regression(days, self.scale)
        trigger = trigger_values(days, self.trigger, self.scale)
        min_rows = self.min_rows(len(response))
        return ThresholdSearch(
            design, response, lagged(trigger, lags), min_rows, lagged_orders(trigger, lags)
        )

    def _best_lag(self, days: Sample, thresholds: tuple[float, ...]) -> int:
        if len(self.lags()) == 1:
            return self.lags()[0]
        design, response = regression(days, self.scale)
        triggers = lagged(trigger_values(days, self.trigger, self.scale), self.lags())

        def ssr(lag: int) -> float:
            regime = regime_of(triggers[lag], thresholds)
            if np.bincount(regime, minlength=self.regimes).min() < FEWEST_REGIME_ROWS:
                return np.inf
            return sum(fit.ssr for fit in fit_regimes(design, response, regime, self.regimes).fits)

        return min(triggers, key=ssr)
