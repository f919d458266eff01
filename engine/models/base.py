"""The interface that every model family implements.

The `days` that these methods take hold every column of `Spec.fields()`, with no gap, and are
free of damage (`engine.damage`).
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, Literal, Self, TypeVar

from engine.basics import Frozen, Ints, Progress
from engine.models.results import Description, Paths, Regimes, Rolling
from engine.sample import Sample

Basis = Literal["realized", "return"]


@dataclass(frozen=True)
class Method:
    """How to forecast. A model with no closed form simulates whatever `simulate` says."""

    simulate: bool = False
    draws: int = 20_000
    seed: int = 0


class Model(Frozen):
    """Estimated parameters, with all else that a forecast needs. Stored as JSON."""

    converged: bool = True

    @property
    def first_origin(self) -> int:
        """The first row that has enough days behind it to forecast from."""
        return 0

    @property
    def is_closed_form(self) -> bool:
        """True promises that `paths` draws nothing unless it is asked to simulate."""
        return False

    @abstractmethod
    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        """Forecast `steps` days from each of the rising rows `origins`, filtering from row 0.

        An origin's forecast depends on no later row, and not on the other origins asked for.
        """

    def regimes(self, days: Sample) -> Regimes | None:
        """Each day's regime; None for a model that has only one."""
        return None


ModelT = TypeVar("ModelT", bound=Model)


class Spec(Frozen, Generic[ModelT]):
    """A model's options. Its docstring and fields are also the API's schema."""

    type: str
    basis: ClassVar[Basis]
    # Whether `estimate` and `describe` get `tempered` days. `rolling` must then estimate on them.
    tempers: ClassVar[bool] = True
    reads_events: ClassVar[bool] = False

    def basis_on(self, days: Sample) -> Basis:
        """The basis of a fit on these days. Only a model that gives `return_variance` may vary."""
        return self.basis

    @abstractmethod
    def fields(self) -> tuple[str, ...]:
        """The measures and covariates that a day needs."""

    @abstractmethod
    def minimum_days(self) -> int:
        """The shortest sample worth fitting, start-up days included."""

    @abstractmethod
    def estimate(self, days: Sample, previous: ModelT | None, progress: Progress) -> ModelT:
        """Find the parameters. `previous` is an earlier estimate to start from."""

    @abstractmethod
    def describe(self, model: ModelT, days: Sample) -> Description:
        """Standard errors, statistics and notices for the estimate that `days` gave."""

    def pinned(self, model: ModelT) -> Self:
        """This spec with whatever it searches (thresholds, lags, orders) fixed as in `model`."""
        return self

    def rolling(
        self,
        days: Sample,
        starts: Ints,
        origins: Ints,
        steps: int,
        first: ModelT,
        progress: Progress,
    ) -> Rolling | None:
        """A fast equal of estimating on rows `starts[i]` to `origins[i]` and forecasting from each.

        `first` is the first window's estimate. None where the family has no such path.
        """
        return None

    def refit_cost(self) -> float:
        """Rough seconds for one warm refit and forecast on 1,000 days; limits a backtest's size."""
        return 1e-3


class ReturnOptions(Frozen):
    """What the specs share that estimate on returns alone."""

    basis: ClassVar[Basis] = "return"

    distribution: Literal["normal", "t"] = "normal"
    """The law of the return's shock; t is Student's, scaled to unit variance."""

    def fields(self) -> tuple[str, ...]:
        return ("log_return",)
